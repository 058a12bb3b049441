import numpy as np
import pytest
from scipy.signal import lfilter

from gridlag.core.errors import InputError
from gridlag.dispatch.rld.errors import estimate_error_curve

LEADS = np.array([0, 1, 4, 24])


def test_an_autoregressive_error_gives_its_closed_form():
    rng = np.random.default_rng(0)
    forecast = rng.uniform(0, 50, 60_000)
    actual = forecast + lfilter([1], [1, -0.9], rng.normal(size=forecast.size))
    actual[5000:5100] = np.nan
    expected = np.sqrt((1 - 0.81 ** (LEADS + 1)) / (1 - 0.81))
    assert estimate_error_curve(actual, forecast, 24, LEADS, 1, 24) == pytest.approx(expected, rel=0.03)


def test_a_forecast_is_not_used_before_it_is_issued():
    actual = np.random.default_rng(1).normal(size=20_000)
    assert estimate_error_curve(actual, actual, 1, LEADS, 1, 24) == pytest.approx([0, 0, 1, 1], abs=0.02)


def test_a_short_series_is_refused():
    with pytest.raises(InputError, match="too few"):
        estimate_error_curve(np.ones(50), np.ones(50), 1, LEADS, 1, 24)
