"""A pandapower network as the optimal power flow sees it, with pandapower's own admittances."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ...core.arrays import ComplexArray, FloatArray, IntArray
from ...core.battery import Batteries
from ...core.errors import InputError
from ...core.wording import listing, spans
from ...grids.formats.pandapower.operating_point import operating_point, unit_names
from .grid import AcBuses, AcGenerators, AcGrid, Ends

_OUT_OF_REACH = 50  # a limit of this many times the whole load stands for no limit


@dataclass(frozen=True)
class AcNetwork:
    """A grid, the demand that its file states, and where its pandapower elements went."""

    grid: AcGrid
    load: ComplexArray  # (bus,) in per unit
    other_demand: ComplexArray  # (bus,) static generators, wards and the like, which keep their values
    position: dict[int, int]  # of each supplied pandapower bus in grid.buses; closed switches fuse buses
    generator_elements: tuple[tuple[str, int], ...]  # table and index

    def locate(self, buses: list[int] | IntArray, key: str) -> IntArray:
        """Positions of pandapower buses, which the setting `key` names."""
        self.check({key: buses})
        return np.array([self.position[bus] for bus in buses], dtype=np.int64)

    def check(self, named: Mapping[str, Iterable[int]]) -> None:
        """Refuse, all at once, the settings that name a bus which is missing or unsupplied."""
        unknown = {key: set(buses) - self.position.keys() for key, buses in named.items()}
        faults = [
            f"{key}: the network has no supplied {listing('bus', buses)}; choose from {spans(self.position)}"
            for key, buses in unknown.items()
            if buses
        ]
        if faults:
            raise InputError(*faults)

    def with_batteries(self, batteries: Batteries) -> "AcNetwork":
        at = self.locate(batteries.bus, "storage.buses")
        return replace(self, grid=replace(self.grid, batteries=batteries, battery_at=at))


def read_grid(net: Any, origin: str, step_h: float, cost_per_mwh: float | None = None) -> AcNetwork:
    """Convert a network. External grids, generators and controllable static generators are dispatched by cost.

    `cost_per_mwh` serves for those that have none.
    """
    point = operating_point(net, origin, cost_per_mwh)
    units, solved, branches = point.units, point.buses, point.ends
    size_mva = max(float(np.abs(solved.load_mva).sum()), float(np.abs(solved.demand_mva).sum())) or point.nominal_mva
    base_mva = 10.0 ** math.ceil(math.log10(size_mva / 20))  # tolerances then mean the same on any network

    def limit(column: str, sign: float) -> FloatArray:
        values = units[column].to_numpy(float, na_value=np.nan)
        return np.where(np.abs(values) <= _OUT_OF_REACH * size_mva, values, sign * np.inf) / base_mva

    generators = AcGenerators(
        at=np.array([point.position[bus] for bus in units.bus], dtype=np.int64),
        p_min=limit("min_p_mw", -1),
        p_max=limit("max_p_mw", 1),
        q_min=limit("min_q_mvar", -1),
        q_max=limit("max_q_mvar", 1),
        cost=units[["cp0_eur", "cp1_eur_per_mw", "cp2_eur_per_mw2"]].fillna(0.0).to_numpy(float),
        start=(units.p_mw + 1j * units.q_mvar).to_numpy() / base_mva,
    )
    bounds, owned = (solved.vm_min_pu, solved.vm_max_pu), np.ones(len(solved.name), bool)
    buses = AcBuses(solved.name, solved.shunt_mva / base_mva, *bounds, solved.fixed_angle, solved.voltage, owned)
    rated = (branches.rating_mva > 0) & (branches.rating_mva < _OUT_OF_REACH * size_mva)
    admittances = branches.y_self / base_mva, branches.y_mutual / base_mva
    max_current = np.where(rated, branches.rating_mva / base_mva, np.inf)
    ends = Ends(np.arange(len(rated)), branches.near, branches.far, *admittances, max_current)
    crossed = (generators.p_min > generators.p_max) | (generators.q_min > generators.q_max)
    narrow = buses.name[buses.vm_min > buses.vm_max]
    if names := unit_names(units[crossed]) + ([listing("bus", narrow)] if len(narrow) else []):
        raise InputError(f"{origin}: {', '.join(names)}: a lower limit is above the upper one; correct it")
    none = np.zeros(0, np.int64)
    grid = AcGrid(base_mva, step_h, buses, ends, generators, Batteries(none, *np.zeros((7, 0))), none)
    elements = tuple(zip(units.table, map(int, units.element), strict=True))
    other_mva = solved.demand_mva - solved.load_mva
    return AcNetwork(grid, solved.load_mva / base_mva, other_mva / base_mva, point.position, elements)
