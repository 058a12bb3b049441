import os
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import HealthCheck, settings

settings.register_profile(
    "seeded", derandomize=True, deadline=None, database=None, max_examples=25, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def samples():
    """The folder of files as their publishers offer them, which are not ours to ship."""
    folder = Path(os.environ.get("GRIDLAG_SAMPLES") or "/nonexistent")
    if not folder.is_dir():
        pytest.skip("GRIDLAG_SAMPLES does not name a folder of sample files")
    return folder


@pytest.fixture(scope="session", autouse=True)
def private_cache(tmp_path_factory):
    """Keep the tests out of the user's cache."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("GRIDLAG_CACHE", str(tmp_path_factory.mktemp("cache")))
        yield


@pytest.fixture(scope="session")
def replay():
    """`replay(folder, steps)` asserts that pandapower finds the folder's voltages, power and losses."""
    import pandapower as pp

    def check(folder, steps):
        net = pp.from_json(str(folder / "network.json"))
        buses, feeder = (pd.read_parquet(folder / f"{name}.parquet") for name in ("buses", "feeder"))
        pp.create_loads(net, net.bus.index, 0.0)
        for step in steps:
            logged = buses[buses.time == feeder.time[step]].set_index("bus").loc[net.bus.index]
            net.load["p_mw"] = (logged.load_mw - logged.generation_mw + logged.storage_mw).to_numpy()
            net.load["q_mvar"] = logged.load_mvar.to_numpy()
            pp.runpp(net, numba=False)
            np.testing.assert_allclose(logged.vm_pu, net.res_bus.vm_pu, rtol=0, atol=1e-6)
            assert feeder.p_mw[step] == pytest.approx(net.res_ext_grid.p_mw.sum(), abs=1e-5)
            assert feeder.p_mw[step] == pytest.approx(net.load.p_mw.sum() + feeder.loss_mw[step], abs=1e-6)

    return check


@pytest.fixture(scope="session")
def opendss():
    """`opendss(master)` is OpenDSS itself with the user's own file compiled, ready for exact snapshots."""
    from dss import DSS, DSSException

    def compiled(master):
        dss = DSS.NewContext()
        dss.AllowChangeDir = dss.AllowEditor = dss.AllowForms = False
        dss.Text.Command = "Set DefaultBaseFrequency=60"
        try:
            dss.Text.Command = f'Redirect "{master}"'
        except DSSException as error:
            if error.args[0] != 485:  # the script's own Solve ran out of control rounds
                raise
        dss.Text.Command = "Set ControlMode=Static Tolerance=1e-8 MaxIterations=500 MaxControlIter=100"
        return dss

    return compiled


@pytest.fixture(scope="session")
def assert_as_opendss(opendss):
    """Assert that OpenDSS, stepping through the original file with a run's solar and batteries, finds that run.

    Each unit is a bus and a phase, and has its bus to itself. With `hour`, loads follow their shapes from that hour of
    the year; otherwise they stay constant. Returns the positions.
    """

    def check(run, master, units, hour=None, commands=()):
        dss = opendss(master)
        circuit, step_s = dss.ActiveCircuit, run.summary["step_s"]
        for command in commands:
            dss.Text.Command = command
        for bus, phase in units:
            circuit.SetActiveBus(bus)
            dss.Text.Command = f"New Load.added_{bus} bus1={bus}.{phase} phases=1 kV={circuit.ActiveBus.kVBase}"
            dss.Text.Command = "~ kW=0 kvar=0 status=fixed vminpu=0.001 vlowpu=0 vmaxpu=1000"
        if hour is not None:
            dss.Text.Command = f"Set Mode=Yearly StepSize={step_s}s Number=1 ControlMode=Static Hour={hour}"
        buses = run.buses.set_index(["time", "bus"])
        added_kw = 1e3 * (buses.storage_mw - buses.generation_mw)
        positions = run.positions.pivot(index="time", columns="element", values="position")
        hunting = set(run.fallbacks.time[run.fallbacks.kind == "hunting_controls"])
        for step, (time, logged) in enumerate(run.phases.groupby("time")):
            for bus, _ in units:
                circuit.Loads.Name = f"added_{bus}"
                circuit.Loads.kW, circuit.Loads.kvar = added_kw[time, bus], 0
            if time in hunting:  # where the controls then stand depends on the limit of rounds alone
                with pytest.raises(Exception, match="Max Control Iterations"):
                    circuit.Solution.Solve()
                break
            circuit.Solution.Solve()
            assert circuit.Solution.Converged
            found = {name: control.TapNumber for control in circuit.RegControls for name in [control.Name]}
            found |= {bank.Name: sum(bank.States) for bank in circuit.Capacitors if bank.Name in positions}
            assert (positions.loc[time].to_dict() if len(positions) else {}) == found, f"step {step}"
            vm_pu = pd.Series(circuit.AllBusVmagPu, circuit.AllNodeNames)[logged.bus + "." + logged.phase.astype(str)]
            np.testing.assert_allclose(logged.vm_pu, vm_pu, rtol=0, atol=1e-6, err_msg=f"step {step}")
            assert run.feeder.p_mw[step] == pytest.approx(-circuit.TotalPower[0] / 1e3, rel=1e-5, abs=1e-6)
            delivering = [name.startswith(("Line.", "Transformer.", "Reactor.")) for name in circuit.AllElementNames]
            loss_kw = np.sum(circuit.AllElementLosses[::2], where=delivering)
            assert run.feeder.loss_mw[step] == pytest.approx(loss_kw / 1e3, rel=1e-4, abs=1e-7)
        return positions

    return check
