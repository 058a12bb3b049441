import copy
import json
import sys

import numpy as np
import pandapower as pp
import pytest
from pandapower.control import ConstControl, ContinuousTapControl, DiscreteTapControl, run_control

import gridlag
from gridlag.grids.describing import solve_as_stated
from gridlag.grids.feeder import FeederOptions
from gridlag.grids.formats.pandapower.devices import split_network
from gridlag.grids.formats.pandapower.sources import NetworkSource
from gridlag.grids.nodes import Demand
from gridlag.grids.sources import open_feeder

ACTING = FeederOptions(controls=True)


def split(net):
    return split_network(NetworkSource(copy.deepcopy(net), (), ""), controls=True)


def bands(feeder):
    return {one.name: (one.lower_pu, one.upper_pu) for one in feeder.circuit.regulators}


def assert_settles_as_pandapower(net, positions):
    flows = solve_as_stated(split(net))[1].flows
    before = positions(net)
    run_control(net, numba=False)
    assert flows.positions[0].tolist() == positions(net) != before
    np.testing.assert_allclose(np.abs(flows.voltage[0]), net.res_bus.vm_pu.dropna(), rtol=0, atol=1e-7)
    return flows


def test_a_run_over_days_moves_as_pandapowers_own_controllers(regulated_town, tmp_path):
    net = regulated_town()
    pp.to_json(net, str(tmp_path / "town.json"))
    changes = {"time.days": 2, "time.step": "1h", "load.multiplier": 1.5, "solar.penetration": 0.8}
    changes |= {"grid.feeder": str(tmp_path / "town.json"), "grid.controls": True, "control.scheme": "local"}
    run = gridlag.run("default", set=changes)
    positions = run.table("positions").pivot(index="time", columns="element", values="position")
    assert (positions.nunique() > 1).all()

    for table in ("load", "sgen", "asymmetric_load", "asymmetric_sgen"):
        net[table] = net[table].iloc[:0]
    pp.create_loads(net, net.bus.index, 0.0)
    for time, buses in run.buses.groupby("time"):
        net.load["p_mw"] = (buses.load_mw - buses.generation_mw + buses.storage_mw).to_numpy()
        net.load["q_mvar"] = buses.load_mvar.to_numpy()
        run_control(net, numba=False)
        assert positions.loc[time, ["north", "south", "bank"]].tolist() == [*net.trafo.tap_pos, *net.shunt.step]
        np.testing.assert_allclose(buses.vm_pu, net.res_bus.vm_pu, rtol=0, atol=1e-7)


@pytest.mark.parametrize(("tap_side", "percent", "degree"), [("lv", 2.5, 0), ("hv", -2.5, 0), ("hv", 2.5, 170)])
def test_each_kind_of_tap_moves_the_right_way(village, tap_side, percent, degree):
    village.trafo[["tap_side", "tap_step_percent", "tap_step_degree", "tap_pos"]] = tap_side, percent, degree, 1
    DiscreteTapControl(village, 0, 0.975, 1.003)
    flows = assert_settles_as_pandapower(village, lambda net: net.trafo.tap_pos.tolist())
    assert flows.loading_percent[0, -1] == pytest.approx(village.res_trafo.loading_percent[0], abs=1e-4)


@pytest.mark.parametrize("at_star_point", [False, True])
def test_a_three_winding_transformer_regulates_its_middle_side(at_star_point):
    net = pp.create_empty_network()
    pp.create_buses(net, 3, [110, 20, 10])
    pp.create_ext_grid(net, 0)
    pp.create_transformer3w(net, 0, 1, 2, "63/25/38 MVA 110/20/10 kV", tap_at_star_point=at_star_point, tap_pos=0)
    net.trafo3w["tap_step_degree"] = 0.0
    pp.create_loads(net, [1, 2], [20, 15], [8, 5])
    DiscreteTapControl(net, 0, 1.0, 1.02, side="mv", element="trafo3w")
    flows = assert_settles_as_pandapower(net, lambda net: net.trafo3w.tap_pos.tolist())
    assert flows.loading_percent[0, 0] == pytest.approx(net.res_trafo3w.loading_percent[0], abs=1e-4)


def test_a_band_narrower_than_a_tap_hunts_in_both_engines(village):
    DiscreteTapControl(village, 0, 1.020, 1.022)
    feeder = split(village)
    judge, verdict = solve_as_stated(feeder)
    demand = Demand(feeder.loads.p_mw[None], feeder.loads.q_mvar[None])
    reference = feeder.circuit.reference_flows(judge.grid.nodes, demand, feeder.circuit.controls.first, acting=True)
    assert not verdict.flows.at_rest[0] and not reference.at_rest[0]
    assert verdict.flows.positions == reference.positions


def test_simbenchs_flagged_transformers_hold_their_set_point():
    feeder = open_feeder("simbench:1-MV-rural--0-sw", ACTING)
    band = pytest.approx((1.025 - 0.01125, 1.025 + 0.01125))
    assert bands(feeder) == {"HV1-MV1.101-Trafo1": band, "HV1-MV1.101-Trafo2": band}
    assert any("0.75 of a tap of 1.025 pu: trafos 0, 1" in note for note in feeder.notes)
    net = copy.deepcopy(feeder.circuit.network)
    for devices, create in ((feeder.loads, pp.create_loads), (feeder.generators, pp.create_sgens)):
        create(net, [one.bus for one in devices.connections], devices.p_mw, devices.q_mvar)
    DiscreteTapControl(net, [0, 1], 1.01375, 1.03625)
    assert_settles_as_pandapower(net, lambda net: net.trafo.tap_pos.tolist())


@pytest.mark.parametrize("suffix", [".json", ".xlsx"])
def test_settings_are_read_from_files_without_building_a_controller(town, tmp_path, monkeypatch, suffix):
    net, path = town(), str(tmp_path / f"town{suffix}")
    net.trafo.loc[2], net.trafo.loc[3] = net.trafo.loc[0], net.trafo.loc[0]
    net.trafo["name"] = ["twin", "twin", "own", None]
    DiscreteTapControl.from_tap_step_percent(net, [0, 1], 1.01)
    ContinuousTapControl(net, 2, 1.02)
    DiscreteTapControl(net, 3, 0.98, 1.0, in_service=False)
    ConstControl(net, "load", "p_mw", [0])
    DiscreteTapControl(net, 0, 0.9, 1.1)
    (pp.to_json if suffix == ".json" else pp.to_excel)(net, path)
    expected = split(net)
    monkeypatch.setattr(pp.control.basic_controller.Controller, "from_dict", None)
    feeder = open_feeder(path, ACTING)
    twin = pytest.approx((1.00275, 1.01725))
    assert bands(feeder) == {"trafo 0": twin, "trafo 1": twin, "own": pytest.approx((1.010625, 1.029375))}
    assert feeder.notes[1:] == expected.notes
    said = " ".join(feeder.notes)
    for part in (
        "vm_set_pu: trafo 2",
        "out of service: trafo 3",
        "(ConstControl): controller 3",
        "element: controller 4",
    ):
        assert part in said


def with_controller(net, path, module, kind, settings):
    DiscreteTapControl(net, 0, 0.9, 1.1)
    document = json.loads(pp.to_json(net))
    table = json.loads(document["_object"]["controller"]["_object"])
    table["data"][0][0] = {"_module": module, "_class": kind, "_object": json.dumps(settings)}
    document["_object"]["controller"]["_object"] = json.dumps(table)
    path.write_text(json.dumps(document))
    return open_feeder(str(path), ACTING)


def test_the_settings_of_pandapower_2_are_read_and_a_class_among_them_is_not_imported(village, tmp_path, monkeypatch):
    (tmp_path / "my_source.py").write_text("class Source: ...")
    monkeypatch.syspath_prepend(tmp_path)
    settings = {"tid": 0, "trafotype": "2W", "side": "lv", "u_lower": 0.99, "u_upper": 1.02}
    settings["tol"] = {"_module": "my_source", "_class": "Source", "_object": "{}"}
    module = "pandapower.control.controller.trafo.DiscreteTapControl"
    feeder = with_controller(village, tmp_path / "old.json", module, "DiscreteTapControl", settings)
    assert bands(feeder) == {"trafo 0": (0.99, 1.02)} and "my_source" not in sys.modules


@pytest.mark.parametrize(
    ("settings", "said"),
    [
        ({"element_index": 7}, "names no element of the network: controller 0"),
        ({"element_index": 0, "vm_lower_pu": "low", "vm_upper_pu": [[1]]}, "voltage band"),
        ({"element_index": 0, "vm_lower_pu": 0.9, "vm_upper_pu": 1.1, "side": "hv"}, "an ext_grid holds the voltage"),
        ([], "names no element"),
    ],
)
def test_a_controller_that_cannot_act_is_named_with_the_cure(village, tmp_path, settings, said):
    module = "pandapower.control.controller.trafo.DiscreteTapControl"
    feeder = with_controller(village, tmp_path / "net.json", module, "DiscreteTapControl", settings)
    assert not len(feeder.circuit.controls)
    assert said in feeder.notes[-2] and "set its oltc to True" in feeder.notes[-1]


def test_the_oltc_flag_acts_only_when_asked(village):
    village.trafo[["oltc", "tap_pos"]] = True, 0.6
    feeder = split(village)
    assert bands(feeder) == {"trafo 0": pytest.approx((0.98125, 1.01875))}
    assert feeder.circuit.controls.first.tolist() == [1] and "nearest whole position" in feeder.notes[-1]
    held = split_network(NetworkSource(village, (), "")).circuit
    assert not len(held.controls) and held.network.trafo.tap_pos[0] == 0.6
