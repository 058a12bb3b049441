"""A schedule that holds on a feeder whose regulators answer it, found by trying schedules on that feeder.

The program's model has fixed taps and constant powers. Each rehearsal shows by how much the true magnitudes differ from
the model's, and the next program has its limits shifted by that.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from ...core.arrays import BoolArray, FloatArray
from ...grids.limits import Limits
from ...grids.violations import VOLTAGE_TOLERANCE_PU
from .problem import NetworkProblem, Schedule, SoftBounds

_ROUNDS = 30
_PATIENCE = 8  # rounds without a better schedule
_RELAXATIONS = 2
_NUDGE_PU = 2e-4  # added at a step each time that it breaks a limit


@dataclass(frozen=True)
class _Trial:
    broken: BoolArray  # (step,)
    shift: FloatArray  # (step, limit, side) of the true excess beyond the model's
    cost: float


def solve_rehearsed(
    problem: NetworkProblem,
    limits: Limits,
    solve: Callable[[NetworkProblem, FloatArray | None], Schedule],
    rehearse: Callable[[FloatArray], FloatArray],
) -> Schedule:
    """Of the schedules tried, the cheapest among those that break the true `limits` in the fewest steps.

    The problem has one scenario and an interval for each step. `rehearse` gives the true magnitudes (step, limit).
    """
    fleet = problem.batteries
    power_mw = np.zeros((len(problem.hours), len(fleet)))
    idle = _try(problem, limits, power_mw, rehearse)
    shift, strikes = idle.shift, np.zeros(len(power_mw), dtype=np.int64)
    reach_mw, best, best_score = power_mw + fleet.max_p_mw, None, (np.inf, np.inf)
    waited = relaxed = 0
    for _ in range(_ROUNDS):
        bounds = SoftBounds(0 * reach_mw, 0 * reach_mw + fleet.capacity_mwh, -reach_mw, reach_mw)
        schedule = solve(
            replace(problem, shift=shift, bounds=bounds if (reach_mw < fleet.max_p_mw).any() else None), power_mw
        )
        power_mw, trial = schedule.power_mw, _try(problem, limits, schedule.power_mw, rehearse)
        score = float(trial.broken.sum()), trial.cost
        best, best_score, waited = (schedule, score, 0) if score < best_score else (best, best_score, waited + 1)
        curable = trial.broken & ~(idle.broken & (schedule.limit_excess > VOLTAGE_TOLERANCE_PU) & (strikes > 1))
        if waited == _PATIENCE or (not curable.any() and (relaxed == _RELAXATIONS or strikes.any())):
            break
        if not curable.any():  # regulators may have made room that this schedule left unused
            shift, relaxed = trial.shift, relaxed + 1
            continue
        strikes += trial.broken
        at = trial.broken[:, None, None]
        shift = np.where(at, np.maximum(shift, trial.shift) + _NUDGE_PU * strikes[:, None, None], shift)
        # What the batteries break only through a regulator has no slope in the model, so they are held back instead:
        # in that step, and then in more and more of those before it, since a tap stays where it was driven.
        for step in np.flatnonzero(trial.broken & ~idle.broken & (strikes > 1)):
            steps = slice(max(step + 2 - strikes[step], 0), step + 1)
            reach_mw[steps] = 0.6 * np.minimum(reach_mw[steps], np.abs(power_mw[steps]))
    assert best is not None
    return best


def _try(
    problem: NetworkProblem, limits: Limits, power_mw: FloatArray, rehearse: Callable[[FloatArray], FloatArray]
) -> _Trial:
    grid, true = problem.grid, rehearse(power_mw)
    gap, branch = np.empty_like(true), grid.flow.admittance.ratings.branch
    for part in grid.batches(len(power_mw)):
        size = np.abs(
            grid.limits.phasors(grid.voltages(problem.demand_mw(power_mw, part)[:, 0], problem.q_mvar[0, part]))
        )
        if len(branch):  # a rehearsal shows each branch's worst terminal
            first = np.flatnonzero(np.diff(branch, prepend=-1))
            size[:, -len(branch) :] = np.maximum.reduceat(size[:, -len(branch) :], first, axis=1)[:, branch]
        gap[part] = np.nan_to_num(true[part] - size)
    give = VOLTAGE_TOLERANCE_PU * (limits.is_voltage & ~limits.is_unbalance)
    broken = np.asarray(~((true <= limits.upper + give) & (true >= limits.lower - give)).all(axis=1))
    hourly = problem.price * power_mw.sum(axis=1) + np.abs(power_mw) @ problem.batteries.wear_cost_per_mwh
    return _Trial(broken, limits.by_side(gap), float(hourly @ problem.hours))
