"""Why a dispatch has no solution, in words that name the step and the limit."""

from collections.abc import Callable, Mapping
from dataclasses import replace

import numpy as np

from ...core.battery import Batteries
from ...core.errors import InputError
from .problem import Candidates, Dispatch, Family, Problem
from .program import InfeasibleError, UnboundedError
from .solving import NO_STORAGE, dispatch

# One family at a time, so that the blame is not shared out; the power balance gives way only when nothing else helps.
TRIALS: tuple[Mapping[Family, float], ...] = (
    {"line": 1.0},
    {"margin": 1.0},
    {"ramp": 1.0},
    {"balance": 1000.0, "line": 1.0, "ramp": 1.0, "margin": 1.0},
    {"final": 1000.0, "balance": 1.0, "line": 1.0, "ramp": 1.0, "margin": 1.0},
)
UNBOUNDED = "generators: the cost falls without limit, since some can buy and sell without end; give them limits"


def checked_dispatch(problem: Problem, storage: Batteries | Candidates, name_step: Callable[[int], str]) -> Dispatch:
    """As `dispatch`, but a problem without a solution is an InputError that says why."""
    try:
        return dispatch(problem, storage)
    except InfeasibleError as error:
        raise InputError(explain(problem, storage, name_step)) from error
    except UnboundedError as error:
        raise InputError(UNBOUNDED) from error


def explain(problem: Problem, storage: Batteries | Candidates, name_step: Callable[[int], str]) -> str:
    """The limit that has to give way most, when as little as possible gives way."""
    free = np.zeros(len(problem.generators))
    costless = replace(
        problem,
        generators=replace(problem.generators, cost_quadratic=free, cost_linear=free),
        reserve_cost=None if problem.reserve_cost is None else free + 1e-6,
        level_cost=0.0,
        terminal_cost=0.0,
    )
    if isinstance(storage, Candidates) and storage is not NO_STORAGE:
        storage = replace(storage, energy_cost=1e-6, power_cost=1e-6)
    for penalties in TRIALS:
        try:
            excess = dispatch(replace(costless, penalties=penalties), storage).excess
        except InfeasibleError:
            continue
        for family, amounts in excess.items():
            if np.abs(amounts).max(initial=0.0) > 1e-5:
                step, element = map(int, np.unravel_index(np.abs(amounts).argmax(), amounts.shape))
                return f"{name_step(step)}: {_describe(problem, family, step, element, amounts[step, element])}"
    return f"{name_step(0)}: the limits are only just out of reach; loosen the generators' or the lines' a little"


def _describe(problem: Problem, family: Family, step: int, element: int, amount: float) -> str:
    grid, units, by = problem.grid, problem.generators, f"{abs(amount):.4g}"
    if family == "line":
        return (
            f"{grid.branch[element]} (bus {grid.from_bus[element]} to {grid.to_bus[element]}) would have to exceed "
            f"its limit of {grid.limit_mw[element]:.4g} MW by {by} MW; raise the limit or lower the load"
        )
    if family == "ramp":
        return (
            f"the generators cannot follow the demand: {units.name[element]} would have to exceed its ramp limit of "
            f"{units.ramp_mw_per_h[element]:.4g} MW/h by {abs(amount) / problem.step_h:.4g} MW/h; raise the ramp limits"
        )
    if family == "margin":
        return f"storage and reserves fall {by} MWh short of the chance constraint; lower beta or the wind"
    if family == "final":
        return f"the storage ends {by} MWh from the level that it must return to; raise its power"
    here = grid.island == element
    inside = here[grid.positions(units.bus)]
    where = f" in the island of bus {grid.bus[here][0]}" if grid.island.max() else ""
    demand = f"demand less wind{where} is {problem.demand_mw[step, here].sum():.5g} MW"
    if amount < 0:
        limit = f"above the generators' capacity of {units.max_p_mw[inside].sum():.5g} MW"
        return f"{demand}, {limit}, and no storage makes up for it; add generation or lower the load"
    limit = f"below the generators' lowest output of {units.min_p_mw[inside].sum():.5g} MW"
    return f"{demand}, {limit}, and no storage takes the rest; lower min_p_mw or set wind.curtail = true"
