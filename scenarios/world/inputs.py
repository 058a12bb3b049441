"""From a scenario to the world that it describes."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path
from typing import Any, NoReturn

import numpy as np
import pandas as pd

from ...core.arrays import FloatArray, IntArray
from ...core.documents import to_document
from ...core.errors import InputError
from ...core.wording import listing, spans
from ...grids.feeder import Feeder, split_network
from ...grids.formats.pandapower.sources import names_a_file, read_network
from ...series.prices import modelled_price, tariff_price
from ...series.zones import find_zone
from ...sim.world import World
from ..schema import GridSettings, PriceSettings, Scenario
from .load import Meters, Power, build_load
from .record import InputRecord, fingerprint
from .resources import Resource, Sites, added_generation, build_batteries, existing_generation, file_shape

MAX_VALUES = 200_000_000  # steps × metered buses; a year of quarter hours at 5,000 buses fits
_VALUES_AT_ONCE = 100_000  # they stay in the processor's cache, and no large temporary is needed
_RESOURCES: tuple[Resource, ...] = ("solar", "wind")


@dataclass(frozen=True)
class Inputs:
    """A world and its provenance. Worlds on the same grid share one network object, which nothing may change."""

    world: World
    notes: tuple[str, ...]  # assumptions, alignments, sources and credits
    repairs: tuple[str, ...]
    checksums: dict[str, str]
    currency: str | None = None  # if a price file states one


@lru_cache(maxsize=4)
def _feeder(
    spec: str, _fingerprint: str, source_vm_pu: float | None, loading_percent: float | None
) -> tuple[Feeder, str]:
    source = read_network(spec)
    if source_vm_pu is not None:
        source.net.ext_grid["vm_pu"] = source_vm_pu
        source.net.gen.loc[source.net.gen.slack.astype(bool), "vm_pu"] = source_vm_pu
    for table in ("line", "trafo", "trafo3w") if loading_percent is not None else ():
        source.net[table]["max_loading_percent"] = loading_percent
    return split_network(source), source.checksum


def read_feeder(grid: GridSettings) -> tuple[Feeder, str]:
    """The feeder and its checksum. Runs in one process read it once."""
    version = fingerprint(Path(grid.feeder)) if names_a_file(grid.feeder) else ""
    return _feeder(grid.feeder, version, grid.source_vm_pu, grid.max_loading_percent)


def prepare(scenario: Scenario, origin: str = "") -> Inputs:
    """Read a scenario's feeder and series, and place its equipment. Raises all faults at once, each under `origin`."""
    axis, grid = scenario.axis, scenario.grid
    record = InputRecord(axis, axis.steps_in(scenario.forecast.history), find_zone(scenario.timezone))
    feeder, meters, price, shapes = None, None, None, dict[str, FloatArray]()
    with record.collecting("grid.feeder"):
        feeder, record.checksums["feeder"] = read_feeder(grid)
        record.notes += feeder.notes
        record.faults += bus_faults(to_document(scenario), grid.feeder, feeder)
        _check_size(feeder, record)
    if scenario.load.file:
        with record.collecting("load.file"):
            series, values = record.read(scenario.load, "load")
            meters = Meters(tuple(series.columns), values)
    for kind in _RESOURCES:
        if getattr(scenario, kind).file:
            with record.collecting(f"{kind}.file"):
                shapes[kind] = file_shape(getattr(scenario, kind), kind, record)
    with record.collecting("price.file"):
        price = _price(scenario.price, record)
    if feeder is None or (scenario.load.file and meters is None) or _too_large(feeder, record):
        _refuse(record, origin)
    world = _world(scenario, feeder, meters, shapes, price, record)
    if world is None:
        _refuse(record, origin)
    notes, repairs = (tuple(dict.fromkeys(lines)) for lines in (record.notes, record.repairs))
    return Inputs(world, notes, repairs, record.checksums, record.currency)


def _refuse(record: InputRecord, origin: str) -> NoReturn:
    raise InputError(*(f"{origin}: {fault}" if origin else fault for fault in record.faults))


def _too_large(feeder: Feeder, record: InputRecord) -> bool:
    return len(np.union1d(feeder.loads.bus, feeder.generators.bus)) * record.rows.steps > MAX_VALUES


def _check_size(feeder: Feeder, record: InputRecord) -> None:
    if _too_large(feeder, record):
        raise InputError(
            f"its metered buses times {record.rows.steps:,} steps are over the limit of {MAX_VALUES:,} values; "
            "take fewer time.days or a longer time.step"
        )


def bus_faults(document: Mapping[str, Any], spec: str, feeder: Feeder) -> Iterator[str]:
    """The buses that a scenario's document names and the feeder lacks. The document may have other faults."""
    name, buses = Path(spec).name, feeder.network.bus.index
    for key, bus in named_buses(document):
        if bus not in buses:
            yield f"{key}: feeder {name} has no bus {bus} (its buses are {spans(buses)})"
        elif bus not in feeder.supplied and ".units" in key:
            yield f"{key}: bus {bus} of feeder {name} is out of service or cut off from every source; choose another"


def named_buses(value: object, key: str = "") -> Iterator[tuple[str, int]]:
    """Every value of a key `bus` or `buses` in a document, with its dotted key."""
    if isinstance(value, Mapping):
        for name, item in value.items():
            if name != "filter":  # whose keys are a user's column names
                yield from named_buses(item, f"{key}.{name}".lstrip("."))
    elif isinstance(value, list):
        for number, item in enumerate(value):
            yield from named_buses(item, key if key.endswith(".buses") else f"{key}[{number}]")
    elif type(value) is int and key.endswith((".bus", ".buses")):
        yield key, value


def _price(settings: PriceSettings, record: InputRecord) -> FloatArray:
    if settings.file:
        series, values = record.read(settings, "price")
        record.currency = series.currency
        return np.asarray(pd.Series(values[:, 0]).bfill())  # only the history can have gaps, and nothing is paid there
    if settings.tariff:
        record.notes.append(f"The price is a time-of-use tariff, by the clock of {record.zone}.")
        return tariff_price(settings.tariff, record.rows, record.zone)
    record.notes.append("The price is modelled, not a market's: a supply curve on SimBench's regional net demand.")
    record.credit_simbench()
    return modelled_price(record.rows, record.zone).copy()


def _limits(grid: GridSettings, buses: pd.DataFrame, record: InputRecord) -> tuple[FloatArray, FloatArray]:
    bounds = []
    for key, column in (("vm_min_pu", "min_vm_pu"), ("vm_max_pu", "max_vm_pu")):
        values = np.full(len(buses), getattr(grid, key))
        own = np.asarray(buses.get(column, values), dtype=float)
        own = np.where((own > 0) & (own < 2), own, values)  # pandapower writes 0 and 2 for "none"
        if grid.own_limits:
            values = own
        elif (own != values).any():
            record.notes.append("The network has voltage limits of its own, which grid.own_limits = true would apply.")
        for limit in grid.limits:
            if getattr(limit, key) is not None and limit.bus in buses.index:
                values[buses.index.get_loc(limit.bus)] = getattr(limit, key)
        bounds.append(values)
    if (crossed := bounds[0] > bounds[1]).any():
        raise InputError(f"vm_min_pu is above vm_max_pu at {listing('bus', buses.index[crossed])}; give both")
    return bounds[0], bounds[1]


def _world(
    scenario: Scenario,
    feeder: Feeder,
    meters: Meters | None,
    shapes: dict[str, FloatArray],
    price: FloatArray | None,
    record: InputRecord,
) -> World | None:
    """Place everything on the feeder. None if there are faults, which are then in the record."""
    load, added = None, []
    with record.collecting("grid.limits"):
        vm_min_pu, vm_max_pu = _limits(scenario.grid, feeder.network.bus, record)
    with record.collecting("load"):
        load = build_load(scenario.load, meters, feeder, scenario.seed, record)
    if load is None:
        return None
    multiplier = scenario.load.multiplier
    sites = Sites(load.bus, load.p_mw[record.sizing].mean(axis=0) * multiplier, scenario.seed)
    existing = existing_generation(feeder, shapes, record)
    for kind in _RESOURCES:
        with record.collecting(f"{kind}.penetration"):
            added.append(added_generation(getattr(scenario, kind), kind, shapes, sites, record))
    with record.collecting("storage"):
        batteries = build_batteries(scenario, feeder, sites, record)
    if record.faults or price is None:
        return None

    nodes = np.unique(np.concatenate([load.bus, existing.bus, batteries.bus, *(power.bus for power in added)]))
    load_mw, load_mvar = (_spread(nodes, [load], name, multiplier) for name in ("p_mw", "q_mvar"))
    load_mvar[:, np.searchsorted(nodes, existing.bus)] -= existing.q_mvar
    known = slice(record.unknown_rows, None)
    history_steps = record.history_steps - record.unknown_rows
    if record.unknown_rows:
        days = history_steps / record.axis.steps_per_day
        record.notes.append(f"The files give forecasters {days:.3g} days of history; a later time.start gives more.")
    return World(
        axis=record.axis,
        history_steps=history_steps,
        network=feeder.network,
        vm_min_pu=vm_min_pu,
        vm_max_pu=vm_max_pu,
        node_bus=nodes,
        load_mw=load_mw[known],
        load_mvar=load_mvar[known],
        generation_mw=_spread(nodes, [*added, existing], "p_mw")[known],
        added_solar_mw=_spread(nodes, added, "p_mw")[known],
        price=price[known],
        batteries=batteries,
        load_voltage_shares=_voltage_shares(nodes, feeder),
    )


def _spread(nodes: IntArray, powers: list[Power], name: str, factor: float = 1.0) -> FloatArray:
    total = np.zeros((len(powers[0].p_mw), len(nodes)))
    rows = max(_VALUES_AT_ONCE // max(len(nodes), 1), 1)
    for power in powers:
        columns, values = np.searchsorted(nodes, power.bus), getattr(power, name)
        for first in range(0, len(total), rows):
            total[first : first + rows, columns] += factor * values[first : first + rows]
    return total


def _voltage_shares(nodes: IntArray, feeder: Feeder) -> FloatArray | None:
    """The mean of the loads at each node, weighted by their size."""
    loads, kept = feeder.loads, np.isin(feeder.loads.bus, nodes)
    if not feeder.voltage_shares[:, kept].any():
        return None
    node, sizes = np.searchsorted(nodes, loads.bus[kept]), np.abs([loads.p_mw, loads.p_mw, loads.q_mvar, loads.q_mvar])
    parts, totals = (
        np.array([np.bincount(node, row[kept], len(nodes)) for row in values])
        for values in (feeder.voltage_shares * sizes, sizes)
    )
    shares: FloatArray = np.divide(parts, totals, out=np.zeros_like(parts), where=totals > 0)
    return shares
