"""How much storage each bus of a network should have, for averaging its net demand."""

import numpy as np
import pandas as pd
from pydantic import Field

from ...core.arrays import FloatArray
from ...core.timeaxis import DAY_S
from ...dispatch.dp.policy import optimal_policy
from ...planning.dp_design import design_storage
from ..solving import StudyContext, StudyOutcome
from ._averaging import AveragingStudy, Stores, draw_periods, with_capacity
from ._inputs import Sources


class DesignStorage(Stores):
    cost_per_mwh: float = Field(600.0, gt=0, description="Capital cost, in the unit of the `cost` table.")
    lifetime_years: float = Field(10.0, gt=0, description="The time over which operating cost is added up.")


class DpDesignStudy(AveragingStudy):
    storage: DesignStorage = Field(DesignStorage(), description="The stores to be sized, which have no losses.")


def solve(study: DpDesignStudy, context: StudyContext) -> StudyOutcome:
    sources, storage = Sources(), study.storage
    periods = draw_periods(study, storage, sources)
    lifetime_periods = storage.lifetime_years * 365 * DAY_S / (study.stages * study.time.step)
    design = design_storage(periods, storage.cost_per_mwh, lifetime_periods, storage.initial_soc)

    def judged(name: str, capacity_mwh: FloatArray) -> dict[str, object]:
        """By the policy itself, and so independently of the design's own program."""
        costs = [optimal_policy(with_capacity(period, capacity_mwh, storage)).expected_cost for period in periods]
        capital, operating = storage.cost_per_mwh * capacity_mwh.sum(), lifetime_periods * np.mean(costs)
        row = {"design": name, "capacity_mwh": capacity_mwh.sum(), "capital_cost": capital, "operating_cost": operating}
        return row | {"total_cost": capital + operating}

    best_mwh = design.capacity_mwh
    candidates = {"optimal": best_mwh, "uniform": np.full_like(best_mwh, best_mwh.mean()), "none": 0 * best_mwh}
    designs = pd.DataFrame([judged(name, capacity_mwh) for name, capacity_mwh in candidates.items()])
    first = periods[0]
    std_mw = np.concatenate([period.demand_mwh for period in periods]).std(axis=0) / first.stage_h
    buses = pd.DataFrame({"bus": first.grid.bus, "capacity_mwh": 0.0, "demand_std_mw": std_mw})
    buses.loc[first.store_at, "capacity_mwh"] = best_mwh
    summary = {
        "energy_mwh": best_mwh.sum(),
        "sites": np.count_nonzero(best_mwh),
        "total_cost": design.total_cost,
        "capital_cost": design.capital_cost,
        "operating_cost": design.operating_cost,
        "saving": designs.total_cost.iloc[-1] - designs.total_cost.iloc[0],
        "forecast_error_cost": lifetime_periods * first.error_costs.sum(),
        "lifetime_years": storage.lifetime_years,
        "periods": study.periods,
        **sources.summary(),
    }
    return StudyOutcome(summary, {"buses": buses, "designs": designs})
