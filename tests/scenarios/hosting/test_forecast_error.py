import numpy as np
import pytest

from gridlag.forecasts.base import Forecast
from gridlag.scenarios.hosting import forecast_error
from gridlag.scenarios.loading import load_scenario
from gridlag.scenarios.world.inputs import prepare


def test_a_known_bias_and_spread_are_measured_as_such(monkeypatch):
    scenario = load_scenario("default", {"time.days": 2})
    world = prepare(scenario).world

    class Biased:
        """Too high by 1% for each step ahead, with scenarios 5% to either side."""

        def sample(self, readings, rows, scenarios):
            ahead = rows - len(readings.load_mw) + 1
            factors = 1 + 0.01 * ahead[:, None] + np.array([-0.05, 0.05])[:, None, None]
            return Forecast(world.load_mw[rows] * factors, np.stack([world.generation_mw[rows]] * 2))

    monkeypatch.setattr(forecast_error, "make_forecaster", lambda *_: Biased())
    errors = forecast_error.forecast_errors([scenario])
    assert list(errors.horizon_h) == list(range(1, 25))
    assert np.allclose(errors.load_error, errors.net_load_error)
    assert list(errors.load_error) == pytest.approx(list(0.01 * errors.horizon_h))
    assert list(errors.scenario_spread) == pytest.approx([0.05] * 24)
