"""The forecast-error curve σ(t) of risk limiting dispatch, estimated from a forecast and what happened."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ...core.arrays import FloatArray, IntArray
from ...core.errors import InputError

LEAST_INTERVALS = 48


def estimate_error_curve(
    actual_mw: FloatArray,
    forecast_mw: FloatArray,
    forecast_lead: int,
    leads: IntArray,
    interval: int,
    steps_per_day: int,
) -> FloatArray:
    """The deviation of the error in an interval's mean power, at each of the ascending `leads`. Times are in steps.

    A published forecast has one lead. At each lead the error is that of the least-squares predictor from what is
    known by then: the forecasts already issued, the newest reading and its error, and the latest reading of the same
    time of day. A forecaster may always ignore news, so the curve is made to fall towards delivery. Rows that
    touch a gap (NaN) are left out.
    """
    mean_actual, mean_forecast = (
        sliding_window_view(np.pad(series, (0, interval - 1), constant_values=np.nan), interval).mean(axis=1)
        for series in (actual_mw, forecast_mw)
    )
    starts = np.arange(int(leads.max()) + interval + steps_per_day, len(mean_actual))
    std_mw = np.empty(len(leads))
    for index, lead in enumerate(leads):
        newest = starts - lead - 1
        days_back = -(-(lead + interval) // steps_per_day)
        known = np.column_stack(
            [
                np.ones(len(starts)),
                mean_forecast[starts - max(lead - forecast_lead, 0)],
                actual_mw[newest],
                forecast_mw[newest],
                mean_actual[starts - days_back * steps_per_day],
            ]
        )
        whole = np.isfinite(known.sum(axis=1) + mean_actual[starts])
        if whole.sum() < LEAST_INTERVALS * interval:
            raise InputError(
                f"too few rows to estimate the forecast error: give {LEAST_INTERVALS} delivery intervals without gaps, "
                "after the longest lead and one more day"
            )
        known, outcome = known[whole], mean_actual[starts[whole]]
        std_mw[index] = np.std(outcome - known @ np.linalg.lstsq(known, outcome, rcond=None)[0])
    return np.minimum.accumulate(std_mw[::-1])[::-1]
