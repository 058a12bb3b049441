"""Small circuits with what utilities' files have, against OpenDSS on the same file."""

import numpy as np
import pytest

import gridlag
from gridlag.grids.describing import describe_feeder

TOWN = """New Circuit.town basekv=12.47 pu=1.02 bus1=s mvasc3=200 mvasc1=150
New LoadShape.day npts=8 interval=1 mult=[0.3 0.5 0.9 1.2 0.7 1.4 1 0.4]
New LoadShape.sun npts=8 interval=1 mult=[0 0.1 0.5 1.1 0.9 0.22 0.05 0]
New LoadShape.kw npts=4 interval=1 mult=[100 300 200 50] useactual=yes
New TShape.warm npts=8 interval=1 temp=[10 15 30 60 50 30 20 10]
New XYCurve.hot npts=3 xarray=[0 25 75] yarray=[1.2 1 0.8]
New XYCurve.eff npts=3 xarray=[0.1 0.4 1] yarray=[0.86 0.93 0.97]
New LineCode.w r1=0.3 x1=0.5 r0=0.7 x0=1.5 c1=9 c0=4 units=km
New Line.a bus1=s bus2=a linecode=w length=2
New Line.b bus1=a bus2=b linecode=w length=3
New Line.c bus1=b.2 bus2=c.2 phases=1 length=1 r1=0.5 x1=0.5 units=km
New Line.d bus1=b bus2=d linecode=w length=1
New Line.e bus1=b bus2=e linecode=w length=1
New Load.b bus1=b kv=12.47 kw=1500 pf=0.9 yearly=day
New Load.c bus1=c.2 phases=1 kv=7.2 kw=200 pf=0.95 yearly=day
"""
BASES = "Set VoltageBases=[12.47 4.16 0.48]\nCalcVoltageBases"
REGULATOR = """New Transformer.r buses=[a r] kvs=[12.47 12.47] kvas=[5000 5000] xhl=0.1
Edit Line.b bus1=r
New RegControl.r transformer=r winding=2 vreg=123 band=1.5 ptratio=60 ctprim=200"""
CAPACITOR = "New Capacitor.k bus1=b kv=12.47 kvar=600 {}\nNew CapControl.k capacitor=k element=line.b {}"
BY_KVAR = "type=kvar on=500 off=-200"
STORAGE = "New Storage.e bus1=b kv=12.47 kwrated=300 kva=300 kwhrated=900 %stored=60 state=discharging"
LOW_VOLTAGE = """New Transformer.t buses=[b m] conns=[delta wye] kvs=[12.47 0.48] kvas=[500 500]
New Load.m bus1=m kv=0.48 kw=200"""
UNITS = [("d", 1), ("e", 3)]


def several(kind, common, *options):
    return "\n".join(f"New {kind}.x{n} bus1=b kv=12.47 {common} {one}" for n, one in enumerate(options))


REVERSIBLE = f"{REGULATOR} reversible=yes revvreg=121\n" + several("PVSystem", "yearly=sun", "pmpp=3000 kva=3000")
FAST = {
    "inverters": several(
        "PVSystem",
        "pmpp=200 kva=190",
        "tyearly=warm p-tcurve=hot",
        "daily=sun tdaily=warm p-tcurve=hot effcurve=eff",
        *(
            f"yearly=sun {one}"
            for one in (
                "kvar=-60 varfollowinverter=yes",
                "kvar=80 pfpriority=yes",
                "kvar=80 wattpriority=yes",
                "pf=0.9 wattpriority=yes",
                "pf=-0.9 pfpriority=yes conn=delta",
                "pf=0.8 kvarmax=40",
                "pf=-0.8 kvarmax=40 pfpriority=yes",
                "pf=0.9 %pminnovars=25 %pminkvarmax=60",
                "irradiance=0.15 %cutin=16 %cutout=16",
                "%cutin=30 %cutout=10 %pmpp=60",
                "phases=1 bus1=c.2 kv=7.2 vminpu=0.99 vmaxpu=1",
            )
        ),
    ),
    "generators": several("Generator", "kw=200 yearly=day", "kw=0 kvar=90", "conn=delta", "status=fixed", "yearly=kw")
    + "\nSet GenMult=0.5",
    "loads": "New LoadShape.pq npts=4 interval=1 mult=[10 30 20 5] qmult=[-50 0 -40 0] useactual=yes\n"
    + several(
        "Load",
        "",
        "kw=10 pf=0.9 yearly=kw",
        "yearly=pq",
        "kw=100 daily=sun",
        "kw=100 yearly=day status=fixed",
        "kva=100 pf=0.8",
        "xfkva=100 allocationfactor=0.7",
        "bus1=b.1.2.3 phases=2 conn=delta kw=100",
        "bus1=b.1.2.3.4 kw=100 rneut=0",
        "bus1=c kw=90",
        "bus1=c.1 phases=1 kv=7.2 kw=90",
    )
    + "\nSet LoadMult=0.7",
    "switching": """New Line.tie bus1=s bus2=b switch=y
New SwtControl.tie switchedobj=line.tie switchedterm=1 state=open lock=yes
New Line.mesh bus1=s bus2=b linecode=w length=6
New Line.apart bus1=y bus2=z
New Load.apart bus1=z kw=100
New Fuse.blows monitoredobj=line.c ratedcurrent=1
New Vsource.two bus1=a basekv=12.47 pu=1.01 mvasc3=50 mvasc1=40""",
    "windings": """New Transformer.t windings=3 buses=[b m n] conns=[wye wye delta] kvs=[12.47 4.16 0.48]
~ kvas=[2000 2000 500] xhl=6 xht=5 xlt=3
New Load.m bus1=m.1 phases=1 kv=2.4 kw=300 yearly=day
New RegControl.t transformer=t winding=2 vreg=122 band=2 ptratio=20
New Transformer.t1 phases=1 buses=[b.1 o.1.2] kvs=[7.2 0.48] kvas=[200 200] xhl=2
New Transformer.t2 phases=1 buses=[b.2 o.2.3] kvs=[7.2 0.48] kvas=[200 200] xhl=2
New Load.o bus1=o conn=delta kv=0.48 kw=150 yearly=day""",
    "tap winding": f"{REGULATOR} tapwinding=1",
    "ungrounded capacitor that starts open": CAPACITOR.format("bus2=b.4.4.4", f"{BY_KVAR}\nOpen Capacitor.k 1"),
}
# By the words with which the note names them.
LEFT_TO_OPENDSS = {
    "load.x0 (model 6": several("Load", "kw=300 pf=0.9 yearly=day", "model=6", "model=7") + "\nSet LoadMult=0.8",
    "generator.x0 (model 7": several("Generator", "kw=300 yearly=day", "model=7 pf=0.9", "model=4"),
    "regcontrol.r (it is reversible)": REVERSIBLE,
    "regcontrol.r (its tap stands between": f"{REGULATOR}\nEdit Transformer.r wdg=2 tap=1.013",
    "capcontrol.k (its type is time)": CAPACITOR.format("", "type=time on=3 off=8"),
    "the shape of vsource.source": """New LoadShape.v npts=4 interval=1 mult=[1 1.02 0.99 1.01]
Edit Vsource.source daily=v
New Isource.i bus1=b amps=10 yearly=day""",
}


@pytest.fixture
def master(tmp_path):
    def written(more, bases=BASES):
        (tmp_path / "town.dss").write_text(f"{TOWN}{more}\n{bases}\n")
        return tmp_path / "town.dss"

    return written


def morning(path, keys=()):
    """1 June begins at hour 3648 of this year."""
    return gridlag.run(
        set={
            "grid.feeder": str(path),
            "time.start": "2016-06-01T00:00",
            "time.days": 0.5,
            "load.shape": "own",
            "control.scheme": "local",
            "forecast.model": "seasonal_naive",
            "forecast.history": "2d",
            "solar.units": [{"bus": bus, "phases": [phase], "peak_mw": 0.3} for bus, phase in UNITS],
            "storage.units": [{"bus": "e", "phases": [3], "capacity_mwh": 0.2}],
        }
        | dict(keys)
    )


@pytest.mark.parametrize("case", FAST)
def test_the_kernel_solves_it_as_opendss_does(case, master, assert_as_opendss):
    run = morning(path := master(FAST[case]))
    assert run.summary["power_flow"] == "fast"
    assert_as_opendss(run, path, UNITS, hour=3648)


@pytest.mark.parametrize("case", LEFT_TO_OPENDSS)
def test_what_the_kernel_lacks_is_named_and_acts(case, master, assert_as_opendss):
    run = morning(path := master(LEFT_TO_OPENDSS[case]))
    assert run.summary["power_flow"] == "OpenDSS"
    assert any(case in note for note in run.summary["notes"])
    assert_as_opendss(run, path, UNITS, hour=3648)


def test_a_given_source_voltage_replaces_its_shape(master, assert_as_opendss):
    run = morning(master("Edit Vsource.source yearly=day"), {"grid.source_vm_pu": 1.04})
    assert "grid.source_vm_pu replaces the shape of vsource.source." in run.summary["notes"]
    assert_as_opendss(run, master("Edit Vsource.source pu=1.04"), UNITS, hour=3648)


def test_a_run_does_not_inherit_the_controls_of_the_last(master):
    path = master(
        """New AutoTrans.t phases=3 windings=2 buses=[b m] conns=[s w] kvs=[12.47 4.16] kvas=[2000 2000] xhx=5
New Load.m bus1=m kv=4.16 kw=800 yearly=day
New RegControl.t transformer=t winding=2 vreg=122 band=4 ptratio=20"""
    )
    first, second = morning(path), morning(path)
    np.testing.assert_allclose(second.phases.vm_pu, first.phases.vm_pu, rtol=0, atol=1e-8)


def test_its_own_storage_is_a_battery_of_the_scheme(master):
    path = master(f"{STORAGE}\nNew Storage.full like=e %reserve=100")
    run, without = (morning(path, {"storage.units": [], "storage.existing": kept}) for kept in (True, False))
    (battery,) = run.summary["batteries"]
    assert [battery[key] for key in ("capacity_mwh", "initial_mwh", "max_p_mw")] == pytest.approx([0.72, 0.36, 0.3])
    assert run.storage.p_mw.any() and without.storage.empty
    assert any(note.startswith("Left out") and "storage.full" in note for note in run.summary["notes"])


def assert_inspected_as(found, dss):
    circuit = dss.ActiveCircuit
    circuit.Solution.Solve()
    assert [found["vm_min_pu"], found["vm_max_pu"]] == pytest.approx(
        [min(circuit.AllBusVmagPu), max(circuit.AllBusVmagPu)], abs=2e-6
    )
    assert found["loss_mw"] == pytest.approx(circuit.Losses[0] / 1e6, rel=1e-4)
    assert found["source_mw"] == pytest.approx(-circuit.TotalPower[0] / 1e3, rel=1e-5)


@pytest.mark.parametrize(
    ("more", "bases", "meant", "note"),
    [
        (STORAGE, BASES, STORAGE, "storage.e"),
        (LOW_VOLTAGE, "", LOW_VOLTAGE, "sets no voltage bases"),
        (LOW_VOLTAGE, "Set VoltageBases=[12.47]\nCalcv", LOW_VOLTAGE, "nothing near 0.48 kV"),
        ("New Capacitor.k bus1=b bus2=b.4.4.4 kv=12.47 states=[0]", BASES, "", "by phase"),
        ("Open Load.b 1", BASES, "Disable Load.b", "disabled: load.b"),
    ],
    ids=["storage", "no bases", "a level omitted", "an idle bank", "an open load"],
)
def test_inspect_solves_what_the_file_means(more, bases, meant, note, master, opendss):
    found = describe_feeder(str(master(more, bases)))
    assert_inspected_as(found, opendss(master(meant)))
    assert note in " ".join(found["notes"]) and "OpenDSS solved" not in " ".join(found["notes"])


def test_a_base_given_to_ground_is_noted(master):
    notes = describe_feeder(str(master(LOW_VOLTAGE, "Set VoltageBases=[12.47 0.277]\nCalcv")))["notes"]
    assert any("check VoltageBases" in note and note.endswith("bus m.") for note in notes)


@pytest.mark.parametrize(("source", "floats"), [("mvasc3=200000 mvasc1=2100", False), ("z1=[0 1] z0=[1e6 0]", True)])
def test_a_source_grounds_its_bus_unless_its_zero_sequence_is_open(source, floats, master):
    notes = describe_feeder(str(master(f"Edit Vsource.source {source}\nDisable Load.c")))["notes"]
    assert any("Judged line to line" in note for note in notes) == floats


def test_a_circuit_whose_rounding_passes_a_fine_tolerance_is_solved(master, opendss):
    # Rounding may come to a standstill in any one of these parts without a ground, but not in all.
    floating = "\n".join(
        f"""New Transformer.t{n} buses=[b m{n}] conns=[delta delta] kvs=[12.47 0.48] kvas=[100 100]
New Line.m{n} bus1=m{n} bus2=n{n} r1={ohm} x1={ohm} r0={ohm} x0={ohm} c1=0 c0=0
New Load.n{n} bus1=n{n} conn=delta kv=0.48 kw=50"""
        for n, ohm in enumerate(np.linspace(5e-8, 2e-7, 20))
    )
    path = master(f"{REGULATOR}\n{floating}", f"{BASES}\nSolve")
    found, dss = describe_feeder(str(path)), opendss(path)
    assert any("converges on this circuit only" in note for note in found["notes"])
    dss.Text.Command = "Set Tolerance=1e-4 MinIterations=30"
    dss.ActiveCircuit.Solution.Solve()
    assert found["source_mw"] == pytest.approx(-dss.ActiveCircuit.TotalPower[0] / 1e3, rel=1e-5)
    assert found["taps"] == {one.Name: one.TapNumber for one in dss.ActiveCircuit.RegControls}


@pytest.mark.parametrize(
    ("more", "message"),
    [
        ("Open Load.b 1 2", r"town.dss, line 14: load.b: is open on only some of its phases"),
        ("Set CktModel=Positive", r"town.dss: is a positive-sequence equivalent"),
    ],
)
def test_what_cannot_be_solved_is_refused_by_name(more, message, master):
    with pytest.raises(gridlag.InputError, match=message):
        describe_feeder(str(master(more)))
