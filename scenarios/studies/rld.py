"""Risk limiting dispatch of one delivery interval, beside its approximation and its benchmarks."""

from dataclasses import replace
from typing import Any, Self

import numpy as np
import pandas as pd
from pydantic import Field, model_validator

from ...core.arrays import FloatArray
from ...core.settings import Duration, Efficiency, Settings, Share
from ...core.streams import stream
from ...core.timeaxis import DAY_S, HOUR_S
from ...dispatch.rld import thresholds as rld
from ...dispatch.rld.markets import PAPER_MARKETS, EnergyMarket, check_markets
from ...dispatch.rld.storage import Store, brownian_shortfall, shortfall
from ..solving import StudyContext, StudyOutcome
from ._error_curve import ErrorCurveSettings, ErrorPoint, error_curve
from ._inputs import Sources

ASSUMED_CURVE = (
    ErrorPoint(lead=900, std_mw=0.02),
    ErrorPoint(lead=HOUR_S, std_mw=0.05),
    ErrorPoint(lead=DAY_S, std_mw=0.10),
)


class Delivery(Settings):
    length: Duration = Field(float(HOUR_S), gt=0, description="The interval for which energy is bought.")
    steps: int = Field(60, ge=1, le=1000, description="The steps in which storage operates within it.")
    within_share: Share = Field(
        0.8, description="Of the error variance at the last market, the part that is fluctuation within the interval."
    )


class RldStorage(Settings):
    capacity_mwh: float = Field(0.005, ge=0, description="It starts the interval empty.")
    charge_efficiency: Efficiency = Field(1.0, description="The share of the energy taken in that is stored.")
    discharge_efficiency: Efficiency = Field(1.0, description="The share of the energy drawn that is delivered.")
    self_discharge_per_h: Share = Field(0.0, description="The share of the stored energy lost in an hour.")


class RldStudy(Settings):
    seed: int = Field(0, ge=0, description="Of all sampling.")
    paths: int = Field(2000, ge=10, le=50_000, description="Samples for the thresholds, and fresh ones for the costs.")
    deficit_mw: float = Field(0.4, description="Mean load less wind in the interval, as forecast at the first market.")
    markets: tuple[EnergyMarket, ...] = Field(PAPER_MARKETS, description="In the order in which they close.")
    lost_load_price: float = Field(1000.0, gt=0, description="Per MWh of shortfall.")
    delivery: Delivery = Field(Delivery(), description="The delivery interval.")
    storage: RldStorage = Field(RldStorage(), description="The store that covers the imbalance.")
    errors: ErrorCurveSettings = Field(ErrorCurveSettings(), description="The forecast error against lead time.")

    @model_validator(mode="after")
    def _consistent_prices(self) -> Self:
        check_markets(self.markets, self.lost_load_price)
        return self


def solve(study: RldStudy, context: StudyContext) -> StudyOutcome:
    delivery, storage, hours = study.delivery, study.storage, study.delivery.length / HOUR_S
    leads_s = np.array([market.lead for market in study.markets])
    sources = Sources()
    curve = error_curve(study.errors, leads_s, delivery.length, sources, ASSUMED_CURVE)
    retention = (1 - storage.self_discharge_per_h) ** (hours / delivery.steps)
    store = Store(storage.capacity_mwh, storage.charge_efficiency, storage.discharge_efficiency, retention)
    problem = rld.Procurement(
        study.markets, curve.at(leads_s) * hours, study.lost_load_price, store, delivery.steps, delivery.within_share
    )
    futures = rld.sample_futures(problem, stream(study.seed, "rld", "costs"), study.paths)
    thresholds, deficit_mwh = _thresholds(problem, study), study.deficit_mw * hours
    outcomes = _outcomes(problem, thresholds, futures, deficit_mwh)
    policies = _policy_table(outcomes)

    reach_mw = max(2.5 * abs(study.deficit_mw), 10 * problem.std_mwh[0] / hours)
    by_deficit = pd.concat(
        _policy_table(_outcomes(problem, thresholds, futures, deficit_mw * hours)).assign(deficit_mw=deficit_mw)
        for deficit_mw in np.linspace(-reach_mw, reach_mw, 21)
    )
    typical_mwh = problem.within_std_mwh or storage.capacity_mwh or 1.0
    sized = [
        replace(problem, store=replace(store, capacity_mwh=typical_mwh * size)) for size in np.logspace(-1.5, 1, 11)
    ]
    by_capacity = pd.concat(
        _policy_table(_outcomes(each, _thresholds(each, study), futures, deficit_mwh)).assign(
            capacity_mwh=each.store.capacity_mwh
        )
        for each in sized
    )
    markets = pd.DataFrame([market.model_dump(exclude={"lead"}) for market in study.markets])
    markets = markets.assign(lead_s=leads_s, std_mwh=problem.std_mwh, traded_mwh=outcomes["optimal"].traded_mwh.mean(0))

    by_policy = policies.set_index("policy").reindex(["three_sigma", "approximate", "optimal", "clairvoyant"])
    summary: dict[str, Any] = {
        "costs": by_policy.cost.to_dict(),
        "integration_costs": by_policy.integration_cost.to_dict(),
        "standard_errors": by_policy.standard_error.to_dict(),
        "thresholds_mwh": {name: values.tolist() for name, values in thresholds.items()},
        "deficit_mw": study.deficit_mw,
        "capacity_mwh": storage.capacity_mwh,
        "paths": study.paths,
        **sources.summary(),
    }
    tables = {
        "policies": policies,
        "markets": markets.assign(**{f"{name}_mwh": values for name, values in thresholds.items()}),
        "by_deficit": by_deficit,
        "by_capacity": by_capacity,
        "storage_cost": _storage_costs(sized, study),
        "error_curve": pd.DataFrame({"lead_s": curve.lead_s, "std_mw": curve.std_mw}),
    }
    return StudyOutcome(summary, tables)


def _thresholds(problem: rld.Procurement, study: RldStudy) -> dict[str, FloatArray]:
    found = {"three_sigma": rld.three_sigma_thresholds(problem)}
    if problem.store.capacity_mwh > 0:
        found["approximate"] = rld.approximate_thresholds(problem)
    return found | {"optimal": rld.optimal_thresholds(problem, stream(study.seed, "rld", "thresholds"), study.paths)}


def _outcomes(
    problem: rld.Procurement, thresholds: dict[str, FloatArray], futures: rld.Futures, deficit_mwh: float
) -> dict[str, rld.PolicyOutcome]:
    found = {name: rld.follow_thresholds(problem, each, futures, deficit_mwh) for name, each in thresholds.items()}
    return found | {"clairvoyant": rld.clairvoyant(problem, futures, deficit_mwh)}


def _policy_table(outcomes: dict[str, rld.PolicyOutcome]) -> pd.DataFrame:
    """All policies meet the same paths, so the standard error is that of the difference from the clairvoyant."""
    rows = []
    for name, outcome in outcomes.items():
        extra = outcome.cost - outcomes["clairvoyant"].cost
        rows.append(
            {
                "policy": name,
                "cost": outcome.cost.mean(),
                "integration_cost": extra.mean(),
                "standard_error": extra.std(ddof=1) / np.sqrt(len(extra)),
                "traded_mwh": outcome.traded_mwh.sum(axis=1).mean(),
                "shortfall_mwh": outcome.shortfall_mwh.mean(),
            }
        )
    return pd.DataFrame(rows)


def _storage_costs(sized: list[rld.Procurement], study: RldStudy) -> pd.DataFrame:
    """Figure 2b: the cost of shortfall when supply equals the mean deficit, by the two models."""
    std_mwh, steps, balanced = sized[0].within_std_mwh, study.delivery.steps, np.zeros(1)
    deficit_mwh = stream(study.seed, "rld", "storage").normal(0, std_mwh / np.sqrt(steps), (study.paths, steps))
    return pd.DataFrame(
        {
            "capacity_mwh": each.store.capacity_mwh,
            "discrete": study.lost_load_price * shortfall(deficit_mwh, balanced, each.store).mean(),
            "continuous": study.lost_load_price * brownian_shortfall(balanced, std_mwh, each.store.capacity_mwh)[0],
        }
        for each in sized
    )
