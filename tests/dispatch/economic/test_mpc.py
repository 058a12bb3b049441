from dataclasses import replace

import numpy as np
import pytest
from scipy.stats import norm

from gridlag.core.battery import Batteries
from gridlag.dispatch.economic.mpc import Receding, operating_costs, plan_horizon, recede
from gridlag.dispatch.economic.problem import START, Problem
from gridlag.dispatch.economic.solving import dispatch
from gridlag.grids.dc import Generators, single_bus

STEP_H = 0.5


def setup(load_mw, wind_mw, capacity_mwh=20.0, ramp=40.0, **changes):
    numbers = np.array([[0, 0], [300, 300], [ramp, 600], [0.02, 0.3], [10, 30], [0, 0]], dtype=float)
    units = Generators(("slow", "fast"), np.zeros(2, dtype=np.int64), *numbers)
    fleet = Batteries(
        np.array([0]), *np.array([[capacity_mwh, 5 * capacity_mwh, 0.98, 0.98, 0, 0, capacity_mwh / 2]]).T
    )
    problem = Problem(
        single_bus(), units, STEP_H, np.array(load_mw, dtype=float)[:, None], reserve_cost=np.array([3.0, 5])
    )
    wind_mw = np.array(wind_mw, dtype=float)
    return replace(
        Receding(problem, fleet, np.ones(1), wind_mw, wind_mw, False, 0, 0, 0.9, "constant", 1000), **changes
    )


def test_with_no_storage_a_horizon_as_long_as_the_run_is_the_optimum_and_a_short_one_is_caught_by_a_ramp():
    case = setup([150, 150, 150, 230, 230, 150], np.full(6, 20), capacity_mwh=0.0)
    costs = [sum(operating_costs(case, recede(case, horizon), 0.0).values()) for horizon in (1, 6)]
    assert costs[1] == pytest.approx(dispatch(case.with_wind(0, case.wind_mw)).cost, rel=1e-6)
    assert costs[0] > 1.02 * costs[1]


def test_a_plan_is_the_deterministic_program_when_nothing_is_uncertain():
    case = setup([150, 120, 260, 200], [20, 30, 10, 0])
    whole = replace(case.with_wind(0, case.wind_mw), reserve_cost=None, returns=np.array([[3, START]]))
    plan = plan_horizon(case, 0, 4, case.batteries.initial_mwh, None)
    assert plan.cost == pytest.approx(dispatch(whole, case.batteries).cost, rel=1e-6)
    assert np.ptp(plan.energy_mwh) > 10


@pytest.mark.parametrize("rule", ["quantile", "constant"])
def test_monte_carlo_confirms_the_probability_that_storage_and_reserves_hold(rule):
    case = setup([250, 260, 240, 250], [80, 120, 60, 100], capacity_mwh=6.0, error_mean=0.02, error_std=0.2, rule=rule)
    plan = plan_horizon(case, 0, 4, case.batteries.initial_mwh, None)
    errors_mwh = np.cumsum(np.random.default_rng(0).normal(0.02, 0.2, (100_000, 4)) * case.wind_mw * STEP_H, axis=1)
    level_mwh = plan.energy_mwh[:, 0] + errors_mwh
    expected = np.full(4, 0.9) if rule == "constant" else norm.cdf(norm.ppf(0.9) / np.sqrt([1, 2, 3, 4]))
    assert np.mean(level_mwh + STEP_H * plan.up_mw.sum(axis=1) >= 0, axis=0) == pytest.approx(expected, abs=0.006)
    assert np.mean(level_mwh - STEP_H * plan.down_mw.sum(axis=1) <= 6, axis=0) == pytest.approx(expected, abs=0.006)


def test_operation_balances_keeps_every_limit_and_holds_as_often_as_asked():
    rng = np.random.default_rng(1)
    forecast_mw = rng.uniform(60, 120, 250)
    load_mw, wind_mw = 260 + 30 * np.sin(np.arange(250) / 5), forecast_mw * rng.normal(1, 0.2, 250)
    case = setup(load_mw, wind_mw, capacity_mwh=4.0, forecast_mw=forecast_mw, error_std=0.2, beta=0.8)
    done = recede(case, 2)
    supplied_mw = done.generation_mw.sum(axis=1) + wind_mw - done.storage_mw[:, 0] + done.shortfall_mw - done.spilled_mw
    np.testing.assert_allclose(supplied_mw, load_mw, atol=1e-5)
    assert np.abs(np.diff(done.generation_mw[:, 0])).max() <= 40 * STEP_H + 1e-4
    assert done.generation_mw.min() >= -1e-5
    stored_mwh = np.minimum(done.storage_mw * 0.98, done.storage_mw / 0.98).cumsum() * STEP_H
    np.testing.assert_allclose(done.energy_mwh[:, 0], 2 + stored_mwh, atol=1e-8)
    assert done.held.mean(axis=0) == pytest.approx([0.8, 0.8], abs=3 * np.sqrt(0.16 / 250))


def test_a_persistence_forecast_does_not_look_ahead():
    calm = setup([200] * 6, [50] * 6, persists=True, error_std=0.1)
    later = np.array([50.0, 50, 50, 150, 150, 150])
    gusty = replace(calm, wind_mw=later, forecast_mw=np.roll(later, 1).clip(None, np.r_[50, later[1:]]))
    np.testing.assert_array_equal(recede(calm, 4).scheduled_mw[:4], recede(gusty, 4).scheduled_mw[:4])
