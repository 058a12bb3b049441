"""Generated circuits with every kind of element and control that the kernel models, against OpenDSS."""

import numpy as np
import pytest

import gridlag

_LOADS = [
    "model=1",
    "model=2",
    "model=3",
    "model=4 cvrwatts=0.8 cvrvars=3 vminpu=0.8 vmaxpu=1.2",
    "model=5",
    "model=1 vminpu=0.99 vmaxpu=1.01",
    "model=5 vminpu=1.0 vmaxpu=1.005",
    "model=8 zipv=[0.3 0.2 0.5 0.6 0.1 0.3 0] vminpu=0.99",
]


def generate(rng):
    """A script, and the three-phase buses along its trunk, which has four wires for its first part."""

    def pick(*choices):
        return choices[rng.integers(len(choices))]

    def shape(low, high):
        return " ".join(f"{x:.3f}" for x in rng.uniform(low, high, 24))

    def load():
        return f"kw={rng.uniform(80, 300):.0f} pf={pick(0.85, 0.95, -0.98)} {pick(*_LOADS)} yearly={pick('a', 'b')}"

    lines = [
        f"New Circuit.made basekv=69 pu={rng.uniform(0.99, 1.03):.3f} angle={pick(0, 30)} mvasc3=900 mvasc1=700",
        f"New Transformer.sub buses=[sourcebus t0] conns=[{pick('delta', 'wye')} wye] kvs=[69 12.47] kvas=[9000 9000]",
        "~ xhl=7 %noloadloss=0.1 %imag=0.3",
        f"New RegControl.oltc transformer=sub winding=2 vreg=122 band=2 ptratio=60 ptphase={pick(1, 3, 'max', 'min')}",
        pick("~ r=2 x=3", "~ bus=t2.2 remoteptratio=60 ptphase=1", "~ r=4 x=6 vlimit=124", "~ maxtapchange=1"),
        "New WireData.w gmrac=0.0244 diam=0.721 rac=0.306 runits=mi gmrunits=ft radunits=in normamps=530",
        "New LineGeometry.four nconds=4 nphases=4",
        *(
            f"~ cond={n + 1} wire=w x={x} h={h} units=ft"
            for n, (x, h) in enumerate([(-4, 28), (-1, 28), (3, 28), (0, 24)])
        ),
        "New Line.four bus1=t0.1.2.3.0 bus2=t1.1.2.3.4 geometry=four length=1 units=km",
        "New Reactor.earth bus1=t1.4 phases=1 r=5 x=0",
        "New Load.neutral bus1=t1.1.2.3.4 kv=12.47 kw=200 pf=0.9 yearly=a",
        f"New LoadShape.sun npts=24 interval=1 mult=[{shape(0, 1.1)}]",
        "New XYCurve.eff npts=3 xarray=[0.1 0.4 1] yarray=[0.86 0.93 0.97]",
    ]
    lines[1:1] = [f"New LoadShape.a npts=24 interval=1 mult=[{shape(0.1, 1.3)}]"]
    lines[1:1] = [f"New LoadShape.b npts=24 interval=1 mult=[{shape(0.2, 1.2)}] qmult=[{shape(0, 1.5)}]"]
    wire = "r1=0.3 x1=0.5 r0=0.7 x0=1.5 c1=9 c0=4 units=km"
    for n in range(2, 7):
        start, phase = f"t{n - 1}", int(rng.integers(1, 4))
        if n == 4:
            start = "r"
            for k in (1, 2, 3):
                lines.append(
                    f"New Transformer.r{k} phases=1 buses=[t3.{k} r.{k}] kvs=[7.2 7.2] kvas=[2000 2000] xhl=0.1"
                )
                lines.append(
                    f"New RegControl.r{k} transformer=r{k} winding=2 vreg={pick(120, 123)} band={pick(1.5, 2)}"
                )
                lines.append(f"~ ptratio=60 ctprim=200 r={pick(0, 3)} x={pick(0, 5)} delay={pick(15, 30, 45)}")
        other = phase % 3 + 1
        lines += [
            f"New Line.t{n} bus1={start} bus2=t{n} length={rng.uniform(1, 3):.2f} {wire}",
            f"New Load.t{n} bus1=t{n} kv=12.47 conn={pick('wye', 'delta')} {load()}",
            f"New Line.two{n} phases=2 bus1=t{n}.{phase}.{other} bus2=two{n}.{phase}.{other} length=1 {wire}",
            f"New Load.two{n} bus1=two{n}.{phase}.{other} kv=12.47 {pick('phases=2', 'phases=1 conn=delta')} {load()}",
            f"New Line.one{n} phases=1 bus1=t{n}.{phase} bus2=one{n}.{phase} length=2 {wire}",
            f"New Transformer.c{n} phases=1 windings=3 buses=[one{n}.{phase} s{n}.1.0 s{n}.0.2] kvs=[7.2 0.12 0.12]",
            "~ kvas=[50 50 50] xhl=2 xht=2 xlt=1.4 %rs=[0.6 1.2 1.2]",
            f"New Load.half{n} phases=1 bus1=s{n}.1 kv=0.12 kw=8 pf=0.95 {pick(*_LOADS)} yearly=a",
            f"New Load.whole{n} phases=1 bus1=s{n}.1.2 kv=0.24 kw=15 pf=0.95 {pick(*_LOADS)} yearly=b",
        ]
    control = pick(
        "type=kvar on=350 off=-150 voltoverride=yes vmin=6900 vmax=7700 ptratio=1",
        "type=current on=45 off=25 ctratio=1 ctphase=avg",
        "type=voltage on=117.5 off=122 ptratio=60 ptphase=min",
    )
    lines += [
        f"New Capacitor.bank bus1=t3 kv=12.47 {pick('kvar=300', 'kvar=300 conn=delta', 'numsteps=2 kvar=[200 200]')}",
        f"New CapControl.bank capacitor=bank element=line.t3 terminal=1 {control} delay={pick(10, 60)} deadtime=0",
        "New Transformer.dd buses=[t5 dd] conns=[delta delta] kvs=[12.47 0.48] kvas=[300 300] xhl=4",
        "New Load.dd bus1=dd.1.2 phases=1 conn=delta kv=0.48 kw=60 pf=0.9 yearly=a",
        f"New Generator.g bus1=t5 kv=12.47 kw=200 pf=0.95 model={pick(1, 2)} {pick('', 'vmaxpu=1.0')} yearly=b",
        f"New PVSystem.p bus1=t6 kv=12.47 pmpp=400 kva=380 pf={pick(1, -0.95)} effcurve=eff irradiance=0.9 yearly=sun",
        "Set VoltageBases=[69 12.47 0.48 0.208]",
        "CalcVoltageBases",
    ]
    return "\n".join(lines)


def run_generated(seed, folder, keys=()):
    rng = np.random.default_rng(seed)
    master = folder / "made.dss"
    master.write_text(generate(rng))
    units = [(bus, int(rng.integers(1, 4))) for bus in ("t2", "t3", "t4")]
    scenario = {
        "grid.feeder": str(master),
        "time.days": 2,
        "control.scheme": "local",
        "forecast.model": "seasonal_naive",
        "forecast.history": "2d",
        "solar.units": [{"bus": bus, "phases": [phase], "peak_mw": 0.7} for bus, phase in units[:2]],
        "storage.units": [{"bus": bus, "phases": [phase], "capacity_mwh": 0.6} for bus, phase in units[1:]],
    }
    return gridlag.run(set=scenario | dict(keys)), master, units


@pytest.mark.parametrize("seed", range(12))
def test_a_generated_circuit_runs_as_in_opendss(seed, tmp_path, assert_as_opendss):
    run, master, units = run_generated(seed, tmp_path)
    assert run.summary["power_flow"] == "fast"
    assert run.summary["tap_operations"] > 0
    assert_as_opendss(run, master, units, hour=0)


def test_held_controls_leave_the_same_voltages_as_in_opendss(tmp_path, opendss):
    keys = {"grid.controls": False, "solar.units": [], "storage.units": []}
    run, master, _ = run_generated(1, tmp_path, keys)
    dss = opendss(master)
    dss.Text.Command = "Set Mode=Yearly StepSize=1h Number=1 ControlMode=Off"
    for _, logged in run.phases.groupby("time"):
        dss.ActiveCircuit.Solution.Solve()
        vm_pu = dict(zip(dss.ActiveCircuit.AllNodeNames, dss.ActiveCircuit.AllBusVmagPu, strict=True))
        np.testing.assert_allclose(
            logged.vm_pu, [vm_pu[f"{a}.{b}"] for a, b in zip(logged.bus, logged.phase, strict=True)], atol=1e-6, rtol=0
        )
    assert run.positions.empty
    assert run.summary["tap_operations"] == 0


def test_the_reference_engine_is_opendss_and_agrees(tmp_path):
    fast, reference = (
        run_generated(2, tmp_path, {"control.scheme": "none", "control.engine": engine})[0]
        for engine in ("fast", "reference")
    )
    assert reference.summary["power_flow"] == "OpenDSS"
    assert reference.positions.equals(fast.positions)
    np.testing.assert_allclose(reference.phases.vm_pu, fast.phases.vm_pu, rtol=0, atol=1e-6)
    for column in ("load_mw", "load_mvar", "generation_mw"):
        np.testing.assert_allclose(reference.buses[column], fast.buses[column], rtol=0, atol=1e-6)
    np.testing.assert_allclose(reference.feeder.loading_percent, fast.feeder.loading_percent, rtol=1e-5)
