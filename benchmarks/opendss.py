"""Power flow by phase beside OpenDSS's fastest route, at one tolerance and on one core.

IEEE 8500 is timed if GRIDLAG_SAMPLES names a folder that has feeders/opendss/ieee8500/Master.dss.
"""

import os
import tempfile
from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np
from altdss import AltDSS, SetterFlags, altdss
from measure import is_quick, print_table, timed
from threadpoolctl import threadpool_limits

import gridlag
from gridlag.core.arrays import FloatArray
from gridlag.grids.judge import PHASE_TOLERANCE_PU, Judge
from gridlag.scenarios.runs import run_scenario, setup_of
from gridlag.scenarios.world.inputs import Inputs, prepare
from gridlag.sim.engine import Simulation
from gridlag.sim.settling import NodePowers, demand_of
from gridlag.sim.world import World

REUSE = {"": 0, ", symbolic factors reused": 2}  # OpenDSS's SolverOptions


def inputs_of(feeder: str, days: float, **keys: object) -> tuple[gridlag.Scenario, Inputs]:
    """Drawn households at every load, and no added solar, so that both programs drive the same elements."""
    settings = {"grid.feeder": feeder, "time.start": "2016-01-01", "time.days": days, "forecast.history": "1d"}
    settings |= {"solar.penetration": 0, "control.scheme": "none", "load.shape": "customers"}
    scenario = gridlag.load_scenario("default", settings | {f"grid.{key}": value for key, value in keys.items()})
    return scenario, prepare(scenario)


def engine_of(world: World, reuse: int) -> tuple[AltDSS, FloatArray, FloatArray]:
    """OpenDSS with the circuit, and the kW and kvar (step, load) in its own order."""
    dss = altdss.NewContext()
    with tempfile.TemporaryDirectory() as folder:
        world.circuit.store(Path(folder))
        dss(f'Redirect "{folder}/circuit.dss"')
    mode = "Static" if len(world.circuit.controls) else "Off"
    dss(f"Set Tolerance={PHASE_TOLERANCE_PU} MaxIterations=200 MaxControlIter=100 ControlMode={mode}")
    for observers in (dss.EnergyMeter, dss.Monitor):
        for observer in observers:
            observer.Enabled = False
    dss.to_dss_python().YMatrix.SolverOptions = reuse
    node = {one.element: number for number, one in enumerate(world.nodes.connections)}
    columns, run = [node[f"load.{name.lower()}"] for name in dss.Load.Name], slice(world.history_steps, None)
    return dss, *(np.ascontiguousarray(1e3 * series[run, columns]) for series in (world.load_mw, world.load_mvar))


def yearly_mode(world: World, reuse: int) -> tuple[float, FloatArray]:
    """All steps in one call. It records nothing, which is in its favour."""
    dss, kw, kvar = engine_of(world, reuse)
    for load, p, q in zip(dss.Load, kw.T, kvar.T, strict=True):
        shape = {"NPts": len(p), "Interval": 1.0, "PMult": p / load.kW, "QMult": q / load.kvar}
        load.Yearly = dss.LoadShape.new(f"of_{load.Name}", **shape)
    mode = int(dss.Solution.ControlMode)
    dss(f"Set Mode=Yearly StepSize=1h Number={len(kw)}")
    dss.Solution.ControlMode = mode
    return timed(dss.Solution.Solve)[0], np.array(dss.BusVMagPU())


def by_arrays(world: World, reuse: int) -> tuple[float, FloatArray]:
    """Each load keeps its power factor, so one array a step is enough, and the flag spares OpenDSS a new matrix."""
    dss, kw, kvar = engine_of(world, reuse)
    dss.Load.PF = np.copysign(kw[0] / np.hypot(kw[0], kvar[0]), kvar[0])

    def steps() -> None:
        drive, solve = dss.Load._set_kW, dss.Solution.Solve
        for p in kw:
            drive(p, SetterFlags.AvoidFullRecalc)
            solve()

    return timed(steps)[0], np.array(dss.BusVMagPU())


def fastest(
    world: World, routes: dict[str, Callable[[World, int], tuple[float, FloatArray]]]
) -> tuple[float, str, FloatArray]:
    found = [(*route(world, reuse), name + label) for name, route in routes.items() for label, reuse in REUSE.items()]
    seconds, vm_pu, name = min(found, key=lambda result: result[0])
    return seconds, name, vm_pu


def row(
    work: str, world: World, ours_s: float, ours_pu: FloatArray, theirs: tuple[float, str, FloatArray]
) -> list[object]:
    theirs_s, route, theirs_pu = theirs
    if (gap := np.abs(np.sort(ours_pu) - np.sort(theirs_pu)).max()) > 1e-6:
        raise SystemExit(f"{work}: the last step differs from OpenDSS's by {gap:.1g} pu")
    each_us = [f"{1e6 * seconds / world.axis.steps:,.1f} µs" for seconds in (ours_s, theirs_s)]
    return [work, route, *each_us, f"{theirs_s / ours_s:.1f}×", f"{gap:.0e} pu"]


def power_flow(name: str, feeder: str, days: float, *, controls: bool) -> tuple[list[object], FloatArray]:
    """Ours gives every voltage, loading and loss of every step."""
    world = inputs_of(feeder, days, controls=controls)[1].world
    judge, run = Judge(world.circuit, world.grid()), slice(world.history_steps, None)
    none = np.zeros_like(world.load_mw[run])
    demand = demand_of(judge, NodePowers(world.load_mw[run], world.load_mvar[run], none, none, none))

    def steps() -> FloatArray:
        positions = world.circuit.controls.first
        for part in judge.grid.batches(len(demand), 4):
            flows = judge.solve(demand.take(part), positions)
            positions = flows.positions[-1]
        return np.abs(flows.voltage[-1])

    ours_s, ours_pu = timed(steps, repeats=5)
    theirs = fastest(world, {"yearly mode": yearly_mode, "AltDSS arrays": by_arrays})
    return row(
        f"power flow, {name}, {'controls acting' if controls else 'fixed taps'}", world, ours_s, ours_pu, theirs
    ), ours_pu


def rows(quick: bool) -> Iterator[list[object]]:
    days = 3 if quick else 365
    yield power_flow("IEEE 123", "ieee123", days, controls=False)[0]
    acting, last_pu = power_flow("IEEE 123", "ieee123", days, controls=True)
    yield acting
    scenario, inputs = inputs_of("ieee123", days)
    theirs = fastest(inputs.world, {"yearly mode": yearly_mode})
    loop_s, _ = timed(lambda: Simulation(inputs.world, setup_of(scenario)).run(), repeats=4)
    yield row("the whole event loop, IEEE 123", inputs.world, loop_s, last_pu, theirs)
    whole_s, _ = timed(lambda: run_scenario(scenario, inputs=inputs, tables=False), repeats=4)
    yield row("the same with its summary, which solves the year again", inputs.world, whole_s, last_pu, theirs)
    master = Path(os.environ.get("GRIDLAG_SAMPLES", "")) / "feeders/opendss/ieee8500/Master.dss"
    for controls in (False, True) if master.is_file() else ():
        yield power_flow("IEEE 8500", str(master), 1 if quick else 7, controls=controls)[0]


if __name__ == "__main__":
    with threadpool_limits(1):
        print_table(
            ["work, for each step", "OpenDSS's route", "gridlag", "OpenDSS", "ratio", "last step differs by"],
            rows(is_quick(__doc__)),
        )
