"""Receding-horizon dispatch of generators and storage, played against the wind that really blows.

Baker, Coordination of Resources across Areas, (5.1) to (5.9), with the reserves and margins of (5.37) to (5.47).
"""

from dataclasses import dataclass, replace

import numpy as np

from ...core.arrays import FloatArray
from ...core.battery import Batteries
from ..chance import BetaRule, energy_margins
from .problem import START, Dispatch, Problem
from .solving import dispatch, generation_cost


@dataclass(frozen=True)
class Receding:
    """All that is the same for every length of horizon."""

    problem: Problem  # the whole run without its wind, and with the cost of reserves
    batteries: Batteries
    wind_share: FloatArray  # (bus,)
    wind_mw: FloatArray  # (step,) what blows
    forecast_mw: FloatArray  # (step,) what was expected just before each step
    persists: bool  # whether a horizon knows only its first step's forecast, and holds it
    error_mean: float  # μ_p of (5.10)
    error_std: float  # σ_p
    beta: float
    rule: BetaRule
    lost_load_price: float
    curtails: bool = False

    def with_wind(self, first: int, wind_mw: FloatArray) -> Problem:
        """The steps from `first` on, for as long as this wind lasts."""
        problem, at_buses = self.problem.at(first + np.arange(len(wind_mw))), np.outer(wind_mw, self.wind_share)
        return replace(problem, demand_mw=problem.demand_mw - at_buses, curtailable_mw=at_buses * self.curtails)


@dataclass(frozen=True)
class Operation:
    """What happened. Every array's first axis is the step."""

    scheduled_mw: FloatArray  # (step, generator) as planned
    generation_mw: FloatArray  # (step, generator) with their part of the wind's error
    up_mw: FloatArray  # (step, generator) reserves held
    down_mw: FloatArray
    storage_mw: FloatArray  # (step, battery)
    energy_mwh: FloatArray  # (step, battery) at the step's end
    shortfall_mw: FloatArray  # that neither storage nor generators could supply
    spilled_mw: FloatArray  # that they could not take
    curtailed_mw: FloatArray  # wind thrown away, where that is allowed
    overload_mw: FloatArray  # of the worst line
    held: FloatArray  # (step, side) 1 if the error fitted (5.38) and (5.37), as planned for this step
    softened: FloatArray  # 1 if the plan had to break a limit in this step


def plan_horizon(
    setup: Receding, step: int, horizon: int, energy_mwh: FloatArray, start_mw: FloatArray | None
) -> Dispatch:
    """One horizon. It always has an answer: the balance, lines and margins give way at a price, and (5.8) at less."""
    forecast_mw = setup.forecast_mw[step : step + horizon]
    if setup.persists:
        forecast_mw = np.full_like(forecast_mw, forecast_mw[0])
    errors_mw = setup.error_mean * forecast_mw, setup.error_std * np.abs(forecast_mw)
    price = setup.lost_load_price
    problem = replace(
        setup.with_wind(step, forecast_mw),
        start_mw=start_mw,
        returns=np.array([[len(forecast_mw) - 1, START]]),
        margins=energy_margins(*errors_mw, setup.problem.step_h, setup.beta, setup.rule),
        penalties={"balance": price, "line": 10 * price, "margin": price / 2, "final": price / 4},
    )
    return dispatch(problem, replace(setup.batteries, initial_mwh=energy_mwh))


def recede(setup: Receding, horizon: int) -> Operation:
    """Apply the first step of each plan. The wind's error goes to storage, then to reserves, then to any unit."""
    fleet, grid, step_h = setup.batteries, setup.problem.grid, setup.problem.step_h
    places = grid.positions(np.concatenate([setup.problem.generators.bus, fleet.bus]))
    energy_mwh, output_mw, rows = fleet.initial_mwh, None, []
    for step, (wind_mw, forecast_mw) in enumerate(zip(setup.wind_mw, setup.forecast_mw, strict=True)):
        plan = plan_horizon(setup, step, horizon, energy_mwh, output_mw)
        up_mw, down_mw, error_mw = plan.up_mw[0].round(6), plan.down_mw[0].round(6), wind_mw - forecast_mw
        planned_mwh = plan.energy_mwh[0].sum()
        room_mwh = planned_mwh + step_h * up_mw.sum(), fleet.capacity_mwh.sum() - planned_mwh + step_h * down_mw.sum()
        held = np.array([-1, 1]) * error_mw * step_h <= np.array(room_mwh) + 1e-5

        demand_mw = setup.problem.demand_mw[step] - wind_mw * setup.wind_share
        curtailed_mw = min(plan.curtailed_mw[0], max(plan.curtailed_mw[0] + error_mw, 0.0))
        surplus_mw = plan.generation_mw[0].sum() - demand_mw.sum() - curtailed_mw
        storage_mw, energy_mwh = _absorb(fleet, energy_mwh, plan.storage_mw[0], surplus_mw, step_h)
        surplus_mw -= storage_mw.sum()
        scheduled_mw = plan.generation_mw[0]
        output_mw = _regulate(
            setup.problem,
            output_mw,
            scheduled_mw + _share(-surplus_mw, -down_mw, up_mw),
            scheduled_mw.sum() - surplus_mw,
        )
        surplus_mw = round(surplus_mw + (output_mw - scheduled_mw).sum(), 6)

        injection_mw = np.bincount(places, np.concatenate([output_mw, -storage_mw]), len(grid.bus)) - demand_mw
        flow_mw = grid.flows_mw(injection_mw - injection_mw.sum() * setup.wind_share)
        overload_mw = (np.abs(flow_mw) - grid.limit_mw).max(initial=0.0)
        softened = any(np.abs(amounts[0]).max(initial=0.0) > 1e-4 for amounts in plan.excess.values())
        cut_mw = min(max(surplus_mw, 0.0), max(wind_mw - curtailed_mw, 0.0)) * setup.curtails
        gaps_mw = max(-surplus_mw, 0.0), max(surplus_mw, 0.0) - cut_mw, curtailed_mw + cut_mw
        rows.append(
            (scheduled_mw, output_mw, up_mw, down_mw, storage_mw, energy_mwh, *gaps_mw, overload_mw, held, softened)
        )
    return Operation(*(np.array(column, dtype=float) for column in zip(*rows, strict=True)))


def _regulate(problem: Problem, before_mw: FloatArray | None, output_mw: FloatArray, total_mw: float) -> FloatArray:
    """Move the generators toward a total output, within their limits and their ramps from the step before."""
    units, wanted_mw = problem.generators, total_mw - output_mw.sum()
    lowest_mw, highest_mw = units.min_p_mw, units.max_p_mw
    if before_mw is not None:
        lowest_mw = np.maximum(lowest_mw, before_mw - units.ramp_mw_per_h * problem.step_h)
        highest_mw = np.minimum(highest_mw, before_mw + units.ramp_mw_per_h * problem.step_h)
    down_mw, up_mw = (output_mw - lowest_mw).clip(0, abs(wanted_mw)), (highest_mw - output_mw).clip(0, abs(wanted_mw))
    return output_mw + _share(wanted_mw, -down_mw, up_mw)


def _absorb(
    fleet: Batteries, energy_mwh: FloatArray, planned_mw: FloatArray, total_mw: float, hours: float
) -> tuple[FloatArray, FloatArray]:
    """Move the batteries from their plan toward a total power. Returns their power and their energy afterwards."""
    lowest_mw, highest_mw = (fleet.operate(energy_mwh, sign * fleet.max_p_mw, hours)[0] for sign in (-1, 1))
    planned_mw = planned_mw.clip(lowest_mw, highest_mw)
    moved_mw = _share(total_mw - planned_mw.sum(), lowest_mw - planned_mw, highest_mw - planned_mw)
    return fleet.operate(energy_mwh, planned_mw + moved_mw, hours)


def _share(wanted_mw: float, lowest_mw: FloatArray, highest_mw: FloatArray) -> FloatArray:
    """Split a change among units in proportion to how far each can move that way."""
    reach_mw = highest_mw if wanted_mw > 0 else lowest_mw
    return reach_mw * min(wanted_mw / reach_mw.sum(), 1.0) if reach_mw.sum() else reach_mw


def operating_costs(setup: Receding, operation: Operation, stored_price: float) -> dict[str, float]:
    """The parts of the cost. Energy missing from storage at the end is charged at `stored_price`, so runs compare."""
    problem, step_h = setup.problem, setup.problem.step_h
    reserve_cost = 0.0 if problem.reserve_cost is None else problem.reserve_cost
    return {
        "generation_cost": float(generation_cost(problem, operation.generation_mw).sum() * step_h),
        "reserve_cost": float(((operation.up_mw + operation.down_mw) * reserve_cost).sum() * step_h),
        "imbalance_cost": float((operation.shortfall_mw + operation.spilled_mw).sum() * step_h * setup.lost_load_price),
        "storage_cost": float((setup.batteries.initial_mwh - operation.energy_mwh[-1]).sum() * stored_price),
    }
