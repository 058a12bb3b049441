import numpy as np
import pytest

from gridlag.core.errors import InputError
from gridlag.scenarios.loading import load_scenario
from gridlag.scenarios.world import inputs
from gridlag.scenarios.world.inputs import prepare


def world_of(keys):
    return prepare(load_scenario("default", {"time.days": 4, "forecast.history": "2d", **keys})).world


def solar_buses(world):
    return set(world.node_bus[world.added_solar_mw.any(axis=0)])


@pytest.mark.parametrize("step", ["1h", "15min"])
def test_andersons_placement_meets_the_peaks_and_the_penetrations(step):
    world = world_of({"time.step": step})
    load_mw, solar_mw = world.load_mw[world.history_steps :], world.generation_mw[world.history_steps :]
    peak_mw = load_mw.reshape(4, -1, 25).max(axis=1).mean(axis=0)
    assert peak_mw.sum() == pytest.approx(11.3 * 0.95)
    assert peak_mw[world.node_bus == 22] == pytest.approx(2.23 * 0.95)
    np.testing.assert_allclose(world.load_mvar, world.load_mw * np.tan(np.arccos(0.95)))

    batteries, chosen = world.batteries, solar_mw.any(axis=0)
    assert solar_mw.sum() / load_mw.sum() == pytest.approx(0.65)
    assert batteries.capacity_mwh.sum() == pytest.approx(0.10 * load_mw.sum(axis=1).mean() * 24)
    assert batteries.bus.tolist() == world.node_bus[chosen].tolist()
    assert len(batteries) == 16  # 65% of the 25 buses that have load
    share = load_mw[:, chosen].sum(axis=0) / load_mw[:, chosen].sum()
    np.testing.assert_allclose(solar_mw[:, chosen].sum(axis=0) / solar_mw.sum(), share)
    np.testing.assert_allclose(batteries.capacity_mwh / batteries.capacity_mwh.sum(), share)
    np.testing.assert_allclose(batteries.max_p_mw, batteries.capacity_mwh / 2)


def test_placement_depends_on_the_seed_alone_and_grows_with_the_penetration():
    low, high = (world_of({"solar.penetration": share}) for share in (0.2, 0.6))
    assert solar_buses(low) < solar_buses(high)
    assert solar_buses(world_of({"solar.penetration": 0.2, "seed": 1})) != solar_buses(low)
    other = world_of({"solar.penetration": 0.2, "control.scheme": "dsc", "comms.buffer": "1h"})
    assert solar_buses(other) == solar_buses(low)
    np.testing.assert_array_equal(other.load_mw, high.load_mw)


def test_storage_has_buses_without_solar_and_any_count_can_be_asked_for():
    assert len(world_of({"solar.penetration": 0}).batteries) == 3
    assert len(world_of({"storage.count": 21}).batteries) == 21
    assert len(world_of({"storage.penetration": 0}).batteries) == 0


def test_listed_batteries_replace_random_ones_and_may_stand_at_a_bus_without_load():
    units = [
        {"bus": 22, "capacity_mwh": 2.0, "max_p_mw": 0.5, "initial_mwh": 1.5, "charge_efficiency": 0.8},
        {"bus": 3, "capacity_mwh": 1.0},
    ]
    world = world_of({"storage.units": units, "storage.hours": 4, "storage.initial_soc": 0.1})
    fleet = world.batteries
    columns = (fleet.bus, fleet.capacity_mwh, fleet.max_p_mw, fleet.initial_mwh, fleet.charge_efficiency)
    assert np.column_stack(columns).tolist() == [[3, 1, 0.25, 0.1, 0.95], [22, 2, 0.5, 1.5, 0.8]]
    assert not world.load_mw[:, world.node_bus == 3].any()


def test_a_bus_can_have_limits_of_its_own():
    world = world_of({"grid.vm_max_pu": 1.06, "grid.limits": [{"bus": 22, "vm_min_pu": 0.97}]})
    assert world.vm_min_pu.tolist() == [0.97 if bus == 22 else 0.95 for bus in range(1, 48)]
    assert set(world.vm_max_pu) == {1.06}


def test_faults_against_the_feeder_come_all_at_once(tmp_path):
    keys = {
        "grid.limits": [{"bus": 0, "vm_max_pu": 1}, {"bus": 5, "vm_min_pu": 1.07}],
        "comms.concentrators": [{"buses": [22, 99], "buffer": "1h"}],
        "price.file": tmp_path / "absent.csv",
        "storage.count": 26,
    }
    with pytest.raises(InputError) as refusal:
        world_of(keys)
    places = [fault.partition(": ")[0] for fault in refusal.value.faults]
    assert places == ["grid.limits[0].bus", "comms.concentrators[0].buses", "price.file", "grid.limits", "storage"]


def test_a_run_too_large_for_memory_is_refused_before_it_is_built(monkeypatch):
    monkeypatch.setattr(inputs, "MAX_VALUES", 1000)
    with pytest.raises(InputError, match=r"over the limit of 1,000 values; take fewer time\.days"):
        world_of({})
