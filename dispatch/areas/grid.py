"""A network with its generators and batteries in per unit, and the part of it that one area knows."""

from dataclasses import dataclass, fields, replace
from typing import Any, TypeVar

import numpy as np

from ...core.arrays import BoolArray, ComplexArray, FloatArray, IntArray
from ...core.battery import Batteries


@dataclass(frozen=True)
class AcBuses:
    """Every array has the axis (bus,)."""

    name: IntArray  # pandapower index
    shunt: ComplexArray
    vm_min: FloatArray
    vm_max: FloatArray
    fixed_angle: FloatArray  # radians at a reference bus, NaN elsewhere
    start: ComplexArray  # the voltages of a power flow
    owned: BoolArray  # False at the far end of a tie line, where nothing but the name is known


@dataclass(frozen=True)
class Ends:
    """Two for each branch: the current into it is y_self·V[near] + y_mutual·V[far]. The axis is (end,)."""

    name: IntArray
    near: IntArray  # position in Buses
    far: IntArray
    y_self: ComplexArray
    y_mutual: ComplexArray
    max_current: FloatArray  # infinite if unrated


@dataclass(frozen=True)
class AcGenerators:
    """Every array has the axis (generator,)."""

    at: IntArray  # position in Buses
    p_min: FloatArray
    p_max: FloatArray
    q_min: FloatArray
    q_max: FloatArray
    cost: FloatArray  # (generator, 3): per hour, per MWh and per MW²h
    start: ComplexArray  # the output in a power flow


Table = TypeVar("Table", AcBuses, Ends, AcGenerators)


def _take(table: Table, rows: BoolArray, **changes: Any) -> Table:
    return replace(table, **{field.name: getattr(table, field.name)[rows] for field in fields(table)} | changes)


@dataclass(frozen=True)
class AcGrid:
    """What the optimal power flow needs to know, apart from the demand."""

    base_mva: float
    step_h: float
    buses: AcBuses
    ends: Ends
    generators: AcGenerators
    batteries: Batteries  # in MW and MWh
    battery_at: IntArray  # (battery,) position in Buses
    standby_share: float = 0.0  # of a battery's capacity lost each hour whatever it holds, as in Baker's (7.12)
    min_share: float = 0.0  # of a battery's capacity that plans leave in it

    @property
    def standby_mw(self) -> FloatArray:
        return self.standby_share * self.batteries.capacity_mwh

    def generation_cost(self, p: FloatArray) -> FloatArray:
        """The cost of one step at the outputs `p` (..., generator)."""
        constant, linear, quadratic = self.generators.cost.T
        p_mw = p * self.base_mva
        return np.asarray(self.step_h * (constant + p_mw * (linear + quadratic * p_mw)).sum(axis=-1))

    def marginal_price(self, p: FloatArray) -> float:
        """Per MWh at the outputs `p` (generator,): the mean marginal cost of those that are off their limits."""
        generators = self.generators
        marginal = generators.cost[:, 1] + 2 * generators.cost[:, 2] * p * self.base_mva
        free = (p > generators.p_min + 1e-4) & (p < generators.p_max - 1e-4)
        return float(marginal[free].mean() if free.any() else marginal.mean())

    def part(self, owned: BoolArray) -> "AcGrid":
        """What the operator of some buses knows: its own equipment, its tie lines and the names of their far ends."""
        ends = owned[self.ends.near] | owned[self.ends.far]
        known = owned.copy()
        known[self.ends.near[ends]] = True
        position = np.cumsum(known) - 1
        generators, batteries = owned[self.generators.at], owned[self.battery_at]

        def own(values: Any, otherwise: float) -> Any:
            return np.where(owned, values, otherwise)[known]

        buses = self.buses
        return replace(
            self,
            buses=AcBuses(
                name=buses.name[known],
                shunt=own(buses.shunt, 0.0),
                vm_min=own(buses.vm_min, -np.inf),
                vm_max=own(buses.vm_max, np.inf),
                fixed_angle=own(buses.fixed_angle, np.nan),
                start=own(buses.start, 1.0),
                owned=owned[known],
            ),
            ends=_take(self.ends, ends, near=position[self.ends.near[ends]], far=position[self.ends.far[ends]]),
            generators=_take(self.generators, generators, at=position[self.generators.at[generators]]),
            batteries=self.batteries.take(np.flatnonzero(batteries)),
            battery_at=position[self.battery_at[batteries]],
        )
