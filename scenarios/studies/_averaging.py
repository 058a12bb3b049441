"""What the two dynamic-programming studies share: the periods over which storage averages a network's net demand."""

from dataclasses import replace

import numpy as np
from pydantic import Field

from ...core.arrays import BoolArray, FloatArray
from ...core.errors import InputError
from ...core.settings import Settings, Share
from ...core.streams import stream
from ...core.timeaxis import TimeAxis
from ...dispatch.dp.problem import Averaging
from ...grids.dc import DcGrid
from ...series import simbench
from ...series.reading import read_series
from ...series.settings import SeriesFile
from ._error_curve import ErrorCurveSettings, error_curve
from ._inputs import Sources, known_buses, load_grid, on_axis, place_load, time_axis
from ._settings import StudyNetwork, StudyTime


class AveragingNetwork(StudyNetwork):
    unrated_mw: float | None = Field(None, ge=0, description="The limit of every branch that has no other.")


class Wind(SeriesFile):
    """Each bus takes a period of its own, drawn at random from this one series."""

    forecast_column: str | None = Field(None, description="The file's forecasts, from which to estimate the error.")
    profile: str = Field("WP4", description="The SimBench farm that serves when no load or wind file is given.")
    peak_mw: float | None = Field(
        None, gt=0, description="Scales the series to this peak. By default a file stays as it is; a profile has 1 MW."
    )
    buses: tuple[int, ...] = Field((), description="The buses that have a wind farm. By default all.")


class Stores(Settings):
    buses: tuple[int, ...] = Field((), description="The buses that have a store, or may have one. By default all.")
    initial_soc: Share = Field(0.0, description="The level at the start of a period, as a share of capacity.")
    max_p_mw: float | None = Field(None, ge=0, description="Each store's power limit. By default none.")
    ramp_mw_per_h: float | None = Field(None, ge=0, description="How fast its power may change. By default freely.")


class Cost(Settings):
    imbalance: float = Field(0.5, gt=0, description="Q₁: per MWh² of a bus's imbalance in a stage.")
    cycling: float = Field(0.01, gt=0, description="Q₂: per MWh² that a store moves in a stage.")
    linear: float = Field(0.0, description="ℓ: per MWh of imbalance, with shortfall positive.")


class AveragingStudy(Settings):
    seed: int = Field(0, ge=0, description="Chooses the periods.")
    stages: int = Field(12, ge=2, le=288, description="The steps of one period.")
    periods: int = Field(1, ge=1, le=1000, description="How many periods are drawn from the days of `time`.")
    time: StudyTime = Field(StudyTime(days=28, step=900), description="The days to draw from, and the step.")
    grid: AveragingNetwork = Field(AveragingNetwork(), description="The network.")
    load: SeriesFile = Field(SeriesFile(), description="Net load, with a column named after each bus.")
    wind: Wind = Field(Wind(), description="The wind.")
    errors: ErrorCurveSettings = Field(
        ErrorCurveSettings(), description="Each varying bus's forecast error. By default that of persistence."
    )
    cost: Cost = Field(Cost(), description="The quadratic cost of operation.")


def draw_periods(study: AveragingStudy, storage: Stores, sources: Sources) -> list[Averaging]:
    """The problems, with no capacity yet. Generation is taken to meet each bus's mean over a period."""
    grid = load_grid(study.grid, sources)
    if study.grid.unrated_mw is not None:
        grid = replace(grid, limit_mw=np.where(np.isinf(grid.limit_mw), study.grid.unrated_mw, grid.limit_mw))
    axis, load_mw, wind_mw = _series(study, grid, sources)
    scale = study.wind.peak_mw / wind_mw.max() if study.wind.peak_mw and wind_mw.max() > 0 else 1.0
    wind_mw, errors = scale * wind_mw, _errors_of(study, scale)
    if axis.steps <= study.stages:
        raise InputError(
            f"stages: {study.stages} do not fit in time.days, which has {axis.steps} steps; raise time.days"
        )
    farms = np.isin(grid.bus, known_buses(study.wind.buses or grid.bus, grid, "wind.buses"))
    std_mwh = _error_std_mw(errors, replace(axis, steps=study.stages), load_mw, wind_mw, farms, sources) * axis.step_h
    store_at = np.unique(grid.positions(known_buses(storage.buses or grid.bus, grid, "storage.buses")))

    rng, stages, buses = stream(study.seed, "periods"), np.arange(study.stages), len(grid.bus)
    none = np.zeros(len(store_at))
    empty = Averaging(
        grid=grid,
        stage_h=axis.step_h,
        demand_mwh=np.zeros((study.stages, buses)),
        error_covariance=std_mwh[:, :, None] ** 2 * np.eye(buses),
        store_at=store_at,
        capacity_mwh=none,
        initial_mwh=none,
        imbalance_weight=study.cost.imbalance * np.eye(buses),
        cycling_weight=study.cost.cycling * np.eye(len(store_at)),
        imbalance_price=study.cost.linear,
        max_p_mw=np.inf if storage.max_p_mw is None else storage.max_p_mw,
        ramp_mw_per_h=np.inf if storage.ramp_mw_per_h is None else storage.ramp_mw_per_h,
    )
    periods = []
    for _ in range(study.periods):
        load_start, *wind_starts = rng.integers(axis.steps - study.stages + 1, size=1 + buses)
        demand_mw = load_mw[load_start + stages] - farms * wind_mw[np.add.outer(stages, wind_starts)]
        periods.append(replace(empty, demand_mwh=(demand_mw - demand_mw.mean(axis=0)) * axis.step_h))
    return periods


def with_capacity(period: Averaging, capacity_mwh: FloatArray | float, storage: Stores) -> Averaging:
    capacity_mwh = np.full(period.stores, capacity_mwh, dtype=float)
    return replace(period, capacity_mwh=capacity_mwh, initial_mwh=storage.initial_soc * capacity_mwh)


def _series(study: AveragingStudy, grid: DcGrid, sources: Sources) -> tuple[TimeAxis, FloatArray, FloatArray]:
    """The axis, the load (step, bus) and the wind (step,)."""
    load = read_series(study.load, "load", many=True) if study.load.file else None
    wind = read_series(study.wind, "wind") if study.wind.file else None
    axis, zone = time_axis(study.time, [series for series in (load, wind) if series])
    load_mw, wind_mw = np.zeros((axis.steps, len(grid.bus))), np.zeros(axis.steps)
    if load:
        load_mw = place_load(on_axis(load, axis, zone, sources), load, grid)
    if wind:
        wind_mw = on_axis(wind, axis, zone, sources)[:, 0]
    elif not load:
        wind_mw = simbench.profiles([study.wind.profile], axis)[:, 0]
        sources.notes.append(f"Wind is {study.wind.profile} of the {simbench.CREDIT}.")
    return axis, load_mw, wind_mw


def _errors_of(study: AveragingStudy, wind_scale: float) -> ErrorCurveSettings:
    """The `errors` table, filled in from the wind's own forecasts if it has any."""
    errors, wind = study.errors, study.wind
    if wind.forecast_column is None:
        return errors
    if not wind.file or errors.curve or errors.forecast.file:
        raise InputError("wind.forecast_column: needs a wind.file, and no curve or series in [errors]")
    forecast = wind.model_copy(update={"column": wind.forecast_column})
    return errors.model_copy(update={"forecast": forecast, "actual": wind, "scale": errors.scale * wind_scale})


def _error_std_mw(
    errors: ErrorCurveSettings,
    period: TimeAxis,
    load_mw: FloatArray,
    wind_mw: FloatArray,
    farms: BoolArray,
    sources: Sources,
) -> FloatArray:
    """(stage, bus), for a forecast made as the period begins. Buses err independently, as in the paper."""
    if errors.curve or errors.forecast.file:
        leads_s = np.arange(period.steps, dtype=float) * period.step_s
        curve = error_curve(errors, leads_s, period.step_s, sources)
        varying = (np.ptp(load_mw, axis=0) > 0) | (farms * np.ptp(wind_mw) > 0)
        return np.outer(curve.at(leads_s), varying)
    scaled = "" if errors.scale == 1 else f", times {errors.scale:g}"
    sources.notes.append(f"The forecast error is that of assuming that nothing changes{scaled}.")
    variance = [
        np.var(load_mw[lag:] - load_mw[:-lag], axis=0) + farms * np.var(wind_mw[lag:] - wind_mw[:-lag])
        for lag in range(1, period.steps + 1)
    ]
    return np.asarray(errors.scale * np.sqrt(variance))
