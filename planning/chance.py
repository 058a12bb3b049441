"""Sizing under receding-horizon operation with chance constraints.

Baker, Coordination of Resources across Areas, chapter 5. Each interval of a day begins a horizon, and all horizons
are planned at once, so the result is a larger day for `sizing.size`.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy.special import ndtr

from ..core.arrays import BoolArray, FloatArray, IntArray
from ..dispatch.chance import BetaRule, EnergyMargins, energy_margins
from ..dispatch.economic.problem import START, Dispatch
from ..grids.dc import Generators
from .days import Day

ROUNDING_MWH = 1e-5


@dataclass(frozen=True)
class WindError:
    """Actual wind is its forecast × (1 + error), with a normal error, (5.10)."""

    mean: float
    std: float

    def margins(self, forecast_mw: FloatArray, step_h: float, beta: float, rule: BetaRule) -> EnergyMargins:
        return energy_margins(self.mean * forecast_mw, self.std * np.abs(forecast_mw), step_h, beta, rule)


@dataclass(frozen=True)
class Fulfilment:
    """How the planned steps fare. Arrays are (step, side), with the lower limit first."""

    ahead: IntArray  # (step,) its place h in its horizon
    required: FloatArray  # (step,) β_h
    probability: FloatArray  # under the normal error, as in section 5.3.5
    sampled: FloatArray  # the share of simulated errors that fit
    held: FloatArray  # 1 if the actual wind's error fitted


def reserve_cost(generators: Generators) -> FloatArray:
    """√b of (5.45), for each MW and hour."""
    return np.asarray(np.sqrt(generators.cost_linear.clip(1e-6)))


def persistence(wind_mw: FloatArray, every: int) -> FloatArray:
    """A forecast, renewed after `every` steps, that the wind stays as it last was."""
    issued = np.arange(len(wind_mw)) // every * every
    return wind_mw[np.maximum(issued - 1, 0)]


def _horizons(steps: int, horizon: int) -> tuple[IntArray, BoolArray]:
    """The interval that each (start, step ahead) plans, and whether it lies within the day."""
    clock = np.arange(steps)[:, None] + np.arange(horizon)
    return np.minimum(clock, steps - 1), clock < steps


def receding_day(day: Day, forecast_mw: FloatArray, error: WindError, horizon: int, beta: float, rule: BetaRule) -> Day:
    """Give each interval of a day its horizon, (5.13) to (5.22), with the margins of (5.37), (5.38) and (5.46).

    A horizon starts where the one before stood after its first step, and ends at its own first level. The horizons
    that cover an interval share its cost, where (5.12) would count it once for each.
    """
    problem = day.problem
    clock, inside = _horizons(problem.steps, horizon)
    number = np.cumsum(inside).reshape(inside.shape) - 1  # past the day's end, the horizon's last step again
    previous = number - 1
    previous[:, 0] = np.concatenate([[START], number[:-1, 0]])
    closing = number[:, [-1, 0]]
    margins = error.margins(forecast_mw[clock], problem.step_h, beta, rule)
    probability = np.broadcast_to(margins.probability, clock.shape)
    planned = clock[inside]
    receding = replace(
        problem.at(planned),
        previous=previous[inside],
        weight=1 / np.bincount(planned)[planned],
        returns=np.vstack([closing[closing[:, 0] != closing[:, 1]], [[number[-1, 0], START]]]),
        margins=EnergyMargins(margins.lower_mwh[inside], margins.upper_mwh[inside], probability[inside]),
        reserve_cost=reserve_cost(problem.generators),
    )
    return replace(day, problem=receding, clock=planned)


def fulfilment(
    day: Day,
    plan: Dispatch,
    wind_mw: tuple[FloatArray, FloatArray],
    error: WindError,
    rng: np.random.Generator,
    samples: int = 2000,
) -> Fulfilment:
    """Test a receding day's plan against the errors of its (forecast, actual) wind, without using its margins."""
    forecast_mw, actual_mw = wind_mw
    step_h, steps = day.problem.step_h, len(forecast_mw)
    assert day.problem.margins is not None
    clock, inside = _horizons(steps, int(np.bincount(day.clock).max()))
    level_mwh = plan.energy_mwh.sum(axis=1)
    room_mwh = np.column_stack([level_mwh, plan.design[:, :2].sum() - level_mwh])
    room_mwh += step_h * np.column_stack([plan.up_mw.sum(axis=1), plan.down_mw.sum(axis=1)]) + ROUNDING_MWH

    def accumulated(per_step: FloatArray) -> FloatArray:
        return np.asarray(np.cumsum(per_step[..., clock], axis=-1)[..., inside, None])

    toward = np.array([-1.0, 1.0])  # a surplus moves the level toward the upper limit
    mean_mwh = toward * accumulated(error.mean * forecast_mw * step_h)
    std_mwh = np.sqrt(accumulated((error.std * forecast_mw * step_h) ** 2))
    drawn_mwh = toward * accumulated(rng.normal(error.mean, error.std, (samples, steps)) * forecast_mw * step_h)
    return Fulfilment(
        ahead=np.nonzero(inside)[1],
        required=day.problem.margins.probability,
        probability=ndtr((room_mwh - mean_mwh) / np.maximum(std_mwh, 1e-12)),
        sampled=(drawn_mwh <= room_mwh).mean(axis=0),
        held=(toward * accumulated((actual_mw - forecast_mw) * step_h) <= room_mwh).astype(float),
    )
