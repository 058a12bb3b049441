import re
from pathlib import Path

import numpy as np
import pandapower as pp
import pytest

import gridlag
from gridlag.core.documents import describe_keys, dump_document
from gridlag.core.errors import InputError
from gridlag.grids.formats.pandapower.circuit import BalancedCircuit
from gridlag.scenarios.loading import load_scenario
from gridlag.scenarios.world.inputs import prepare
from gridlag.series.zones import find_zone
from gridlag.sim.comms import CommsSettings
from gridlag.sim.faults.episodes import KINDS, Fault, place_faults
from gridlag.sim.faults.world import believed_circuit, disturb


def placed(*faults):
    scenario = load_scenario("default", {"time.days": 2, "faults": faults})
    world = prepare(scenario).world
    return world, place_faults(scenario.faults, world, find_zone(scenario.timezone))


@pytest.mark.parametrize("start", ["1d6h", "2016-06-02T06:00:00", "2016-06-02T04:00:00Z"])
def test_a_start_is_a_date_or_a_time_into_the_run(start):
    _, (episode,) = placed({"kind": "battery_trip", "start": start, "duration": "30d"})
    assert (episode.start_s, episode.end_s) == (30 * 3600, 48 * 3600)


def test_faults_survive_being_stored(tmp_path):
    faults = [
        {"kind": "clock_offset", "offset": "-15min", "start": "6h"},
        {"kind": "meter_stuck", "start": "2016-06-02T06:00:00", "buses": [22], "duration": "90s"},
    ]
    scenario = load_scenario("default", {"faults": faults})
    (tmp_path / "stored.toml").write_text(dump_document(scenario), encoding="utf-8")
    assert load_scenario(tmp_path / "stored.toml").faults == scenario.faults
    assert scenario.faults[0].offset == -900


@pytest.mark.parametrize(
    ("fault", "message"),
    [
        ({"kind": "uplink_los"}, r"faults\[0\].kind: .* did you mean 'uplink_loss'"),
        ({"kind": "uplink_loss"}, "needs the key share"),
        ({"kind": "battery_trip", "factor": 2}, "does not take the key factor"),
        ({"kind": "wrong_impedance", "factor": 2, "start": "1h"}, "does not take the key start"),
        ({"kind": "battery_trip", "start": 24}, "24 has no unit"),
        ({"kind": "battery_trip", "start": "2d"}, r"faults\[0\].start: is outside the run"),
        ({"kind": "meter_stuck", "buses": [2]}, r"faults\[0\].buses: bus 2 has no load"),
    ],
)
def test_a_wrong_fault_is_refused(fault, message):
    with pytest.raises(InputError, match=message):
        placed(fault)


def test_a_surge_counts_for_the_part_of_a_step_that_it_covers():
    world, episodes = placed({"kind": "load_surge", "factor": 3, "start": "90min", "duration": "90min", "buses": [22]})
    expected = np.ones_like(world.load_mw)
    expected[world.history_steps + 1 : world.history_steps + 3, world.node_bus == 22] = [[2], [3]]
    np.testing.assert_allclose(disturb(world, episodes).load_mw, world.load_mw * expected)


def test_a_cloud_front_reaches_the_last_bus_late():
    world, _ = placed()
    first, last = np.flatnonzero(world.generation_mw.any(axis=0))[[0, -1]]
    buses = world.node_bus[[first, last]]
    _, episodes = placed(
        {"kind": "cloud_front", "share": 0.75, "start": "10h", "duration": "1h", "delay": "2h", "buses": buses}
    )
    rows = slice(world.history_steps + 10, world.history_steps + 14)
    left = disturb(world, episodes).generation_mw[rows, [first, last]] / world.generation_mw[rows, [first, last]]
    np.testing.assert_allclose(left.T, [[0.25, 1, 1, 1], [1, 1, 0.25, 1]])


def test_price_events_replace_the_price():
    world, episodes = placed(
        {"kind": "price_spike", "factor": 10, "duration": "1h"},
        {"kind": "negative_prices", "price": -40, "start": "1h", "duration": "1h"},
    )
    before, after = (one.price[world.history_steps :] for one in (world, disturb(world, episodes)))
    np.testing.assert_allclose(after, [10 * before[0], -40, *before[2:]])


def test_wrong_impedances_scale_the_believed_voltage_drop_and_leave_the_truth():
    world, episodes = placed({"kind": "wrong_impedance", "factor": 0.5})
    network = pp.from_json_string(pp.to_json(world.circuit.network))
    pp.create_load(network, 22, 0.1)
    drops = []
    for net in (believed_circuit(BalancedCircuit(network), episodes).network, network):
        pp.runpp(net, init="flat")
        drops.append(1.03 - net.res_bus.vm_pu[22])
    assert drops[0] == pytest.approx(drops[1] / 2, rel=0.01)


def test_the_manual_names_every_key_and_its_examples_are_valid(tmp_path):
    page = (Path(__file__).parents[3] / "docs" / "faults.md").read_text(encoding="utf-8")
    keys = {key.rpartition(".")[2] for model in (CommsSettings, Fault) for key in describe_keys(model)}
    assert [key for key in {*keys, *KINDS} - {"kind"} if f"`{key}`" not in page] == []
    (tmp_path / "examples.toml").write_text("".join(re.findall("```toml(.*?)```", page, re.DOTALL)), encoding="utf-8")
    gridlag.check(tmp_path / "examples.toml")
