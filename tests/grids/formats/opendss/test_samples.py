"""Publishers' own circuits, against OpenDSS on the unchanged files."""

import json

import pandas as pd
import pytest

import gridlag
from gridlag._cli import main

MASTERS = [
    "ieee13/13Bus/IEEE13Nodeckt.dss",
    "ieee34/34Bus/ieee34Mod1.dss",
    "ieee37/37Bus/ieee37.dss",
    "ieee123/123Bus/IEEE123Master.dss",
    "ieee8500/Master.dss",
    "ieee8500/Master-unbal.dss",
    "eulv/Master.dss",
    "ckt5/Master_ckt5.dss",
    "smartds/Master.dss",
    "nando_lv/LVcircuit-master.txt",
]
QUICK = {"control.scheme": "local", "forecast.model": "seasonal_naive", "forecast.history": "2d"}


@pytest.fixture
def circuits(samples):
    return samples / "feeders" / "opendss"


@pytest.mark.parametrize("master", MASTERS)
def test_inspect_gives_the_snapshot_of_opendss(master, circuits, capsys):
    expected = pd.read_csv(circuits / "expected.csv", index_col="master").fillna("").loc[master]
    assert main(["inspect", str(circuits / master), "--kind", "feeder", "--json"]) == 0
    found = json.loads(capsys.readouterr().out)
    for key in ("buses", "conductors", "loads"):
        assert found[key] == expected[key]
    for key in ("vm_min_pu", "vm_max_pu"):
        assert found[key] == pytest.approx(expected[key], abs=2e-6)
    for key in ("loss_mw", "source_mw"):
        assert found[key] == pytest.approx(expected[key], rel=1e-4)
    assert " ".join(f"{name}={tap}" for name, tap in found["taps"].items()) == expected.taps
    assert not any("OpenDSS solved" in note for note in found["notes"])


def equipment(units, size_mw):
    solar = [{"bus": bus, "phases": [phase], "peak_mw": size_mw} for bus, phase in units[:-1]]
    storage = [{"bus": bus, "phases": [phase], "capacity_mwh": size_mw} for bus, phase in units[1:]]
    return {**QUICK, "solar.units": solar, "storage.units": storage}


@pytest.mark.parametrize(
    ("master", "units", "size_mw"),
    [
        (MASTERS[0], [("611", 3), ("652", 1), ("675", 2)], 0.8),
        (MASTERS[1], [("822", 1), ("838", 2), ("848", 3)], 0.3),
        (MASTERS[3], [("114", 1), ("96", 2), ("85", 3)], 0.6),
        (MASTERS[5], [("l2804253", 1), ("m1026706", 2), ("m1125962", 3)], 0.8),
    ],
)
def test_days_with_single_phase_solar_and_batteries(master, units, size_mw, circuits, assert_as_opendss):
    keys = {"grid.feeder": str(circuits / master), "load.shape": "constant", "time.days": 2}
    run = gridlag.run(set=keys | equipment(units, size_mw))
    positions = assert_as_opendss(run, circuits / master, units)
    assert run.summary["power_flow"] == "fast"
    moved = positions.diff().abs().sum().sum()
    assert run.summary["tap_operations"] + run.summary["capacitor_operations"] == moved > 10
    assert run.storage.p_mw.abs().max() > size_mw / 4


@pytest.mark.parametrize(
    ("master", "units", "size_mw", "step", "days"),
    [
        (MASTERS[6], [("34", 1), ("47", 2)], 0.01, "1min", 0.1),
        (MASTERS[7], [("1144236", 2), ("63707", 1)], 0.3, "1h", 2),
    ],
)
def test_loads_follow_the_circuits_own_shapes(master, units, size_mw, step, days, circuits, assert_as_opendss):
    keys = {
        "grid.feeder": str(circuits / master),
        "time.step": step,
        "time.days": days,
        "time.start": "2016-02-03T09:00",
    }
    run = gridlag.run(set=keys | equipment(units, size_mw))
    assert_as_opendss(run, circuits / master, units, hour=33 * 24 + 9)
    assert run.buses.groupby("time").load_mw.sum().std() > 0
