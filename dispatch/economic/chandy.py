"""One generator, one load and one battery, in closed form.

Chandy, Low, Topcu and Xu, A Simple Optimal Power Flow Model with Energy Storage, Theorem 1, for the battery costs
h(b) = α·(B − b) and hᵀ(b) = α_T·(B − b). As in the paper, powers are energies for each step.
"""

from dataclasses import dataclass

import numpy as np

from ...core.arrays import FloatArray
from ...core.errors import InputError
from ...core.wording import listing


@dataclass(frozen=True)
class SingleBus:
    demand_mwh: FloatArray  # (step,) d
    curvature: FloatArray  # (step,) γ: generating g costs ½·γ·g²
    capacity_mwh: float  # B
    initial_mwh: float  # b(0)
    level_cost: float  # α
    terminal_cost: float = 0.0  # α_T


@dataclass(frozen=True)
class ClosedForm:
    generation_mwh: FloatArray  # (step,)
    energy_mwh: FloatArray  # (step,) at the step's end
    cost: float
    full: tuple[int, int] | None  # the first and last step that end with a full battery; None in the theorem's case 1


def broken_assumptions(problem: SingleBus) -> list[str]:
    """Why Theorem 1 does not apply, if it does not. A0 asks for α_T > 0, but the proof only needs α + α_T > 0."""
    faults = []
    for name, values in (("demand", problem.demand_mwh), ("the quadratic cost", problem.curvature)):
        if (values <= 0).any():
            faults.append(f"A0: {name} is not above zero at {listing('step', np.flatnonzero(values <= 0))}")
    if problem.level_cost <= 0 or problem.terminal_cost < 0:
        faults.append("A0: the level cost must be above zero, and the terminal cost not below it")
    fall = -np.diff(problem.curvature * problem.demand_mwh)
    if len(steep := np.flatnonzero(fall >= problem.level_cost)):
        faults.append(
            f"A1: the marginal cost of meeting demand falls by up to {fall.max():.4g} in a step, which is not less "
            f"than a step's level cost of {problem.level_cost:.4g}, after {listing('step', steep)}"
        )
    if not 0 < problem.initial_mwh < problem.capacity_mwh:
        faults.append("the battery must start neither empty nor full")
    return faults


def closed_form(problem: SingleBus) -> ClosedForm:
    """Theorem 1. It says that the times l and m exist; they are found here from the conditions for optimality."""
    if faults := broken_assumptions(problem):
        raise InputError(*(f"Theorem 1 does not apply: {fault}" for fault in faults))
    demand, capacity, initial = problem.demand_mwh, problem.capacity_mwh, problem.initial_mwh
    steps, response = len(demand), 1 / problem.curvature
    nominal = (problem.level_cost * np.arange(steps, 0, -1) + problem.terminal_cost) * response  # (21)

    def draining(first: int, stored_mwh: float) -> FloatArray:
        """The nominal generation from a step on, raised just enough for the battery to last."""
        lacking_mwh = max((demand - nominal)[first:].sum() - stored_mwh, 0.0)
        return np.asarray(nominal[first:] + response[first:] * lacking_mwh / response[first:].sum())

    generation, full = draining(0, initial), None
    if (initial + np.cumsum(generation - demand)).max() > capacity:
        # The battery fills at the step that needs the deepest cut in the marginal cost to keep it from overflowing,
        cuts = (initial - capacity + np.cumsum(nominal - demand)) / np.cumsum(response)
        filled = int(cuts.argmax()) + 1  # l
        # and stays full until the last phase would begin by discharging it.
        drains = next((m for m in range(filled, steps) if draining(m, capacity)[0] <= demand[m]), steps)
        charging = (nominal - cuts.max() * response)[:filled]
        generation = np.concatenate(
            [charging, demand[filled:drains], draining(drains, capacity) if drains < steps else []]
        )
        full = filled - 1, drains - 1
    energy = initial + np.cumsum(generation - demand)
    room = capacity - energy
    cost = problem.curvature @ generation**2 / 2 + problem.level_cost * room.sum() + problem.terminal_cost * room[-1]
    return ClosedForm(generation, energy, float(cost), full)
