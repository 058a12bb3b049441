"""One area's receding-horizon controller, with what it does when the areas do not agree in time."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Literal, TypeAlias

import numpy as np

from ...core.arrays import BoolArray, ComplexArray, FloatArray, IntArray
from .decomposition import Area, Method, Negotiation, negotiate
from .grid import AcGrid
from .model import AreaOutlook, Model
from .newton import Iterate, NewtonSolution, Options

Source: TypeAlias = Literal["agreed", "earlier plan", "hold"]

CAUTIOUS = 0.4  # of a fixed damping after it fails: Baker's 0.1 after 0.25
RETREAT_PU = 0.01  # optimal voltages lie on a limit, so an area without a plan backs away by up to this much


@dataclass(frozen=True)
class Setpoints:
    """One step's orders for a grid or an area, in per unit."""

    generation: FloatArray  # (generator,)
    voltage: ComplexArray  # (own bus,) as planned; generators hold the magnitudes at their buses
    storage: FloatArray  # (battery,) charging is positive

    def part(self, grid: AcGrid, owned: BoolArray) -> "Setpoints":
        """Those of a whole grid's orders that concern some buses."""
        generators, batteries = owned[grid.generators.at], owned[grid.battery_at]
        return Setpoints(self.generation[generators], self.voltage[owned], self.storage[batteries])


def setpoints(model: Model, unknowns: FloatArray, step: int = 0) -> Setpoints:
    p, voltage, angle, charge, discharge = (
        unknowns[model.index[kind][step]] for kind in ("p", "voltage", "angle", "charge", "discharge")
    )
    return Setpoints(p, (voltage * np.exp(1j * angle))[model.grid.buses.owned], charge - discharge)


def joined_setpoints(grid: AcGrid, area_of: IntArray, parts: Sequence[Setpoints]) -> Setpoints:
    """The orders of all areas as those of the whole grid."""
    generators, buses, batteries = (
        np.argsort(np.argsort(areas, kind="stable"))
        for areas in (area_of[grid.generators.at], area_of, area_of[grid.battery_at])
    )
    return Setpoints(
        np.concatenate([part.generation for part in parts])[generators],
        np.concatenate([part.voltage for part in parts])[buses],
        np.concatenate([part.storage for part in parts])[batteries],
    )


def negotiate_twice(
    area: Area, outlook: AreaOutlook, method: Method, options: Options, start: Iterate | None
) -> Negotiation:
    """If the first attempt fails, try again: with shorter steps if they are fixed, and otherwise from a cold start."""
    first = yield from negotiate(area, outlook, method, options, start)
    if first.converged:
        return first
    if options.damping is not None:
        options = replace(options, damping=CAUTIOUS * options.damping)
    elif start is None:
        return first
    else:
        start = None
    second = yield from negotiate(area, outlook, method, options, start)
    return replace(second, residuals=np.r_[first.residuals[:-1], second.residuals])


class Operator:
    """Holds one area's model and its last agreed plan.

    Without a new plan it follows the last one. Once that has run out it rests its batteries, backs its voltages away
    from their limits and covers changes in its own demand with its own generators, which keeps its export where the
    others expect it.
    """

    def __init__(self, area: Area, method: Method, options: Options, in_force: Setpoints, demand: float) -> None:
        self.area, self.method, self.options = area, method, options
        self._plan: Iterate | None = None
        self._age = 0  # steps since the plan's first
        self._last, self._last_demand = in_force, demand

    def adopt(self, solution: NewtonSolution) -> None:
        """Take a plan that begins with the coming step and was agreed beforehand."""
        if solution.converged:
            self._plan, self._age = solution.point, -1

    def negotiate(self, outlook: AreaOutlook) -> Negotiation:
        horizon = self.area.model.horizon
        start = None if self._plan is None else self._plan.shifted(horizon, self._age + 1)
        return negotiate_twice(self.area, outlook, self.method, self.options, start)

    def act(self, outlook: AreaOutlook, solution: NewtonSolution | None) -> tuple[Setpoints, Source]:
        """The orders for the coming step. `solution` is None if the deadline came first."""
        model, demand = self.area.model, float(outlook.demand[0].real.sum())
        self._age += 1
        source: Source = "earlier plan"
        if solution is not None and solution.converged:
            self._plan, self._age, source = solution.point, 0, "agreed"
        if self._plan is None or self._age >= model.horizon:
            return self._hold(demand), "hold"
        self._last, self._last_demand = setpoints(model, self._plan.unknowns, self._age), demand
        return self._last, source

    def _hold(self, demand: float) -> Setpoints:
        grid, last = self.area.model.grid, self._last
        resting = grid.standby_mw / grid.batteries.charge_efficiency / grid.base_mva
        change = demand - self._last_demand + resting.sum() - last.storage.sum()
        limit = grid.generators.p_max if change > 0 else grid.generators.p_min
        room = np.abs(limit - last.generation)
        if np.isinf(room).any():
            room = np.isinf(room) * abs(change)
        moved = np.sign(change) * room * min(1.0, abs(change) / max(room.sum(), 1e-12))
        magnitude, own = np.abs(last.voltage), grid.buses.owned
        above, below = (grid.buses.vm_max[own] - magnitude).min(), (magnitude - grid.buses.vm_min[own]).min()
        retreat = np.clip((above - below) / 2, -RETREAT_PU, RETREAT_PU)
        return Setpoints(last.generation + moved, last.voltage * (1 + retreat / magnitude), resting)
