"""Meter files on a feeder's buses."""

import numpy as np
import pandas as pd
import pytest

from gridlag import InputError
from gridlag.scenarios.loading import load_scenario
from gridlag.scenarios.world.inputs import prepare

TIMES = pd.date_range("2016-05-30 22:00Z", periods=72, freq="h", name="time")


@pytest.fixture(scope="module")
def street(tmp_path_factory):
    """Four buses, of which the last has no supply, with names that are not their indices."""
    import pandapower as pp

    net = pp.create_empty_network()
    for name in ("Substation", "Bus 2", "Bus 1", "Island"):
        pp.create_bus(net, 20, name=name)
    pp.create_ext_grid(net, 0)
    for bus, name in ((1, "School"), (2, "Dairy")):
        pp.create_line(net, bus - 1, bus, 1, "NA2XS2Y 1x95 RM/25 12/20 kV")
        pp.create_load(net, bus, p_mw=0.5 * bus, q_mvar=0.1 * bus, name=name)
    path = tmp_path_factory.mktemp("street") / "street.json"
    pp.to_json(net, path)
    return path


@pytest.fixture
def metered(tmp_path, street):
    def metered(columns, feeder=street, **load):
        values = np.random.default_rng(1).uniform(0.1, 0.4, (72, len(columns))).round(3)
        pd.DataFrame(values, TIMES, columns).to_csv(tmp_path / "meters.csv")
        keys = {
            "time.days": 2,
            "grid.feeder": str(feeder),
            "load": {"file": tmp_path / "meters.csv", "unit": "MW", **load},
        }
        return values, prepare(load_scenario("default", keys))

    return metered


def load_at(inputs, buses):
    return inputs.world.load_mw[:, np.searchsorted(inputs.world.node_bus, buses)]


def test_a_wide_file_gives_each_bus_its_column_and_other_buses_nothing(metered):
    values, inputs = metered([22, 3, 45], "sce47", scale="none")
    np.testing.assert_allclose(load_at(inputs, [22, 3, 45]), values)
    assert inputs.world.load_mw.sum() == pytest.approx(values.sum())
    assert inputs.world.history_steps == 24


@pytest.mark.parametrize(
    ("columns", "keys", "buses"),
    [
        (["1", "2"], {}, [1, 2]),
        (["bus_1_mw", "BUS 2 (MW)"], {}, [2, 1]),
        (["bus_1", "bus_2"], {"assign": "index"}, [1, 2]),
        (["dairy", "School"], {}, [2, 1]),
    ],
)
def test_meters_match_indices_or_the_names_of_buses_and_loads(metered, columns, keys, buses):
    values, inputs = metered(columns, **keys)
    np.testing.assert_allclose(load_at(inputs, buses), values)
    np.testing.assert_allclose(inputs.world.load_mvar, 0.2 * inputs.world.load_mw)


def test_meters_at_one_bus_add_up(metered):
    values, inputs = metered(["School", "Bus 2"])
    np.testing.assert_allclose(load_at(inputs, [1])[:, 0], values.sum(axis=1))
    assert any("left out where the file has no meter: bus 2" in note for note in inputs.notes)


@pytest.mark.parametrize("keys", [{"columns": ["MAC01", "MAC02"]}, {"columns": ["1", "2"], "assign": "pool"}])
def test_a_pool_is_scaled_to_each_buss_load(metered, keys):
    _, inputs = metered(**keys)
    daily_peaks = load_at(inputs, [1, 2])[24:].reshape(2, 24, 2).max(axis=1)
    assert daily_peaks.mean(axis=0) == pytest.approx([0.5, 1.0])
    assert any("from the load file's 2 meters" in note for note in inputs.notes)


@pytest.mark.parametrize(
    ("columns", "keys", "cause"),
    [
        (["School", "Diary"], {}, "'Diary', match no bus by name"),
        (["1", "52"], {}, "'52', match no bus by index"),
        (["north", "south"], {"scale": "none"}, "match no bus"),
        (["1", "3"], {}, "bus 3, without supply"),
        (["0"], {"scale": "feeder"}, "no load at bus 0 to scale to"),
    ],
)
def test_meters_that_cannot_be_placed_are_refused(metered, columns, keys, cause):
    with pytest.raises(InputError, match=cause):
        metered(columns, **keys)


def test_a_unit_that_is_a_thousand_times_off_is_noted(metered):
    assert any("check load.unit" in note for note in metered(["1", "2"], unit="kW")[1].notes)
    assert not any("check load.unit" in note for note in metered(["1", "2"])[1].notes)
