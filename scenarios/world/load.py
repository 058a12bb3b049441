"""The load at each bus: from meters, from a pool of customers, or from the feeder's own profiles."""

import re
from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from ...core.arrays import BoolArray, FloatArray, IntArray
from ...core.errors import InputError
from ...core.streams import stream
from ...core.wording import listing, spans
from ...grids.feeder import Devices, Feeder
from ...grids.placement import draw_customers, mean_daily_peak
from ...series import simbench
from ...series.source import counted
from ..schema import LoadSettings
from .record import InputRecord

DEFAULT_POWER_FACTOR = 0.95


@dataclass(frozen=True)
class Power:
    """Series at some buses, each of which appears once."""

    bus: IntArray  # (site,) ascending
    p_mw: FloatArray  # (row, site)
    q_mvar: FloatArray  # (row, site)


@dataclass(frozen=True)
class Meters:
    names: tuple[str, ...]
    p_mw: FloatArray  # (row, meter)


def by_bus(shapes: FloatArray, shape: IntArray, size: FloatArray, bus: IntArray) -> FloatArray:
    """Sum devices, each a multiple of one column of `shapes`, into (row, bus in ascending order)."""
    buses, site = np.unique(bus, return_inverse=True)
    weights = sparse.csr_array((size, (shape, site)), shape=(shapes.shape[1], len(buses)))
    return np.asarray(shapes @ weights)


def build_load(settings: LoadSettings, meters: Meters | None, feeder: Feeder, seed: int, record: InputRecord) -> Power:
    """The load before `multiplier`, whose reactive power follows the feeder's unless a power factor is given."""
    buses = _match_meters(settings, meters.names, feeder, record) if meters else None
    if meters and buses is not None:
        return _metered(settings, meters, buses, feeder, record)
    if not feeder.loads.p_mw.any():
        raise InputError("the feeder has no load in service; give load.file a column for each bus that has load")
    if meters is None and feeder.simbench_scenario is not None:
        return _own_profiles(settings, feeder, feeder.simbench_scenario, record)
    return _pooled(settings, meters, feeder.loads, seed, record)


def _ratings(loads: Devices, buses: IntArray, which: BoolArray | bool = True) -> tuple[FloatArray, FloatArray]:
    """The sums of P and of Q at each of `buses`, which ascend."""
    keep = np.isin(loads.bus, buses) & which
    site = np.searchsorted(buses, loads.bus[keep])
    p_mw, q_mvar = (np.bincount(site, power[keep], len(buses)).astype(float) for power in (loads.p_mw, loads.q_mvar))
    return p_mw, q_mvar


def _reactive_ratio(settings: LoadSettings, p_mw: FloatArray, q_mvar: FloatArray) -> FloatArray:
    ratio = np.full(len(p_mw), np.tan(np.arccos(settings.power_factor or DEFAULT_POWER_FACTOR)))
    return ratio if settings.power_factor else np.divide(q_mvar, p_mw, out=ratio, where=p_mw > 0)


def _to_daily_peak(p_mw: FloatArray, peak_mw: FloatArray, buses: IntArray, record: InputRecord) -> FloatArray:
    found_mw = mean_daily_peak(p_mw[record.sizing], record.axis.steps_per_day)
    if (idle := (found_mw <= 0) & (peak_mw > 0)).any():
        raise InputError(f'the meters at {listing("bus", buses[idle])} show no load to scale; set load.scale = "none"')
    record.notes.append("Each bus's load is scaled so that its mean daily peak is its load in the feeder.")
    return p_mw * np.divide(peak_mw, found_mw, out=np.zeros(len(buses)), where=peak_mw > 0)


def _pooled(settings: LoadSettings, meters: Meters | None, loads: Devices, seed: int, record: InputRecord) -> Power:
    """Anderson's load placement. Motors and loads without positive power stay constant."""
    pool_mw = meters.p_mw if meters else simbench.households(record.rows, record.zone)
    pool = (
        f"the load file's {counted(len(meters.names), 'meter')}"
        if meters
        else "55 SimBench households (five, shifted by weeks)"
    )
    record.notes.append(f"Customers are drawn at random for each bus from {pool}.")
    if meters is None:
        record.credit_simbench()
    elif not (drawing := pool_mw[record.sizing].max(axis=0) > 0).all():
        pool_mw = pool_mw[:, drawing]
        record.notes.append(f"{(~drawing).sum()} meters draw no power during the run, and are left out of the pool.")
    if not pool_mw.size or pool_mw[record.sizing].mean() <= 0:
        raise InputError("the meters draw no energy during the run; check load.column and time.start")
    buses = np.unique(loads.bus)
    varying = (np.array(loads.profiles) != "constant") & (loads.p_mw > 0)
    peak_mw, peak_mvar = _ratings(loads, buses, varying)
    counts = draw_customers(pool_mw[record.sizing], peak_mw, record.axis.steps_per_day, stream(seed, "customers"))
    p_mw = pool_mw @ (counts.T * (peak_mw > 0))
    if settings.scale != "none":
        p_mw = _to_daily_peak(p_mw, peak_mw, buses, record)
    fixed_mw, fixed_mvar = _ratings(loads, buses, ~varying)
    if (negative := loads.p_mw < 0).any():
        record.notes.append(f"Negative loads stay constant, at {listing('bus', set(loads.bus[negative]))}.")
    return Power(buses, p_mw + fixed_mw, p_mw * _reactive_ratio(settings, peak_mw, peak_mvar) + fixed_mvar)


def _own_profiles(settings: LoadSettings, feeder: Feeder, scenario: int, record: InputRecord) -> Power:
    loads, buses = feeder.loads, np.unique(feeder.loads.bus)
    names, shape = np.unique(loads.profiles, return_inverse=True)
    named = names != "constant"

    def total(suffix: str, size: FloatArray) -> FloatArray:
        shapes = np.ones((record.rows.steps, len(names)))
        shapes[:, named] = record.simbench([f"{name}_{suffix}" for name in names[named]], scenario)
        return by_bus(shapes, shape, size, loads.bus)

    record.notes.append("Loads follow the SimBench grid's own profiles.")
    p_mw, rated = total("pload", loads.p_mw), _ratings(loads, buses)
    if settings.scale == "feeder":
        p_mw = _to_daily_peak(p_mw, rated[0], buses, record)
    if settings.power_factor or settings.scale == "feeder":
        return Power(buses, p_mw, p_mw * _reactive_ratio(settings, *rated))
    return Power(buses, p_mw, total("qload", loads.q_mvar))


def _metered(settings: LoadSettings, meters: Meters, meter_bus: IntArray, feeder: Feeder, record: InputRecord) -> Power:
    if dead := set(meter_bus.tolist()) - feeder.supplied:
        raise InputError(f"the file has load at {listing('bus', dead)}, without supply; list the others in load.column")
    buses = np.unique(meter_bus)
    p_mw = by_bus(meters.p_mw, np.arange(len(meter_bus)), np.ones(len(meter_bus)), meter_bus)
    rated_mw, rated_mvar = _ratings(feeder.loads, buses)
    if settings.scale == "feeder":
        if (rated_mw <= 0).any():
            unrated = listing("bus", buses[rated_mw <= 0])
            raise InputError(f'the feeder has no load at {unrated} to scale to; set load.scale = "none"')
        p_mw = _to_daily_peak(p_mw, rated_mw, buses, record)
    elif (
        rated_mw.sum() > 0 and not 0.02 < (share := np.abs(p_mw[record.sizing]).sum(axis=1).max() / rated_mw.sum()) < 20
    ):
        record.notes.append(f"The meters peak at {share:.2g} times the feeder's load at their buses; check load.unit.")
    if unmetered := set(feeder.loads.bus.tolist()) - set(buses.tolist()):
        record.notes.append(f"The feeder's load is left out where the file has no meter: {listing('bus', unmetered)}.")
    if not settings.power_factor:
        record.notes.append(f"Meters take the power factor of the feeder's load, or else {DEFAULT_POWER_FACTOR}.")
    return Power(buses, p_mw, p_mw * _reactive_ratio(settings, rated_mw, rated_mvar))


def _label(name: object) -> str:
    """A name without its letter case, its kind of separator, or a unit after it."""
    bare = re.sub(r"(\s*[\[(]|[\s_]+)[kmg]?wh?[\])]?$", "", str(name).strip().casefold())
    return re.sub(r"[\s_]+", " ", re.sub(r"^(\d+)\.0$", r"\1", bare))


def _lookup(names: Iterable[object], buses: Iterable[int]) -> dict[str, set[int]]:
    found = defaultdict(set)
    for name, bus in zip(names, buses, strict=True):
        found[_label(name)].add(int(bus))
    return dict(found)


def _match_meters(
    settings: LoadSettings, columns: Sequence[str], feeder: Feeder, record: InputRecord
) -> IntArray | None:
    """The bus of each meter, or None if the meters are a pool of customers."""
    if settings.assign == "pool":
        return None
    index, labels = feeder.network.bus.index, [_label(column) for column in columns]
    names = _lookup(feeder.loads.names, feeder.loads.bus) | _lookup(feeder.network.bus["name"], index)
    numbers = [re.fullmatch(r"(?:bus|node)?[ -]?(\d{1,18})", label) for label in labels]
    readings = {
        "index": [{int(number[1])} if number and int(number[1]) in index else set() for number in numbers],
        "name": [names.get(label, set()) for label in labels],
    }
    if settings.assign != "auto":
        ways = [settings.assign]
    else:  # a bare number is an index first, and "Bus 3" a name first
        ways = ["index", "name"] if all(label.isdecimal() for label in labels) else ["name", "index"]
    way = max(ways, key=lambda way: sum(map(bool, readings[way])))
    matches = readings[way]
    if settings.assign == "auto" and settings.scale != "none" and not any(matches):
        record.notes.append("No column of the load file is a bus's index or name, so its meters are a customer pool.")
        return None
    if unknown := [column for column, match in zip(columns, matches, strict=True) if not match]:
        raise InputError(
            f"{settings.file}: {len(unknown)} of {len(columns)} columns, such as {unknown[0]!r}, match no bus by {way} "
            f'(the buses are {spans(index)}); rename them, list the others in load.column, or set load.assign = "pool"'
        )
    if shared := [(column, match) for column, match in zip(columns, matches, strict=True) if len(match) > 1]:
        column, match = shared[0]
        raise InputError(f"{settings.file}: {column!r} is the name of {listing('bus', match)}; head it with an index")
    record.notes.append(f"The load file's columns are matched to buses by {way}.")
    if len(ways) > 1 and all(map(all, readings.values())) and readings["index"] != readings["name"]:
        other = "name" if way == "index" else "index"
        record.notes.append(f'They would match other buses by {other}; if that is meant, set load.assign = "{other}".')
    return np.array([min(match) for match in matches])
