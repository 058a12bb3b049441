"""Receding-horizon dispatch with ramp limits and reserves: cost and ramping against the horizon (Baker, chapter 5)."""

from dataclasses import replace
from functools import partial
from typing import Annotated

import numpy as np
import pandas as pd
from pydantic import Field

from ...core.arrays import FloatArray
from ...core.errors import InputError
from ...core.progress import progress
from ...core.settings import Settings
from ...core.streams import stream
from ...dispatch.chance import BETA_RULES, BetaRule, fit_relative_error
from ...dispatch.economic.faults import checked_dispatch
from ...dispatch.economic.mpc import Operation, Receding, operating_costs, recede
from ...dispatch.economic.problem import Family, Problem
from ...dispatch.economic.solving import dispatch
from ...planning.chance import reserve_cost
from ..cases.cluster import cluster
from ..solving import StudyContext, StudyOutcome
from ._batteries import GivenStorage
from ._inputs import System, load_system
from ._long_tables import long_table
from ._settings import CurtailableWind, SystemStudy

Steps = Annotated[int, Field(ge=1, le=1000)]


class DispatchChance(Settings):
    beta: float = Field(
        0.95, gt=0, lt=1, description="The probability that each limit holds in a horizon's first step."
    )
    rule: BetaRule = Field("quantile", description=BETA_RULES)


class WindErrors(Settings):
    mean: float | None = Field(None, description="μ_p, as a share of the wind forecast. By default it is fitted.")
    std: float | None = Field(None, ge=0, description="σ_p. Given without `wind.forecast_column`, errors are drawn.")


class MpcStudy(SystemStudy):
    seed: int = Field(0, ge=0, description="Draws the errors.")
    horizon: Steps = Field(6, description="The steps of each plan.")
    horizons: tuple[Steps, ...] = Field((1, 3, 12), description="Other horizons to compare it with.")
    lost_load_price: float = Field(1000.0, gt=0, description="Per MWh that nothing can supply, or take.")
    wind: CurtailableWind = Field(CurtailableWind(), description="The wind.")
    errors: WindErrors = Field(WindErrors(), description="The wind forecast's error.")
    storage: GivenStorage = Field(GivenStorage(), description="The batteries.")
    chance: DispatchChance = Field(
        DispatchChance(), description="The chance constraints on stored energy and reserves."
    )


def solve(study: MpcStudy, context: StudyContext) -> StudyOutcome:
    system = load_system(study)
    setup = _setup(study, system)
    stored_price, foresight_cost, foresight_mw = _foresight(setup, system)
    horizons = sorted({study.horizon, *study.horizons})
    operations = {}
    bar = progress("horizons", len(horizons), "horizon", show=context.show_progress)
    with cluster(context.jobs, context.scheduler) as workers, bar as advance:
        for horizon, operation in zip(horizons, workers.map(partial(recede, setup), horizons), strict=True):
            operations[horizon] = operation
            advance(1)
    figures = {horizon: _figures(setup, operation, stored_price) for horizon, operation in operations.items()}
    summary = {
        "horizon": study.horizon,
        **figures[study.horizon],
        "foresight_cost": foresight_cost,
        "foresight_ramping_mw": _ramping_mw(foresight_mw),
        "beta": study.chance.beta,
        "error_mean": setup.error_mean,
        "error_std": setup.error_std,
        "steps": system.axis.steps,
        "step_s": system.axis.step_s,
        **system.sources.summary(),
    }
    by_horizon = pd.DataFrame([{"horizon": horizon, **row} for horizon, row in figures.items()])
    return StudyOutcome(summary, {"horizons": by_horizon, **_schedule(setup, system, operations[study.horizon])})


def _setup(study: MpcStudy, system: System) -> Receding:
    if system.grid.island.any():
        raise InputError("grid.network: has several islands, which cannot share reserves; study each on its own")
    errors, notes = study.errors, system.sources.notes
    wind_mw, forecast_mw, persists = system.wind_mw, system.wind_forecast_mw, False
    mean, std = 0.0, 0.0
    if forecast_mw is None and errors.std is not None:
        drawn = stream(study.seed, "errors").normal(errors.mean or 0.0, errors.std, len(wind_mw))
        forecast_mw, wind_mw = wind_mw, wind_mw * np.maximum(1 + drawn, 0)
        notes.append("The wind series serves as the forecast. The actual wind is modelled, with normal errors.")
    else:
        if forecast_mw is None:
            forecast_mw, persists = np.concatenate([wind_mw[:1], wind_mw[:-1]]), True
            notes.extend(["The wind forecast is modelled: it stays as it last was."] * bool(wind_mw.any()))
        if forecast_mw.any():
            mean, std = fit_relative_error(forecast_mw, wind_mw)
    units = system.generators
    problem = Problem(
        system.grid, units, system.axis.step_h, system.demand_mw(0 * wind_mw), reserve_cost=reserve_cost(units)
    )
    return Receding(
        problem=problem,
        batteries=study.storage.batteries(system),
        wind_share=system.wind_share,
        wind_mw=wind_mw,
        forecast_mw=forecast_mw,
        persists=persists,
        error_mean=mean if errors.mean is None else errors.mean,
        error_std=std if errors.std is None else errors.std,
        beta=study.chance.beta,
        rule=study.chance.rule,
        lost_load_price=study.lost_load_price,
        curtails=study.wind.curtail,
    )


def _foresight(setup: Receding, system: System) -> tuple[float, float, FloatArray]:
    """The worth of a MWh left in storage, and the cost and outputs of one plan that knows the wind.

    That plan pays for imbalance as the operation does, so no horizon can cost less.
    """
    fleet, price = setup.batteries, setup.lost_load_price
    expected = replace(setup.with_wind(0, system.wind_mw), reserve_cost=None)
    units = expected.generators
    unhurried = replace(expected, generators=replace(units, ramp_mw_per_h=np.full(len(units), np.inf)))
    prices = checked_dispatch(unhurried, fleet, system.name_step).price
    stored_price = float(np.median(prices))
    if stored_price >= price / 4:
        raise InputError(
            f"lost_load_price: is {price:g}, and energy costs about {stored_price:.4g}; make it over four times that"
        )
    known = setup.with_wind(0, setup.wind_mw)
    penalties: dict[Family, float] = {"balance": price, "line": 10 * price}
    best = dispatch(replace(known, reserve_cost=None, terminal_cost=stored_price, penalties=penalties), fleet)
    return stored_price, best.cost - stored_price * (fleet.capacity_mwh - fleet.initial_mwh).sum(), best.generation_mw


def _ramping_mw(generation_mw: FloatArray) -> float:
    return float(np.abs(np.diff(generation_mw, axis=0)).sum())


def _figures(setup: Receding, operation: Operation, stored_price: float) -> dict[str, float]:
    costs, step_h = operating_costs(setup, operation, stored_price), setup.problem.step_h
    return {
        "cost": sum(costs.values()),
        **costs,
        "scheduled_ramping_mw": _ramping_mw(operation.scheduled_mw),
        "ramping_mw": _ramping_mw(operation.generation_mw),
        "reserve_mw": float((operation.up_mw + operation.down_mw).sum(axis=1).mean()),
        "shortfall_mwh": float(operation.shortfall_mw.sum() * step_h),
        "spilled_mwh": float(operation.spilled_mw.sum() * step_h),
        "curtailed_mwh": float(operation.curtailed_mw.sum() * step_h),
        "overload_mw": float(operation.overload_mw.max()),
        "held_share": float(operation.held.mean(axis=0).min()),
        "softened_steps": int(operation.softened.sum()),
    }


def _schedule(setup: Receding, system: System, operation: Operation) -> dict[str, pd.DataFrame]:
    times = system.axis.times.rename("time")
    totals = {
        "load_mw": setup.problem.demand_mw.sum(axis=1),
        "wind_mw": setup.wind_mw,
        "forecast_mw": setup.forecast_mw,
        "shortfall_mw": operation.shortfall_mw,
        "spilled_mw": operation.spilled_mw,
        "curtailed_mw": operation.curtailed_mw,
    }
    by_generator = {"p_mw": operation.generation_mw, "scheduled_mw": operation.scheduled_mw}
    by_generator |= {"up_mw": operation.up_mw, "down_mw": operation.down_mw}
    return {
        "totals": pd.DataFrame({"time": times, **totals}),
        "generation": long_table(times, "generator", system.generators.name, **by_generator),
        "storage": long_table(times, "bus", setup.batteries.bus, p_mw=operation.storage_mw, e_mwh=operation.energy_mwh),
    }
