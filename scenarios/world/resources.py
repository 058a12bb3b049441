"""Solar, wind and batteries: those that the feeder has, and those that the scenario adds."""

from dataclasses import dataclass
from typing import Literal, TypeAlias

import numpy as np

from ...core.arrays import FloatArray, IntArray
from ...core.battery import Batteries
from ...core.errors import InputError
from ...core.streams import stream
from ...core.wording import listing
from ...grids.feeder import Feeder
from ...grids.placement import allot, installation_count
from ...series import simbench
from ...series.source import counted
from ..schema import Scenario, SolarSettings, StorageSettings, WindSettings
from .load import Power, by_bus
from .record import InputRecord

Resource: TypeAlias = Literal["solar", "wind"]

PROFILES: dict[str, str] = {"solar": "PV5", "wind": "WP4"}  # one for the whole feeder, which shares its weather


@dataclass(frozen=True)
class Sites:
    """The buses that have load, among which Algorithm 7 draws."""

    bus: IntArray  # (site,)
    mean_load_mw: FloatArray  # (site,)
    seed: int

    def count(self, penetration: float) -> int:
        return installation_count(penetration, int((self.mean_load_mw > 0).sum()))

    def share_out(self, per_mean_load: float, count: int, purpose: str) -> tuple[IntArray, FloatArray]:
        """The chosen buses and their parts of a total, which is a multiple of the feeder's mean load."""
        if per_mean_load == 0:
            return self.bus[:0], np.zeros(0)
        if self.mean_load_mw.sum() <= 0:
            raise InputError("is a share of the mean load, which is not positive; set it to 0, or list units")
        shares = allot(self.mean_load_mw, count, stream(self.seed, "placement", purpose))
        return self.bus[shares > 0], shares[shares > 0] * per_mean_load * self.mean_load_mw.sum()


def file_shape(settings: SolarSettings | WindSettings, kind: Resource, record: InputRecord) -> FloatArray:
    """A file's output on the rows, as a share of its highest value."""
    series, values = record.read(settings, kind)
    if not np.nanmax(series.values) > 0:
        raise InputError(f"{settings.file}: shows no output; check {kind}.column")
    if (values < 0).any():
        record.repairs.append(f"{series.name}: set {counted(int((values < 0).sum()), 'step')} of negative output to 0.")
    shape: FloatArray = np.maximum(values[:, 0], 0) / np.nanmax(series.values)
    if kind == "solar":
        _check_noon(series.name, shape[record.history_steps :], record)
    return shape


def _check_noon(name: str, shape: FloatArray, record: InputRecord) -> None:
    """Stamps in UTC that do not say so, or a plant on another continent, put the sun at the wrong hour."""
    clock = record.axis.times.tz_convert(record.zone)
    hours = np.asarray(clock.hour + clock.minute / 60) + record.axis.step_h / 2
    noon_min = round(np.angle(shape @ np.exp(2j * np.pi * hours / 24)) / (2 * np.pi) * 1440) % 1440
    if record.axis.steps >= record.axis.steps_per_day and shape.any() and not 10 <= noon_min / 60 <= 15.5:
        record.notes.append(
            f"{name}: its output is centred on {noon_min // 60:02}:{noon_min % 60:02} by the feeder's clock "
            f"({record.zone}), which is far from noon; check solar.timezone and time.timezone."
        )


def _shape(kind: str, files: dict[str, FloatArray], record: InputRecord) -> FloatArray:
    if kind in files:
        return files[kind]
    record.notes.append(f"The shape of {kind} output is SimBench's {PROFILES[kind]}, the same at every bus.")
    return np.maximum(record.simbench([PROFILES[kind]])[:, 0], 0) / simbench.peak(PROFILES[kind])


def existing_generation(feeder: Feeder, files: dict[str, FloatArray], record: InputRecord) -> Power:
    """The feeder's static generators, at a constant power factor."""
    generators = feeder.generators
    names, shape = np.unique(np.array(generators.profiles, dtype=str), return_inverse=True)
    shapes = np.ones((record.rows.steps, len(names)))
    own = {}
    for column, name in enumerate(map(str, names)):
        replaced = {"PV": "solar", "WP": "wind"}.get(name[:2], "")
        total_mw = generators.p_mw[shape == column].sum()
        if name == "constant":
            record.notes.append(f"The feeder's {total_mw:.3g} MW of generation that is not solar or wind is constant.")
        elif name in PROFILES:
            shapes[:, column] = _shape(name, files, record)
            record.notes.append(f"The feeder's own {name} peaks at {total_mw:.3g} MW.")
        elif replaced in files:
            shapes[:, column] = files[replaced] * simbench.peak(name)
        else:
            own[column] = name
    if own:
        shapes[:, list(own)] = record.simbench(list(own.values()), feeder.simbench_scenario or 0)
        record.notes.append("The feeder's generators follow their SimBench profiles.")
    p_mw, q_mvar = (by_bus(shapes, shape, size, generators.bus) for size in (generators.p_mw, generators.q_mvar))
    return Power(np.unique(generators.bus), p_mw, q_mvar)


def added_generation(
    settings: SolarSettings | WindSettings,
    kind: Resource,
    files: dict[str, FloatArray],
    sites: Sites,
    record: InputRecord,
) -> Power:
    """Listed plants, or else Algorithm 7's, at unity power factor."""
    if settings.units is None:
        bus, size_mw = sites.share_out(settings.penetration, sites.count(settings.penetration), kind)
    else:
        bus = np.array([unit.bus for unit in settings.units], dtype=np.int64)
        size_mw = np.array([unit.peak_mw for unit in settings.units])
    shape = _shape(kind, files, record) if len(bus) else np.zeros(record.rows.steps)
    if len(bus):
        if settings.units is None:
            if shape[record.sizing].mean() <= 0:
                raise InputError(f"cannot be met, since there is no {kind} output in the run; set it to 0")
            size_mw = size_mw / shape[record.sizing].mean()
        record.notes.append(f"Added {kind}: {size_mw.sum():.3g} MW at its peak, at {listing('bus', set(bus))}.")
    p_mw = by_bus(shape[:, None], np.zeros_like(bus), size_mw, bus)
    return Power(np.unique(bus), p_mw, np.broadcast_to(0.0, p_mw.shape))


def _added_batteries(scenario: Scenario, sites: Sites) -> FloatArray:
    """(battery, 6): bus, capacity, power, initial energy and the two efficiencies; NaN takes the fleet's value."""
    storage = scenario.storage
    if storage.units is not None:
        keys = ("bus", "capacity_mwh", "max_p_mw", "initial_mwh", "charge_efficiency", "discharge_efficiency")
        return np.array([[getattr(unit, key) for key in keys] for unit in storage.units], dtype=float).reshape(-1, 6)
    if (storage.count or 0) > (available := int((sites.mean_load_mw > 0).sum())):
        raise InputError(f"count is {storage.count}, but only {available} buses have load; lower it")
    with_solar = scenario.solar.penetration if scenario.solar.units is None else 0
    count = storage.count or sites.count(with_solar or storage.penetration)
    bus, capacity_mwh = sites.share_out(storage.penetration * 24, count, "solar")
    return np.column_stack([bus, capacity_mwh, np.full((len(bus), 4), np.nan)])


def build_batteries(scenario: Scenario, feeder: Feeder, sites: Sites, record: InputRecord) -> Batteries:
    """One battery a bus: several at a bus act as one, with the sum of their capacities and powers."""
    storage, table = scenario.storage, _added_batteries(scenario, sites)
    if len(table):
        record.notes.append(f"Added storage: {table[:, 1].sum():.3g} MWh at {listing('bus', table[:, 0])}.")
    if len(feeder.storage):
        fate = "controlled with the scenario's efficiencies" if storage.existing else "left out"
        record.notes.append(f"The feeder's own {feeder.storage.capacity_mwh.sum():.3g} MWh of storage is {fate}.")
        if storage.existing:
            own = np.column_stack([feeder.storage.to_numpy(float), np.full((len(feeder.storage), 2), np.nan)])
            table = np.vstack([table, own])
    return _fleet(table, storage, record.axis.step_h)


def _fleet(table: FloatArray, storage: StorageSettings, step_h: float) -> Batteries:
    bus, capacity_mwh, max_p_mw, initial_mwh, charge, discharge = table.T
    charge = np.nan_to_num(charge, nan=storage.charge_efficiency)
    discharge = np.nan_to_num(discharge, nan=storage.discharge_efficiency)
    # No rate limit: the power that fills an empty battery in one step, with room for what leaks meanwhile.
    hours = storage.hours or step_h * charge * (1 - storage.self_discharge_per_h) ** step_h
    max_p_mw = np.where(np.isnan(max_p_mw), capacity_mwh / hours, max_p_mw)
    initial_mwh = np.where(np.isnan(initial_mwh), capacity_mwh * storage.initial_soc, initial_mwh)
    buses, first, site = np.unique(bus.astype(np.int64), return_index=True, return_inverse=True)
    return Batteries(
        bus=buses,
        capacity_mwh=np.bincount(site, capacity_mwh).astype(float),
        max_p_mw=np.bincount(site, max_p_mw).astype(float),
        charge_efficiency=charge[first],
        discharge_efficiency=discharge[first],
        self_discharge_per_h=np.full(len(buses), storage.self_discharge_per_h),
        wear_cost_per_mwh=np.full(len(buses), storage.wear_cost_per_mwh),
        initial_mwh=np.bincount(site, initial_mwh).astype(float),
    )
