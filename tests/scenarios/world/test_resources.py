"""Solar, wind and prices from files."""

import numpy as np
import pandas as pd
import pytest

from gridlag import InputError
from gridlag.scenarios.loading import load_scenario
from gridlag.scenarios.world.inputs import prepare

TIMES = pd.date_range("2006-06-01", periods=48, freq="h", name="time")
SUN = np.maximum(np.sin((TIMES.hour.to_numpy() - 6) * np.pi / 12), 0).round(3)


@pytest.fixture
def with_file(tmp_path):
    def with_file(kind, values, name="kW", start="2016-06-01", **keys):
        pd.Series(values, TIMES, name=name).to_csv(tmp_path / "data.csv")
        changes = {"time.start": start, "time.days": 2, "solar.penetration": 0}
        return prepare(load_scenario("default", changes | {kind: {"file": tmp_path / "data.csv", **keys}}))

    return with_file


def generation(inputs):
    return inputs.world.generation_mw.sum(axis=1)


@pytest.mark.parametrize("kind", ["solar", "wind"])
def test_a_file_gives_the_shape_and_the_scenario_the_size(with_file, kind):
    inputs = with_file(kind, 7 * SUN, units=[{"bus": 22, "peak_mw": 3}])
    np.testing.assert_allclose(generation(inputs), 3 * SUN)
    assert any("used 10 years later" in note for note in inputs.notes)
    shared = with_file(kind, 7 * SUN, penetration=0.4)
    assert generation(shared).mean() / shared.world.load_mw.sum(axis=1).mean() == pytest.approx(0.4)


def test_an_inverters_draw_at_night_is_repaired(with_file):
    inputs = with_file("solar", np.where(SUN > 0, SUN, -0.01), units=[{"bus": 22, "peak_mw": 1}])
    np.testing.assert_allclose(generation(inputs), SUN)
    assert inputs.repairs == ("data.csv: set 26 steps of negative output to 0.",)
    with pytest.raises(InputError, match="shows no output"):
        with_file("solar", -SUN)


def test_sun_at_the_wrong_hour_is_noted(with_file):
    assert not any("far from noon" in note for note in with_file("solar", SUN).notes)
    assert any("centred on 19:30" in note for note in with_file("solar", np.roll(SUN, 7)).notes)


def test_the_scenario_takes_the_zone_that_a_file_states(tmp_path):
    prices = pd.Series(np.arange(48.0), TIMES.tz_localize("America/New_York"), name="USD/MWh")
    prices.to_csv(tmp_path / "price.csv")
    keys = {"time.start": "2006-06-01", "time.days": 2, "price.file": tmp_path / "price.csv"}
    inputs = prepare(load_scenario("default", keys))
    assert inputs.world.axis.start == prices.index[0]
    np.testing.assert_array_equal(inputs.world.price[-48:], prices)
    assert inputs.currency == "USD"
