from dataclasses import replace

import cvxpy as cp
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.stats import norm

from gridlag.dispatch.economic.problem import Candidates
from gridlag.planning.chance import WindError, fulfilment, persistence, receding_day
from gridlag.planning.days import operate_design
from gridlag.planning.sizing import Search, size

STORE = Candidates(np.array([0]), 0.95, 0.9, 9.0, 4.0)
ERROR = WindError(0.02, 0.2)


def windy_days(make_days, seed, beta, rule="quantile"):
    rng = np.random.default_rng(seed)
    wind_mw = rng.uniform(10, 50, (2, 6))
    days = make_days(rng.uniform(90, 130, (2, 6)) - wind_mw, 0.5)
    return [receding_day(day, wind, ERROR, 3, beta, rule) for day, wind in zip(days, wind_mw, strict=True)], wind_mw


def test_the_design_equals_the_horizons_written_out(make_days):
    days, wind_mw = windy_days(make_days, 0, 0.95)
    energy, power, initial = (cp.Variable(nonneg=True) for _ in range(3))
    cost, limits = 9 * energy + 4 * power, [initial <= energy]
    for day, wind in zip(days, wind_mw, strict=True):
        demand_mw = dict(zip(day.clock, day.problem.demand_mw[:, 0], strict=True))
        carried = initial, None
        for start in range(6):
            level, before = carried
            for ahead, time in enumerate(range(start, min(start + 3, 6))):
                output, up, down = (cp.Variable(2, nonneg=True) for _ in range(3))
                charge, discharge = cp.Variable(nonneg=True), cp.Variable(nonneg=True)
                level = level + 0.5 * (0.95 * charge - discharge / 0.9)
                drift = 0.02 * 0.5 * wind[start : time + 1].sum()
                spread = norm.ppf(0.95) / np.sqrt(ahead + 1) * 0.2 * 0.5 * np.linalg.norm(wind[start : time + 1])
                limits += [cp.sum(output) + discharge - charge == demand_mw[time], charge <= power, discharge <= power]
                limits += [output + up <= [100, 60], output >= down, level >= 0, level <= energy]
                limits += [level + drift + spread <= energy + 0.5 * cp.sum(down)]
                limits += [level + drift - spread >= -0.5 * cp.sum(up)]
                high, low = output[0] + up[0], output[0] - down[0]
                limits += [] if before is None else [high - before[1] <= 12.5, before[0] - low <= 12.5]
                before = high, low
                carried = (level, before) if ahead == 0 else carried
                hourly = cp.square(output) @ [0.05, 0.6] + output @ [10, 20] + 3 + (up + down) @ np.sqrt([10, 20])
                cost += 0.5 * hourly / min(time + 1, 3) / 2
            limits.append(level == carried[0])
        limits.append(carried[0] == initial)
    expected = cp.Problem(cp.Minimize(cost), limits).solve(cp.CLARABEL, ignore_dpp=True)
    sizing = size(days, STORE, Search())
    assert sizing.cost == pytest.approx(expected, rel=1e-6)
    assert sizing.energy_mwh == pytest.approx(energy.value, rel=1e-3)
    assert energy.value > 1


@settings(max_examples=8)
@given(st.integers(0, 1000), st.sampled_from(["quantile", "constant"]))
def test_size_does_not_fall_as_beta_rises(make_days, seed, rule):
    found = [size(windy_days(make_days, seed, beta, rule)[0], STORE, Search()) for beta in (0.68, 0.95, 0.99)]
    assert (np.diff([sizing.energy_mwh[0] for sizing in found]) > 0).all()
    assert (np.diff([sizing.cost for sizing in found]) > 0).all()


@pytest.mark.parametrize("rule", ["quantile", "printed", "constant"])
def test_simulated_errors_fit_as_often_as_required(make_days, rule):
    days, wind_mw = windy_days(make_days, 3, 0.9, rule)
    plan = operate_design(days[0], STORE, size(days, STORE, Search()).design)
    arguments = (wind_mw[0], wind_mw[0] * 9), ERROR, np.random.default_rng(0), 20_000
    check = fulfilment(days[0], plan, *arguments)
    assert (check.probability - check.required[:, None]).min() == pytest.approx(0, abs=1e-4)  # all hold, and some bind
    assert check.sampled == pytest.approx(check.probability, abs=0.015)
    assert check.held.mean(axis=0).tolist() == [1, 0]  # a gale overfills, and never drains
    cramped = fulfilment(days[0], replace(plan, design=plan.design / 2), *arguments)
    assert (cramped.sampled - check.required[:, None]).min() < -0.05


def test_persistence_knows_only_the_past():
    assert persistence(np.arange(1.0, 8), 3).tolist() == [1, 1, 1, 3, 3, 3, 6]
