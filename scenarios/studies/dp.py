"""The dynamic-programming policy for storage on a network, against the 3σ rule."""

import numpy as np
import pandas as pd
from pydantic import Field

from ...core.progress import progress
from ...dispatch.dp.policy import Policy, optimal_policy, three_sigma_controls
from ...dispatch.dp.problem import Averaging
from ..solving import StudyContext, StudyOutcome
from ._averaging import AveragingStudy, Cost, Stores, draw_periods, with_capacity
from ._inputs import Sources
from ._long_tables import long_table

SIZES = (0.125, 0.25, 0.5, 1.0, 2.0, 4.0)  # multiples of the capacity at which the two rules are compared


class PolicyStorage(Stores):
    capacity_mwh: float = Field(1.0, ge=0, description="Of each store.")


class PolicyCosts(Cost):
    shortfall: float = Field(1.0, ge=0, description="α of the piecewise-linear cost, per MWh.")
    surplus: float = Field(0.0, ge=0, description="β of the piecewise-linear cost, per MWh.")


class DpStudy(AveragingStudy):
    storage: PolicyStorage = Field(PolicyStorage(), description="The stores, which have no losses.")
    cost: PolicyCosts = Field(
        PolicyCosts(), description="The policy minimises the quadratic cost, and is judged by both."
    )


def solve(study: DpStudy, context: StudyContext) -> StudyOutcome:
    sources = Sources()
    periods = draw_periods(study, study.storage, sources)
    capacities_mwh = np.unique(np.multiply(SIZES, study.storage.capacity_mwh))
    rows = []
    with progress("policies", len(capacities_mwh) * len(periods), "period", show=context.show_progress) as advance:
        for capacity_mwh in capacities_mwh:
            for period in periods:
                rows.append(_compare(with_capacity(period, capacity_mwh, study.storage), study.cost))
                advance(1)
    results = pd.DataFrame(rows)
    costs = results.drop(columns=["duality_gap", "excess_mwh"]).groupby("capacity_mwh").mean()
    for kind in ("quadratic", "linear"):
        benchmark = costs[f"three_sigma_{kind}"]
        costs[f"{kind}_ratio"] = costs[f"dp_{kind}"] / benchmark.where(benchmark > 0)

    chosen, first = (
        costs.loc[study.storage.capacity_mwh],
        with_capacity(periods[0], study.storage.capacity_mwh, study.storage),
    )
    summary = {
        "duality_gap": results.duality_gap.max(),
        "cost_ratio_to_three_sigma": chosen.quadratic_ratio,
        "linear_cost_ratio_to_three_sigma": chosen.linear_ratio,
        "expected_cost": chosen.dp_quadratic,
        "three_sigma_cost": chosen.three_sigma_quadratic,
        "forecast_error_cost": chosen.forecast_error,
        "limit_excess_mwh": results.excess_mwh.max(),
        "capacity_mwh": study.storage.capacity_mwh,
        "stores": first.stores,
        "stages": study.stages,
        "step_s": study.time.step,
        "periods": study.periods,
        **sources.summary(),
    }
    return StudyOutcome(summary, {"costs": costs.reset_index(), **_schedule(first, optimal_policy(first))})


def _compare(problem: Averaging, cost: PolicyCosts) -> dict[str, float]:
    policy = optimal_policy(problem)
    row = {
        "capacity_mwh": problem.capacity_mwh[0],
        "duality_gap": policy.duality_gap,
        "excess_mwh": max(problem.excess_mwh(policy.controls).max(), 0.0),
        "forecast_error": problem.error_costs.sum(),
    }
    for name, controls in (("dp", policy.controls), ("three_sigma", three_sigma_controls(problem))):
        row[f"{name}_quadratic"] = problem.stage_costs(controls).sum()
        row[f"{name}_linear"] = problem.linear_cost(controls, cost.shortfall, cost.surplus)
    return row


def _schedule(problem: Averaging, policy: Policy) -> dict[str, pd.DataFrame]:
    """The first period, by bus and by branch."""
    grid, hours, stages = problem.grid, problem.stage_h, pd.RangeIndex(problem.stages, name="stage")
    to_buses = problem.effect[:, : problem.stores].T
    by_bus = {
        "demand_mw": problem.demand_mwh / hours,
        "error_std_mw": problem.error_std_mwh / hours,
        "storage_mw": policy.controls[:, : problem.stores] @ to_buses / hours,
        "e_mwh": problem.levels_mwh(policy.controls)[1:] @ to_buses,
        "imbalance_mw": problem.imbalance_mwh(policy.controls) / hours,
    }
    flows = long_table(stages, "branch", grid.branch, p_mw=problem.flows_mw(policy.controls), limit_mw=grid.limit_mw)
    return {"buses": long_table(stages, "bus", grid.bus, **by_bus), "flows": flows}
