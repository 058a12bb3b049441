import csv
import itertools
import subprocess
import sys

import numpy as np
import pytest
from dss import DSS

from gridlag.core.errors import InputError
from gridlag.grids.formats.opendss.ieee.writing import CREDITS, ieee_script

MASTERS = {"ieee13": "ieee13/13Bus/IEEE13Nodeckt.dss", "ieee123": "ieee123/123Bus/IEEE123Master.dss"}
each_feeder = pytest.mark.parametrize("name", MASTERS)

# The results below are from the power-flow listings that the IEEE PES Test Feeder Working Group distributes with each
# feeder. We have them at second hand, not from the listings themselves: those of the 13-node feeder from two
# transcriptions that agree, and of the 123-node feeder the voltages as InterPSS's tests quote them and the taps as
# SimpleDistributionPowerFlow.jl does. Voltages are per unit and degrees, by conductor.
PUBLISHED_TAPS = {
    "ieee13": {"reg1": 10, "reg2": 8, "reg3": 11},
    "ieee123": {"creg1a": 7, "creg2a": -1, "creg3a": 0, "creg3c": -1, "creg4a": 8, "creg4b": 1, "creg4c": 5},
}
# fmt: off
PUBLISHED_VOLTAGES = {
    "ieee13": {
        "632.1": (1.0210, -2.49), "632.2": (1.0420, -121.72), "632.3": (1.0174, 117.83),
        "634.1": (0.9940, -3.23), "634.2": (1.0218, -122.22), "634.3": (0.9960, 117.34),
        "675.1": (0.9835, -5.56), "675.2": (1.0553, -122.52), "675.3": (0.9758, 116.03),
        "646.2": (1.0311, -121.98), "646.3": (1.0134, 117.90), "652.1": (0.9825, -5.25), "611.3": (0.9738, 115.78),
    },
    "ieee123": {
        "21.1": (0.9983, -2.34), "21.2": (1.0320, -121.22), "21.3": (1.0111, 118.81),
        "30.1": (0.9969, -2.50), "30.2": (1.0331, -121.18), "30.3": (1.0078, 118.77),
    },
}
# fmt: on


def engine_after(script):
    engine = DSS.NewContext()
    engine.AllowChangeDir = False
    engine.Text.Commands(script)
    return engine


def solved(engine, *commands):
    engine.Text.Commands("\n".join([*commands, "Set Tolerance=1e-9 MaxIterations=100", "Solve"]))
    assert engine.ActiveCircuit.Solution.Converged
    return engine.ActiveCircuit


def voltages_pu(circuit):
    volts = np.asarray(circuit.AllBusVolts).view(complex)
    return dict(zip(circuit.AllNodeNames, volts / abs(volts) * circuit.AllBusVmagPu, strict=True))


def taps(circuit):
    return {control.Name: control.TapNumber for control in circuit.RegControls}


def at_published_taps(name):
    moves = [f"Edit RegControl.{control} TapNum={tap}" for control, tap in PUBLISHED_TAPS[name].items()]
    return solved(engine_after(ieee_script(name)), *moves, "Set ControlMode=off")


@each_feeder
@pytest.mark.parametrize("load_factor", [1.0, 0.3, 1.4])
def test_every_conductor_and_tap_is_that_of_the_opendss_model(samples, name, load_factor):
    master = samples / "feeders/opendss" / MASTERS[name]
    ours, theirs = (
        solved(engine_after(script), "Solve", f"Set LoadMult={load_factor}")
        for script in (ieee_script(name), f'Redirect "{master}"')
    )
    assert sorted(ours.AllElementNames) == sorted(theirs.AllElementNames)
    assert taps(ours) == taps(theirs)
    assert voltages_pu(ours) == pytest.approx(voltages_pu(theirs), abs=1e-6)


@each_feeder
def test_the_script_leaves_the_taps_and_reaches_the_totals_of_the_check_values(samples, name):
    with (samples / "feeders/opendss/expected.csv").open() as file:
        expected = next(row for row in csv.DictReader(file) if row["master"] == MASTERS[name])
    engine = engine_after(ieee_script(name))
    assert " ".join(f"{control}={tap}" for control, tap in taps(engine.ActiveCircuit).items()) == expected["taps"]
    circuit = solved(engine)
    found = {
        "vm_min_pu": min(circuit.AllBusVmagPu),
        "vm_max_pu": max(circuit.AllBusVmagPu),
        "loss_mw": circuit.Losses[0] / 1e6,
        "source_mw": -circuit.TotalPower[0] / 1e3,
    }
    assert found == pytest.approx({key: float(expected[key]) for key in found}, abs=1e-6)


@pytest.mark.parametrize(("name", "pu", "degrees"), [("ieee13", 1.5e-3, 0.1), ("ieee123", 2e-4, 0.02)])
def test_the_published_taps_give_the_published_voltages(name, pu, degrees):
    # The 13-node feeder is further off because the OpenDSS model departs from its data, as ieee13.py lists.
    found = voltages_pu(at_published_taps(name))
    for conductor, (magnitude, angle) in PUBLISHED_VOLTAGES[name].items():
        assert abs(found[conductor]) == pytest.approx(magnitude, abs=pu), conductor
        assert np.angle(found[conductor], deg=True) == pytest.approx(angle, abs=degrees), conductor


def test_the_published_taps_give_the_published_input_and_losses_of_the_13_node_feeder():
    circuit = at_published_taps("ieee13")
    assert -circuit.TotalPower[0] == pytest.approx(3577.191, abs=1)
    assert circuit.Losses[0] / 1e3 == pytest.approx(111.063, abs=1)


@pytest.mark.parametrize(
    ("name", "counts", "kw", "kvar"), [("ieee13", (16, 41, 15), 3466, 2102), ("ieee123", (132, 278, 91), 3490, 1920)]
)
def test_the_loads_add_up_to_the_published_totals(name, counts, kw, kvar):
    circuit = engine_after(ieee_script(name)).ActiveCircuit
    assert (circuit.NumBuses, circuit.NumNodes, circuit.Loads.Count) == counts
    assert np.sum([(load.kW, load.kvar) for load in circuit.Loads], axis=0) == pytest.approx([kw, kvar])


@each_feeder
def test_the_map_draws_lines_to_length_and_keeps_branches_apart(name):
    circuit = engine_after(ieee_script(name)).ActiveCircuit
    assert all(bus.Coorddefined for bus in circuit.Buses)
    places = {bus.Name: np.array([bus.x, bus.y]) for bus in circuit.Buses}

    def ends():
        return frozenset(terminal.split(".")[0] for terminal in circuit.ActiveCktElement.BusNames)

    branches = {ends() for _ in circuit.Transformers}
    for line in circuit.Lines:
        branches.add(ends())
        start, end = (places[bus] for bus in ends())
        assert line.IsSwitch or np.linalg.norm(end - start) == line.Length
    assert len(branches) == len(places) - 1
    # Branches run along the axes, so each is its own bounding box.
    boxes = {branch: np.sort([places[bus] for bus in branch], axis=0) for branch in branches}
    for one, other in itertools.combinations(branches, 2):
        if not one & other:
            gap_feet = np.maximum(boxes[one][0] - boxes[other][1], boxes[other][0] - boxes[one][1]).max()
            assert gap_feet >= 100, (one, other)


@each_feeder
def test_the_script_gives_credit_reads_no_file_and_states_no_line_rating(name):
    credit, *commands = ieee_script(name).splitlines()
    assert credit == f"! {CREDITS[name]}"
    assert {line.split()[0] for line in commands} == {"Clear", "Set", "New", "CalcVoltageBases", "SetBusXY", "Solve"}
    assert not any("amps" in line.lower() for line in commands)


def test_an_unknown_name_is_answered_with_the_nearest():
    with pytest.raises(InputError, match="did you mean 'ieee123'"):
        ieee_script("ieee_123")


def test_writing_a_script_loads_no_heavy_library():
    program = (
        "import sys; from gridlag.grids.formats.opendss.ieee.writing import ieee_script; ieee_script('ieee123');"
        "print(sorted({'dss', 'pandas', 'numba'} & set(sys.modules)))"
    )
    assert subprocess.run([sys.executable, "-c", program], capture_output=True, text=True, check=True).stdout == "[]\n"
