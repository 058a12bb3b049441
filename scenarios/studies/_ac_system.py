"""The AC network, demand and batteries of the studies that use AC optimal power flow."""

import math
from dataclasses import dataclass, replace
from fractions import Fraction
from typing import Any, Self

import numpy as np
from pydantic import Field, ValidationInfo, field_validator, model_validator

from ...core.arrays import ComplexArray, FloatArray
from ...core.battery import Batteries
from ...core.errors import InputError
from ...core.settings import Efficiency, Settings, Share
from ...core.timeaxis import DAY_S, HOUR_S, TimeAxis
from ...dispatch.areas.network import AcNetwork, read_grid
from ...grids.dc import dc_grid
from ...grids.formats.pandapower.sources import read_network
from ._inputs import Sources, load_system
from ._settings import StudyGenerator, StudyGrid, StudyLoad, StudyTime, StudyWind, SystemStudy

LONGEST_HORIZON = 288


class AcTime(StudyTime):
    days: float = Field(1.0, gt=0, le=366, description="How many days; it may be a fraction.")  # type: ignore[assignment]


class AcGridSettings(Settings):
    """The network, with a cost for each generator."""

    network: str = Field(description='A file, "pypower:case57" or anything else that `grid.feeder` takes.')
    ratings: bool = Field(True, description="Whether the network's own ratings limit the currents.")
    vm_min_pu: float | None = Field(None, gt=0, description="Replaces the lower voltage limit of every bus.")
    vm_max_pu: float | None = Field(None, gt=0, lt=2, description="Replaces the upper voltage limit of every bus.")
    cost_per_mwh: float | None = Field(None, description="For generators and external grids that have no cost.")

    @model_validator(mode="after")
    def _ordered(self) -> Self:
        if (self.vm_min_pu or 0) >= (self.vm_max_pu or 2):
            raise ValueError("vm_min_pu is not below vm_max_pu; swap or correct them")
        return self

    @field_validator("network")
    @classmethod
    def _from_the_studys_folder(cls, spec: str, info: ValidationInfo) -> str | None:
        return StudyGrid.model_validate({"network": spec}, context=info.context).network


class AcStorage(Settings):
    """Equal batteries, one at each of `buses`."""

    buses: tuple[int, ...] = Field((), description="Where the batteries are. By default there are none.")
    capacity_mwh: float = Field(10.0, gt=0, description="Of each.")
    max_p_mw: float = Field(30.0, gt=0, description="The highest power of each, either way.")
    charge_efficiency: Efficiency = Field(0.95, description="The share of the power drawn that is stored.")
    discharge_efficiency: Efficiency = Field(0.95, description="The share of the energy released that is delivered.")
    self_discharge_per_h: float = Field(0.0, ge=0, lt=1, description="The share of the stored energy lost in an hour.")
    standby_per_h: Share = Field(0.0, description="The share of the capacity lost in an hour, whatever is stored.")
    min_soc: float = Field(0.0, ge=0, lt=1, description="The share of the capacity that stays in the battery.")
    initial_soc: Share | None = Field(None, description="The share stored at the start. By default `min_soc`.")

    @model_validator(mode="after")
    def _possible(self) -> Self:
        if len(set(self.buses)) < len(self.buses):
            raise ValueError("buses names a bus twice; a bus has one battery")
        if self.initial_soc is not None and self.initial_soc < self.min_soc:
            raise ValueError("initial_soc is below min_soc; raise it or leave it out")
        if not self.can_replace(self.standby_per_h):
            raise ValueError("standby_per_h loses more than max_p_mw can put back; lower it")
        return self

    def can_replace(self, loss_per_h: float) -> bool:
        return loss_per_h * self.capacity_mwh < self.charge_efficiency * self.max_p_mw

    def batteries(self) -> Batteries:
        def each(value: float) -> FloatArray:
            return np.full(len(self.buses), value)

        return Batteries(
            bus=np.array(self.buses, np.int64),
            capacity_mwh=each(self.capacity_mwh),
            max_p_mw=each(self.max_p_mw),
            charge_efficiency=each(self.charge_efficiency),
            discharge_efficiency=each(self.discharge_efficiency),
            self_discharge_per_h=each(self.self_discharge_per_h),
            wear_cost_per_mwh=each(0.0),
            initial_mwh=each(self.capacity_mwh * (self.initial_soc or self.min_soc)),
        )


class AcStudy(Settings):
    """A study of generators and batteries that serve load less wind over an AC network."""

    time: AcTime = Field(AcTime(), description="The time to study.")
    grid: AcGridSettings = Field(description="The network.")
    load: StudyLoad = Field(StudyLoad(), description="The load.")
    wind: StudyWind = Field(StudyWind(), description="The wind.")
    storage: AcStorage = Field(AcStorage(), description="The batteries.")
    horizons: tuple[int, ...] = Field((1, 3, 6, 9), min_length=1, description="The steps that a plan looks ahead.")

    @field_validator("horizons")
    @classmethod
    def _ascending(cls, horizons: tuple[int, ...]) -> tuple[int, ...]:
        if min(horizons) < 1 or max(horizons) > LONGEST_HORIZON:
            raise ValueError(f"a horizon is a number of steps, from 1 to {LONGEST_HORIZON}")
        return tuple(sorted(set(horizons)))

    def named_buses(self) -> dict[str, tuple[int, ...]]:
        return {"wind.buses": self.wind.buses, "storage.buses": self.storage.buses}


@dataclass(frozen=True)
class AcSystem:
    network: AcNetwork
    axis: TimeAxis
    demand: ComplexArray  # (row, bus) in per unit; rows after the axis serve the last horizons
    load_mw: FloatArray  # (step,)
    wind_mw: FloatArray  # (step,)
    sources: Sources


def load_ac_system(study: AcStudy) -> AcSystem:
    if study.wind.forecast_column is not None:
        raise InputError("wind.forecast_column: this study knows its future exactly; leave the key out")
    source = read_network(study.grid.network)
    network = _network(study, source.net)
    steps = math.ceil(study.time.days * DAY_S / study.time.step - 1e-6) or 1
    # Profiles are scaled over whole days, so that a short run is the beginning of a long one.
    days = Fraction(steps * int(study.time.step), DAY_S)
    time = study.time.model_copy(update={"days": days if study.load.file or study.wind.file else math.ceil(days)})
    buses = dc_grid(source.net, study.grid.network)
    unused = (StudyGenerator(bus=int(buses.bus[0])),)  # only the load and the wind are taken from the DC system
    series = SystemStudy.model_construct(time=time, generators=unused, load=study.load, wind=study.wind)
    system = load_system(series, buses)
    system.sources.notes[:0] = source.notes
    system.sources.checksums[study.grid.network] = source.checksum
    if study.load.values_mw is not None and not study.load.file:
        steps = system.axis.steps

    at, base_mva = network.locate(system.grid.bus, "grid.network"), network.grid.base_mva
    load, wind = (np.zeros((system.axis.steps, len(network.load))) for _ in range(2))
    np.add.at(load.T, at, system.load_mw.T / base_mva)
    np.add.at(wind.T, at, np.outer(system.wind_share, system.wind_mw) / base_mva)
    # Each bus keeps its power factor; one with reactive load alone follows the total.
    stated = network.load.real
    overall = load.sum(axis=1, keepdims=True) / (stated.sum() or 1.0)
    scale = np.where(stated != 0, load / np.where(stated != 0, stated, 1.0), overall)
    demand = load - wind + 1j * scale * network.load.imag + network.other_demand
    limits = network.grid.buses
    system.sources.notes += [
        "Forecasts are perfect, wind is never curtailed, and each load keeps its power factor.",
        f"The widest voltage limits are {limits.vm_min[at].min():g} and {limits.vm_max[at].max():g} pu. "
        f"Powers in per unit are on {base_mva:g} MVA.",
    ]
    axis = replace(system.axis, steps=steps)
    return AcSystem(network, axis, demand, system.load_mw.sum(axis=1)[:steps], system.wind_mw[:steps], system.sources)


def _network(study: AcStudy, net: Any) -> AcNetwork:
    settings, storage = study.grid, study.storage
    for column, limit in (("min_vm_pu", settings.vm_min_pu), ("max_vm_pu", settings.vm_max_pu)):
        if limit is not None:
            net.bus[column] = limit
    network = read_grid(net, settings.network, study.time.step / HOUR_S, settings.cost_per_mwh)
    network.check(study.named_buses())
    network = network.with_batteries(storage.batteries())
    grid = replace(network.grid, standby_share=storage.standby_per_h, min_share=storage.min_soc)
    if not settings.ratings:
        grid = replace(grid, ends=replace(grid.ends, max_current=np.full(len(grid.ends.near), np.inf)))
    return replace(network, grid=grid)
