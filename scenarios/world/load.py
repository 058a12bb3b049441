"""The load at each place: from meters, from a pool of customers, or from the feeder's own profiles."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from ...core.arrays import BoolArray, FloatArray, IntArray
from ...core.errors import InputError
from ...core.streams import stream
from ...grids.feeder import Devices, Feeder
from ...grids.placement import draw_customers, mean_daily_peak
from ...series import simbench
from ...series.source import counted
from ..schema import LoadSettings
from .meters import Meters, MeterShares, match_meters
from .places import Places
from .record import InputRecord
from .shapes import own_shapes

DEFAULT_POWER_FACTOR = 0.95


@dataclass(frozen=True)
class Power:
    """Series at some places, each of which appears once."""

    place: IntArray  # (site,) ascending
    p_mw: FloatArray  # (row, site)
    q_mvar: FloatArray  # (row, site)


def by_place(shapes: FloatArray, shape: IntArray, size: FloatArray, place: IntArray) -> FloatArray:
    """Sum devices, each a multiple of one column of `shapes`, into (row, place in ascending order)."""
    places, site = np.unique(place, return_inverse=True)
    weights = sparse.csr_array((size, (shape, site)), shape=(shapes.shape[1], len(places)))
    return np.asarray(shapes @ weights)


def follows_own_shapes(shape: str, loads: Devices) -> bool:
    shaped_mw = sum(abs(p_mw) for p_mw, own in zip(loads.p_mw, loads.shapes, strict=True) if own)
    return shape == "own" or (shape == "auto" and shaped_mw > np.abs(loads.p_mw).sum() / 2)


def build_load(
    settings: LoadSettings, meters: Meters | None, feeder: Feeder, places: Places, seed: int, record: InputRecord
) -> Power:
    """The load before `multiplier`, whose reactive power follows the feeder's unless a power factor is given."""
    loads, shares = feeder.loads, match_meters(settings, meters.names, feeder, places, record) if meters else None
    if meters and shares:
        return _metered(settings, meters, shares, loads, places, record)
    if not loads.p_mw.any():
        raise InputError("the feeder has no load in service; give load.file a column for each bus that has load")
    if meters is None and feeder.simbench_scenario is not None and settings.shape in ("auto", "own"):
        return _own_profiles(settings, loads, places, feeder.simbench_scenario, record)
    if meters is None and (settings.shape == "constant" or follows_own_shapes(settings.shape, loads)):
        return _as_stated(settings, loads, places, record)
    return _pooled(settings, meters, loads, places, seed, record)


def _ratings(
    loads: Devices, places: Places, at: IntArray, which: BoolArray | bool = True
) -> tuple[FloatArray, FloatArray]:
    """The sums of P and of Q at each of the places `at`, which ascend."""
    keep = np.isin(places.loads, at) & which
    site = np.searchsorted(at, places.loads[keep])
    p_mw, q_mvar = (np.bincount(site, power[keep], len(at)).astype(float) for power in (loads.p_mw, loads.q_mvar))
    return p_mw, q_mvar


def _reactive_ratio(settings: LoadSettings, p_mw: FloatArray, q_mvar: FloatArray) -> FloatArray:
    ratio = np.full(len(p_mw), np.tan(np.arccos(settings.power_factor or DEFAULT_POWER_FACTOR)))
    return ratio if settings.power_factor else np.divide(q_mvar, p_mw, out=ratio, where=p_mw > 0)


def _to_daily_peak(
    p_mw: FloatArray, peak_mw: FloatArray, places: Places, at: IntArray, record: InputRecord
) -> FloatArray:
    found_mw = mean_daily_peak(p_mw[record.sizing], record.axis.steps_per_day)
    if (idle := (found_mw <= 0) & (peak_mw > 0)).any():
        raise InputError(f'the meters at {places.listing(at[idle])} show no load to scale; set load.scale = "none"')
    record.notes.append("Each bus's load is scaled so that its mean daily peak is its load in the feeder.")
    return p_mw * np.divide(peak_mw, found_mw, out=np.zeros(len(at)), where=peak_mw > 0)


def _pooled(
    settings: LoadSettings, meters: Meters | None, loads: Devices, places: Places, seed: int, record: InputRecord
) -> Power:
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
    at = np.unique(places.loads)
    varying = (np.array(loads.profiles) != "constant") & (loads.p_mw > 0)
    peak_mw, peak_mvar = _ratings(loads, places, at, varying)
    counts = draw_customers(pool_mw[record.sizing], peak_mw, record.axis.steps_per_day, stream(seed, "customers"))
    p_mw = pool_mw @ (counts.T * (peak_mw > 0))
    if settings.scale != "none":
        p_mw = _to_daily_peak(p_mw, peak_mw, places, at, record)
    fixed_mw, fixed_mvar = _ratings(loads, places, at, ~varying)
    if (negative := loads.p_mw < 0).any():
        record.notes.append(f"Negative loads stay constant, at {places.listing(places.loads[negative])}.")
    return Power(at, p_mw + fixed_mw, p_mw * _reactive_ratio(settings, peak_mw, peak_mvar) + fixed_mvar)


def _own_profiles(settings: LoadSettings, loads: Devices, places: Places, scenario: int, record: InputRecord) -> Power:
    names, shape = np.unique(loads.profiles, return_inverse=True)
    named = names != "constant"

    def total(suffix: str, size: FloatArray) -> FloatArray:
        shapes = np.ones((record.rows.steps, len(names)))
        shapes[:, named] = record.simbench([f"{name}_{suffix}" for name in names[named]], scenario)
        return by_place(shapes, shape, size, places.loads)

    record.notes.append("Loads follow the SimBench grid's own profiles.")
    return _scaled(settings, loads, places, total("pload", loads.p_mw), lambda: total("qload", loads.q_mvar), record)


def _as_stated(settings: LoadSettings, loads: Devices, places: Places, record: InputRecord) -> Power:
    """Constant, or by the circuit's own load shapes."""
    constant = settings.shape == "constant"
    if not (constant or any(loads.shapes)):
        raise InputError('shape is "own", but no load of the feeder has a shape; choose "customers" or "constant"')
    p, q, shape = own_shapes([None] * len(loads) if constant else loads.shapes, record)
    if constant:
        record.notes.append("Every load stays at its value in the feeder.")
    else:
        record.notes.append(f"Loads follow the circuit's own shapes, by the clock of {record.zone} from 1 January.")
        if without := loads.shapes.count(None):
            record.notes.append(f"Constant, for want of a shape: {counted(without, 'load')}.")
    p_size, q_size = loads.sizes(not constant)
    p_mw = by_place(p, shape, p_size, places.loads)
    return _scaled(settings, loads, places, p_mw, lambda: by_place(q, shape, q_size, places.loads), record)


def _scaled(
    settings: LoadSettings,
    loads: Devices,
    places: Places,
    p_mw: FloatArray,
    own_mvar: Callable[[], FloatArray],
    record: InputRecord,
) -> Power:
    """The feeder's own series, unless the scenario scales them or gives a power factor."""
    at = np.unique(places.loads)
    rated = _ratings(loads, places, at)
    if settings.scale == "feeder":
        p_mw = _to_daily_peak(p_mw, rated[0], places, at, record)
    if settings.power_factor or settings.scale == "feeder":
        return Power(at, p_mw, p_mw * _reactive_ratio(settings, *rated))
    return Power(at, p_mw, own_mvar())


def _metered(
    settings: LoadSettings, meters: Meters, shares: MeterShares, loads: Devices, places: Places, record: InputRecord
) -> Power:
    at, p_mw = np.unique(shares.place), by_place(meters.p_mw, shares.meter, shares.share, shares.place)
    rated_mw, rated_mvar = _ratings(loads, places, at)
    if settings.scale == "feeder":
        if (rated_mw <= 0).any():
            unrated = places.listing(at[rated_mw <= 0])
            raise InputError(f'the feeder has no load at {unrated} to scale to; set load.scale = "none"')
        p_mw = _to_daily_peak(p_mw, rated_mw, places, at, record)
    elif (
        rated_mw.sum() > 0 and not 0.02 < (share := np.abs(p_mw[record.sizing]).sum(axis=1).max() / rated_mw.sum()) < 20
    ):
        record.notes.append(f"The meters peak at {share:.2g} times the feeder's load at their buses; check load.unit.")
    if len(unmetered := np.setdiff1d(places.loads, at)):
        record.notes.append(f"The feeder's load is left out where the file has no meter: {places.listing(unmetered)}.")
    if not settings.power_factor:
        record.notes.append(f"Meters take the power factor of the feeder's load, or else {DEFAULT_POWER_FACTOR}.")
    return Power(at, p_mw, p_mw * _reactive_ratio(settings, rated_mw, rated_mvar))
