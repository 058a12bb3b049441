"""The `[errors]` table of a study: the forecast error against lead time, given or estimated from series."""

import math
from dataclasses import dataclass
from itertools import pairwise
from typing import Self

import numpy as np
from pydantic import Field, model_validator

from ...core.arrays import FloatArray
from ...core.errors import InputError
from ...core.settings import Duration, Settings
from ...core.timeaxis import DAY_S, HOUR_S, format_duration
from ...dispatch.rld.errors import estimate_error_curve
from ...series.model import Series
from ...series.reading import read_series
from ...series.settings import SeriesFile
from ._inputs import Sources

SHOWN_LEADS_S = (900, 1800, HOUR_S, 2 * HOUR_S, 4 * HOUR_S, 8 * HOUR_S, 12 * HOUR_S)


class ErrorPoint(Settings):
    lead: Duration = Field(description="How far ahead the forecast looks.")
    std_mw: float = Field(ge=0, description="The standard deviation of its error.")


class ErrorCurveSettings(Settings):
    curve: tuple[ErrorPoint, ...] = Field((), description="Points of the curve; the variance is linear between them.")
    forecast: SeriesFile = Field(SeriesFile(), description="Past forecasts of wind or net load, to estimate the curve.")
    actual: SeriesFile = Field(SeriesFile(), description="What happened.")
    forecast_lead: Duration = Field(float(HOUR_S), description="How far ahead those forecasts were issued.")
    scale: float = Field(1.0, ge=0, description="Multiplies the curve.")

    @model_validator(mode="after")
    def _one_source(self) -> Self:
        if (self.forecast.file is None) != (self.actual.file is None):
            raise ValueError("give both forecast.file and actual.file, or neither")
        if self.curve and self.forecast.file:
            raise ValueError("has both a curve and series to estimate one from; remove either")
        for near, far in pairwise(sorted(self.curve, key=lambda point: point.lead)):
            if near.lead == far.lead or near.std_mw > far.std_mw:
                raise ValueError(
                    f"curve has {near.std_mw:g} MW at {format_duration(near.lead)} and {far.std_mw:g} MW at "
                    f"{format_duration(far.lead)}; give each lead once, and no smaller error at a longer one"
                )
        return self


@dataclass(frozen=True)
class ErrorCurve:
    lead_s: FloatArray  # (point,) ascending
    std_mw: FloatArray  # (point,)

    def at(self, leads_s: FloatArray) -> FloatArray:
        return np.sqrt(np.interp(leads_s, self.lead_s, self.std_mw**2))


def error_curve(
    errors: ErrorCurveSettings,
    leads_s: FloatArray,
    interval_s: float,
    sources: Sources,
    assumed: tuple[ErrorPoint, ...] = (),
) -> ErrorCurve:
    """A curve that covers `leads_s`, for the mean power over `interval_s`."""
    if errors.forecast.file:
        return _estimate(errors, leads_s, interval_s, sources)
    points = sorted(errors.curve or assumed, key=lambda point: point.lead)
    if not points[0].lead <= leads_s.min() <= leads_s.max() <= points[-1].lead:
        raise InputError(
            f"errors.curve: covers leads of {format_duration(points[0].lead)} to {format_duration(points[-1].lead)}; "
            f"give one from {format_duration(leads_s.min())} to {format_duration(leads_s.max())}"
        )
    if not errors.curve:
        sources.notes.append("The forecast-error curve is assumed; the paper only draws its own.")
    std_mw = errors.scale * np.array([point.std_mw for point in points])
    return ErrorCurve(np.array([point.lead for point in points]), std_mw)


def _estimate(errors: ErrorCurveSettings, leads_s: FloatArray, interval_s: float, sources: Sources) -> ErrorCurve:
    # Read as load, which may have either sign: net load and wind are both welcome.
    forecast, actual = read_series(errors.forecast, "load"), read_series(errors.actual, "load")
    if (forecast.zone is None) != (actual.zone is None):
        raise InputError(f"{forecast.name} and {actual.name}: only one has a time zone; give both a timezone")
    step_s = math.gcd(forecast.step_s, actual.step_s)
    start, end = max(forecast.start, actual.start), min(forecast.end, actual.end)
    if end <= start:
        raise InputError(f"{forecast.name} and {actual.name}: have no time in common; give series of the same period")

    def shared(series: Series) -> FloatArray:
        offsets_s = np.arange((start - series.start).total_seconds(), (end - series.start).total_seconds(), step_s)
        return series.values[:, 0].take((offsets_s // series.step_s).astype(np.int64))

    shown = [lead_s for lead_s in SHOWN_LEADS_S if leads_s.min() < lead_s < leads_s.max()]
    all_leads_s = np.unique([*leads_s, *shown])
    try:
        std_mw = estimate_error_curve(
            shared(actual),
            shared(forecast),
            forecast_lead=int(errors.forecast_lead // step_s),
            leads=np.ceil(all_leads_s / step_s).astype(np.int64),
            interval=math.ceil(interval_s / step_s),
            steps_per_day=max(DAY_S // step_s, 1),
        )
    except InputError as error:
        raise InputError(f"{forecast.name} and {actual.name}: {error}") from error
    sources.notes.append(
        f"The forecast-error curve is estimated from {forecast.name} and {actual.name}, {start:%Y-%m-%d} to "
        f"{end:%Y-%m-%d}, taking forecasts to be issued {format_duration(errors.forecast_lead)} ahead."
    )
    for series in (forecast, actual):
        sources.notes.extend(series.notes)
        sources.repairs.extend(series.repairs)
        sources.checksums[series.name] = series.checksum
    return ErrorCurve(all_leads_s, errors.scale * std_mw)
