"""Sizing for receding-horizon operation under chance constraints on wind forecast errors (Baker, chapter 5)."""

from collections.abc import Sequence
from functools import cache
from typing import Annotated, Any

import numpy as np
import pandas as pd
from pydantic import Field
from scipy.special import ndtr

from ...core.arrays import FloatArray
from ...core.errors import InputError, SolveError
from ...core.settings import Duration, Settings
from ...core.streams import stream
from ...core.timeaxis import HOUR_S, format_duration
from ...dispatch.chance import BETA_RULES, BetaRule, fit_relative_error, quantiles
from ...dispatch.economic.problem import Candidates
from ...planning.chance import Fulfilment, WindError, fulfilment, persistence, receding_day
from ...planning.days import Day, operate_design
from ...planning.sizing import Sizing, size, variable_count
from ..solving import StudyContext, StudyOutcome
from ._inputs import System, load_system
from ._planning import PlanningCase, PlanningStudy, SitedStore, days_of, searching

Probability = Annotated[float, Field(gt=0, lt=1)]

BINDING = 1e-3  # of probability


class SizingChance(Settings):
    beta: Probability = Field(
        0.95, description="The probability with which each limit holds in a horizon's first step."
    )
    rule: BetaRule = Field("quantile", description=BETA_RULES)
    horizon: int = Field(6, ge=1, le=288, description="The steps of each horizon.")
    betas: tuple[Probability, ...] = Field((), description="Further values of `beta` to size for.")
    rules: tuple[BetaRule, ...] = Field((), description="Further rules to size for, at each β.")


class SizingErrors(Settings):
    mean: float | None = Field(None, description="Of the error, as a share of the forecast. By default it is fitted.")
    std: float | None = Field(None, ge=0, description="Its standard deviation. By default it is fitted.")
    renewal: Duration = Field(
        float(HOUR_S), gt=0, description="Without `wind.forecast_column`, how often a persistence forecast is made."
    )


class BakerChanceStudy(PlanningStudy):
    seed: int = Field(0, ge=0, description="Draws the errors of the validation.")
    storage: SitedStore = Field(SitedStore(), description="The storage to size.")
    chance: SizingChance = Field(SizingChance(), description="The chance constraints.")
    errors: SizingErrors = Field(SizingErrors(), description="The wind forecast's error.")


def solve(study: BakerChanceStudy, context: StudyContext) -> StudyOutcome:
    system, storage, chance = load_system(study), study.storage, study.chance
    forecast_mw, error = _forecast(system, study.errors)
    plain, buses = days_of(system, study.wind, forecast_mw), storage.buses(system.grid)
    if chance.horizon > (steps := system.axis.steps_per_day):
        raise InputError(f"chance.horizon: is {chance.horizon} steps, but a day has only {steps}; shorten it")
    winds = np.stack([forecast_mw, system.wind_mw]).reshape(2, len(plain), steps).transpose(1, 0, 2)
    candidates, own = storage.at(buses), (chance.rule, chance.beta)
    rules, betas = dict.fromkeys((chance.rule, *chance.rules)), sorted({chance.beta, *chance.betas})
    with searching(study.solver, context, len(rules) * len(betas) + len(study.technologies)) as (search, done):

        @cache
        def sized(rule: BetaRule, beta: float) -> tuple[PlanningCase, Sizing]:
            days = [
                receding_day(day, wind_mw[0], error, chance.horizon, beta, rule)
                for day, wind_mw in zip(plain, winds, strict=True)
            ]
            sizing = size(days, candidates, search)
            done()
            return PlanningCase.of(days, candidates, search), sizing

        case, sizing = sized(*own)
        rows, checks = [], []
        for rule in rules:
            for beta in betas:
                its_case, found = sized(rule, beta)
                rows.append({"rule": rule, "beta": beta, **its_case.figures(found, storage)})
                if rule == chance.rule:
                    rng = stream(study.seed, "validation")
                    checks.append(_check(its_case.days, candidates, found, winds, error, rng).assign(beta=beta))
        technologies = [case.assess(sizing, storage, buses, system.sources, always=True)]
        for other in study.technologies:
            found = size(case.days, other.at(buses), search)
            technologies.append(case.assess(found, other, buses, system.sources))
            done()
        figures, tables = case.outcome(sizing, candidates)

    checked = pd.concat(checks)
    validation = _summarise(checked, ["beta"]).drop(columns="required")
    tables |= {"betas": pd.DataFrame(rows), "technologies": pd.DataFrame(technologies), "validation": validation}
    tables |= {
        "horizon": _summarise(checked, ["beta", "ahead"]),
        "errors": _histogram(forecast_mw, system.wind_mw, error),
    }
    proof = validation[validation.beta == chance.beta].iloc[0]
    summary = technologies[0] | figures | {"beta": chance.beta, "rule": chance.rule, "horizon": chance.horizon}
    summary |= {"error_mean": error.mean, "error_std": error.std, "variables": variable_count(case.days, candidates)}
    summary |= {"validated": bool((validation.lowest_slack > -BINDING).all()), "held_share": float(proof.held)}
    error_mw = (abs(error.mean) + quantiles(chance.beta, 1)[0] * error.std) * forecast_mw.max()
    summary |= {"error_power_mw": float(error_mw), "bus": int(buses[0]), **system.sources.summary()}
    return StudyOutcome(summary, tables)


def _forecast(system: System, errors: SizingErrors) -> tuple[FloatArray, WindError]:
    if not system.wind_mw.any():
        raise InputError("wind: there is none, so nothing is uncertain; give wind.file or wind.penetration")
    forecast_mw = system.wind_forecast_mw
    if forecast_mw is None:
        every = max(system.axis.steps_in(errors.renewal), 1)
        forecast_mw = persistence(system.wind_mw, every)
        renewal = format_duration(every * system.axis.step_s)
        system.sources.notes.append(f"The wind forecast is modelled: the last value, renewed every {renewal}.")
    mean, std = fit_relative_error(forecast_mw, system.wind_mw)
    given = [name for name in ("mean", "std") if getattr(errors, name) is not None]
    if given:
        system.sources.notes.append(f"The forecast error's {' and '.join(given)}: as given in the study, not fitted.")
    return forecast_mw, WindError(
        mean if errors.mean is None else errors.mean, std if errors.std is None else errors.std
    )


def _check(
    days: Sequence[Day],
    candidates: Candidates,
    sizing: Sizing,
    winds: FloatArray,
    error: WindError,
    rng: np.random.Generator,
) -> pd.DataFrame:
    """Section 5.3.5: a row for each limit of each planned step."""
    parts: list[Fulfilment] = []
    for day, (forecast_mw, actual_mw) in zip(days, winds, strict=True):
        if (plan := operate_design(day, candidates, sizing.design)) is None:
            raise SolveError(f"the design cannot be operated on {day.date}; lower solver.gap")
        parts.append(fulfilment(day, plan, (forecast_mw, actual_mw), error, rng))
    columns: dict[str, Any] = {name: np.concatenate([vars(part)[name] for part in parts]) for name in vars(parts[0])}
    return pd.DataFrame(
        {name: np.repeat(rows, 2) if rows.ndim == 1 else rows.ravel() for name, rows in columns.items()}
    )


def _summarise(checked: pd.DataFrame, keys: list[str]) -> pd.DataFrame:
    slack = checked.probability - checked.required
    marked = checked.assign(slack=slack, binding=slack < BINDING, sure=checked.probability >= 0.99 - 1e-6)
    return marked.groupby(keys, as_index=False).agg(
        required=("required", "first"),
        lowest_probability=("probability", "min"),
        lowest_slack=("slack", "min"),
        binding_share=("binding", "mean"),
        share_above_99=("sure", "mean"),
        probability=("probability", "mean"),
        sampled=("sampled", "mean"),
        held=("held", "mean"),
    )


def _histogram(forecast_mw: FloatArray, actual_mw: FloatArray, error: WindError) -> pd.DataFrame:
    """Figure 5.1, with each step weighted as in the fit. The outer bins hold the tails."""
    blowing = forecast_mw != 0
    edges = error.mean + max(error.std, 1e-3) * np.linspace(-4, 4, 34)
    relative = np.clip(actual_mw[blowing] / forecast_mw[blowing] - 1, edges[0], edges[-1])
    weight = np.histogram(relative, edges, weights=forecast_mw[blowing] ** 2)[0]
    normal = np.diff(ndtr((edges - error.mean) / max(error.std, 1e-9)))
    return pd.DataFrame({"error": (edges[1:] + edges[:-1]) / 2, "share": weight / weight.sum(), "normal_share": normal})
