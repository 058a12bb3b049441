"""The power system of a study: its network, generators, load and wind, from SimBench or the user's files."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from datetime import tzinfo
from typing import Any

import numpy as np
import pandas as pd

from ...core.arrays import FloatArray, IntArray
from ...core.errors import InputError
from ...core.timeaxis import DAY_S, TimeAxis
from ...grids.dc import DcGrid, Generators, dc_grid, network_generators, single_bus
from ...grids.formats.pandapower.sources import read_network
from ...series import simbench
from ...series.aligning import align
from ...series.model import Series
from ...series.reading import read_series
from ...series.zones import find_zone
from ._settings import LineLimit, StudyGenerator, StudyGrid, StudyLoad, StudyNetwork, StudyTime, SystemStudy


@dataclass
class Sources:
    """What a report says of where its data came from."""

    notes: list[str] = field(default_factory=list)
    repairs: list[str] = field(default_factory=list)
    checksums: dict[str, str] = field(default_factory=dict)

    def summary(self) -> dict[str, Any]:
        notes, repairs = list(dict.fromkeys(self.notes)), list(dict.fromkeys(self.repairs))
        return {"notes": notes, "repairs": repairs, "checksums": self.checksums}


@dataclass(frozen=True)
class System:
    """Everything that a dispatch needs but the storage."""

    grid: DcGrid
    generators: Generators
    axis: TimeAxis
    zone: tzinfo
    load_mw: FloatArray  # (step, bus)
    wind_mw: FloatArray  # (step,)
    wind_forecast_mw: FloatArray | None  # (step,) if the file has one
    wind_share: FloatArray  # (bus,)
    sources: Sources

    @property
    def dates(self) -> tuple[str, ...]:
        """The local date of each day."""
        mornings = self.axis.times[:: self.axis.steps_per_day] + pd.Timedelta(hours=2)  # clear of a clock change
        return tuple(mornings.tz_convert(self.zone).strftime("%Y-%m-%d"))

    def name_step(self, step: int) -> str:
        return f"step {step} ({self.axis.time_of(step).tz_convert(self.zone):%Y-%m-%d %H:%M})"

    def demand_mw(self, wind_mw: FloatArray | None = None) -> FloatArray:
        """What generators and storage must supply, (step, bus), with the actual wind or another."""
        wind_mw = self.wind_mw if wind_mw is None else wind_mw
        return self.load_mw + self.grid.fixed_mw - np.outer(wind_mw, self.wind_share)

    def with_wind(self, penetration: float) -> "System":
        """The same system with its wind scaled to a share of the load's energy."""
        if penetration and self.wind_mw.sum() <= 0:
            raise InputError("wind: there is no wind on these days to scale; check wind.column and time.start")
        scale = penetration * self.load_mw.sum() / self.wind_mw.sum() if penetration else 0.0
        forecast_mw = None if self.wind_forecast_mw is None else scale * self.wind_forecast_mw
        return replace(self, wind_mw=scale * self.wind_mw, wind_forecast_mw=forecast_mw)


def load_system(study: SystemStudy, grid: DcGrid | None = None) -> System:
    """Read all that the study names. A `grid` that is given takes the place of `grid.network`."""
    sources = Sources()
    grid, generators = load_network(study.grid, study.generators, sources, grid)
    load, wind = study.load, study.wind
    files = {"load": read_series(load, "load", many=True)} if load.file else {}
    if wind.file:
        files["wind"] = read_series(wind, "wind")
    if wind.forecast_column is not None:
        if not wind.file:
            raise InputError("wind.forecast_column: names a column, but there is no wind.file; give one")
        files["forecast"] = read_series(wind.model_copy(update={"column": wind.forecast_column}), "wind")
    axis, zone = time_axis(study.time, list(files.values()))
    if load.values_mw is not None and not load.file:
        axis = replace(axis, steps=len(load.values_mw))
    values = {name: on_axis(series, axis, zone, sources) for name, series in files.items()}

    if load.file:
        load_mw = place_load(values["load"], files["load"], grid)
    else:
        load_mw = np.outer(_whole_load(load, grid, axis, zone, sources), _load_shares(grid))
    if load.peak_mw is not None:
        if (peak_mw := load_mw.sum(axis=1).max()) <= 0:
            raise InputError("load.peak_mw: the load is never above zero, so it cannot be scaled; check load.column")
        load_mw = load_mw * load.peak_mw / peak_mw

    wind_mw = values["wind"][:, 0] if wind.file else np.zeros(axis.steps)
    if not wind.file and wind.penetration:
        wind_mw = _profile(wind.profiles, "Wind", axis, zone, sources)
    weights = np.isin(grid.bus, known_buses(wind.buses, grid, "wind.buses")) if wind.buses else load_mw.sum(axis=0)
    share = weights / weights.sum() if weights.sum() else np.full(len(grid.bus), 1 / len(grid.bus))
    forecast_mw = values["forecast"][:, 0] if "forecast" in values else None
    system = System(grid, generators, axis, zone, load_mw, wind_mw, forecast_mw, share, sources)
    return system if wind.penetration is None else system.with_wind(wind.penetration)


def load_network(
    settings: StudyGrid, listed: Sequence[StudyGenerator], sources: Sources, grid: DcGrid | None = None
) -> tuple[DcGrid, Generators]:
    """The DC model with its limits, and the listed generators or else the network's."""
    generators = None
    if grid is None and settings.network is not None:
        net = _read(settings.network, sources)
        grid = dc_grid(net, settings.network)
        generators = None if listed else network_generators(net, grid, settings.network)
    grid = grid or single_bus()
    generators = generators or _listed_generators(listed, grid)
    if settings.ramp_per_h is not None:
        own = generators.ramp_mw_per_h
        ramp_mw_per_h = np.where(np.isfinite(own), own, settings.ramp_per_h * np.abs(generators.max_p_mw))
        generators = replace(generators, ramp_mw_per_h=ramp_mw_per_h)
    return _limited(grid, settings), generators


def load_grid(settings: StudyNetwork, sources: Sources) -> DcGrid:
    """The DC model with its limits, for a study that dispatches no generators."""
    if settings.network is None:
        return _limited(single_bus(), settings)
    return _limited(dc_grid(_read(settings.network, sources), settings.network), settings)


def _read(network: str, sources: Sources) -> Any:
    source = read_network(network)
    sources.notes.extend(source.notes)
    sources.checksums[network] = source.checksum
    return source.net


def _limited(grid: DcGrid, settings: StudyNetwork) -> DcGrid:
    if not settings.ratings:
        grid = replace(grid, limit_mw=np.full(len(grid.branch), np.inf))
    return with_limits(grid, settings.limits, "grid.limits")


def with_limits(grid: DcGrid, limits: Iterable[LineLimit], key: str) -> DcGrid:
    limit_mw = grid.limit_mw.copy()
    for number, limit in enumerate(limits):
        ends = (limit.from_bus, limit.to_bus)
        between = np.isin(grid.from_bus, ends) & np.isin(grid.to_bus, ends)
        if not between.any():
            near = np.union1d(grid.to_bus[grid.from_bus == ends[0]], grid.from_bus[grid.to_bus == ends[0]])
            cure = f"bus {ends[0]} is joined to {', '.join(map(str, near))}" if len(near) else "check grid.network"
            raise InputError(f"{key}[{number}]: no branch joins buses {ends[0]} and {ends[1]}; {cure}")
        limit_mw[between] = limit.max_p_mw
    return replace(grid, limit_mw=limit_mw)


def known_buses(buses: Iterable[int | None], grid: DcGrid, key: str) -> IntArray:
    """Check that the grid has these buses. With a single bus, none need be named."""
    named = [grid.bus[0] if bus is None and len(grid.bus) == 1 else bus for bus in buses]
    have = f"the network's supplied buses lie between {grid.bus[0]} and {grid.bus[-1]}"
    if len(grid.bus) == 1:
        have = f"the only bus is {grid.bus[0]}; leave the bus out or give grid.network"
    faults = [
        f"{key}: {'a bus is needed' if bus is None else f'there is no bus {bus}'}; {have}"
        for bus in dict.fromkeys(named)
        if bus not in grid.bus
    ]
    if faults:
        raise InputError(*faults)
    return np.array(named, dtype=np.int64)


def time_axis(time: StudyTime, files: Sequence[Series]) -> tuple[TimeAxis, tzinfo]:
    """The study's steps and its local clock."""
    stated = next((series.zone for series in files if series.zone is not None), None)
    zone = stated if stated and not time.timezone else find_zone(time.timezone or simbench.TIMEZONE)

    def on_the_clock(stamp: pd.Timestamp) -> pd.Timestamp:
        return stamp.tz_localize(None) if stamp.tz is None else stamp.tz_convert(zone).tz_localize(None)

    midnights = [on_the_clock(series.start).ceil("D") for series in files if not series.typical]
    start = pd.Timestamp(time.start or max(midnights, default="2016-01-01"))
    if start.tz is None:
        start = start.tz_localize(zone, ambiguous=True, nonexistent="shift_forward")
    step_s = int(time.step)
    return TimeAxis(start.tz_convert("UTC"), step_s, time.days * DAY_S // step_s), zone


def on_axis(series: Series, axis: TimeAxis, zone: tzinfo, sources: Sources) -> FloatArray:
    """A file's values (step, column), with what was done to them recorded in `sources`."""
    aligned = align(series, axis, zone)
    sources.notes.extend((*series.notes, *aligned.notes))
    sources.repairs.extend((*series.repairs, *aligned.repairs))
    sources.checksums[series.name] = series.checksum
    return aligned.values


def _listed_generators(listed: Sequence[StudyGenerator], grid: DcGrid) -> Generators:
    if not listed:
        raise InputError("generators: there are none; list [[generators]], or give a grid.network that has costs")
    names = tuple(unit.name or f"generator {number}" for number, unit in enumerate(listed))
    if len(set(names)) < len(names):
        raise InputError(f"generators: two are called {max(names, key=names.count)!r}; give each its own name")
    columns = {
        key: np.array([np.inf if getattr(unit, key) is None else getattr(unit, key) for unit in listed])
        for key in StudyGenerator.model_fields.keys() - {"name", "bus"}
    }
    return Generators(names, known_buses([unit.bus for unit in listed], grid, "generators.bus"), **columns)


def _profile(names: Sequence[str], what: str, axis: TimeAxis, zone: tzinfo, sources: Sources) -> FloatArray:
    sources.notes.append(f"{what} is {', '.join(names)} of the {simbench.CREDIT}.")
    return np.asarray(simbench.profiles(names, axis, timezone=getattr(zone, "key", simbench.TIMEZONE)).mean(axis=1))


def _whole_load(load: StudyLoad, grid: DcGrid, axis: TimeAxis, zone: tzinfo, sources: Sources) -> FloatArray:
    if load.values_mw is not None:
        return np.array(load.values_mw)
    if load.peak_mw is None and grid.load_mw.sum() <= 0:
        raise InputError("load: has no size; give load.peak_mw, a load.file, or a grid.network that has loads")
    shape = _profile([load.profile], "Load", axis, zone, sources)
    return np.asarray(shape / shape.max() * (load.peak_mw or grid.load_mw.sum()))


def _load_shares(grid: DcGrid) -> FloatArray:
    if len(grid.bus) == 1:
        return np.ones(1)
    if grid.load_mw.sum() <= 0:
        raise InputError("load: the network has no loads to share it among; give a load.file with a column a bus")
    return np.asarray(grid.load_mw / grid.load_mw.sum())


def place_load(values: FloatArray, series: Series, grid: DcGrid) -> FloatArray:
    by_bus = all(column.strip().isdecimal() for column in series.columns)
    if len(grid.bus) == 1 or (len(series.columns) == 1 and not by_bus):
        if len(series.columns) > 1 and not by_bus:
            names = ", ".join(series.columns[:8])
            raise InputError(f"{series.name}: has several columns ({names}); choose the load with load.column")
        return np.outer(values.sum(axis=1), _load_shares(grid))
    if not by_bus:
        raise InputError(f"{series.name}: name each column after its bus, or choose the whole load with load.column")
    load_mw = np.zeros((len(values), len(grid.bus)))
    buses = known_buses(map(int, series.columns), grid, f"{series.name}: columns")
    np.add.at(load_mw.T, grid.positions(buses), values.T)
    return load_mw
