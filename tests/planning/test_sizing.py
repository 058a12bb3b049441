import itertools
from dataclasses import replace

import cvxpy as cp
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from gridlag.core.errors import InputError
from gridlag.dispatch.economic.problem import Candidates
from gridlag.planning.days import appraise
from gridlag.planning.sizing import Search, break_even, size

STORE = Candidates(np.array([0]), 0.95, 0.9, 12.0, 8.0)
DEMAND_MW = np.array([[60, 50, 90, 135, 120, 70], [110, 125, 70, 60, 100, 130]])


def test_sizing_equals_a_grid_search(make_days):
    energy, power, initial = cp.Parameter(), cp.Parameter(), cp.Parameter()
    slow, quick, charge, discharge = (cp.Variable((2, 6), nonneg=True) for _ in range(4))
    level = initial + cp.cumsum(0.95 * charge - discharge / 0.9, axis=1)
    limits = [slow <= 100, quick <= 60, cp.abs(cp.diff(slow, axis=1)) <= 25, charge <= power, discharge <= power]
    limits += [slow + quick + discharge - charge == DEMAND_MW, level >= 0, level <= energy, level[:, -1] == initial]
    hourly = 0.05 * slow**2 + 10 * slow + 3 + 0.6 * quick**2 + 20 * quick
    operation = cp.Problem(cp.Minimize(cp.sum(hourly) / 2), limits)

    def cost(point):
        energy.value, power.value, initial.value = point
        return operation.solve(cp.CLARABEL) + 12 * point[0] + 8 * point[1]

    best = np.array([40.0, 20.0, 20.0])
    for spacing in (16, 8, 4, 2, 1, 0.5, 0.25, 0.12, 0.06):
        near = best + spacing * np.array(list(itertools.product((-1, 0, 1), repeat=3)))
        best = min((point for point in near if point.min() >= 0 and point[2] <= point[0]), key=cost)
    sizing = size(make_days(DEMAND_MW), STORE, Search())
    found = np.array([sizing.energy_mwh[0], sizing.power_mw[0], sizing.design[0, 0]])
    assert found.min() > 1
    assert found == pytest.approx(best, abs=0.5)
    assert sizing.cost == pytest.approx(cost(found), rel=1e-7)
    assert cost(best) - 0.2 < sizing.cost <= cost(best) + 1e-4


@pytest.mark.parametrize("step_h", [1 / 6, 12.0])
def test_size_and_break_even_of_one_valley_and_one_peak(make_days, step_h):
    days = make_days([[20, 80]], step_h, max_p_mw=[100, 0], ramp_mw_per_h=[np.inf, np.inf])
    store = Candidates(np.array([0]), 1.0, 1.0, 1.0, 0.5)
    capital = step_h + 0.5  # of moving a MW
    sizing = size(days, store, Search())
    assert sizing.power_mw == pytest.approx(30 - capital / (4 * 0.05 * step_h), rel=1e-5)
    assert sizing.energy_mwh == pytest.approx(sizing.power_mw * step_h, rel=1e-5)
    assert break_even(days, store) == pytest.approx(2 * 0.05 * step_h * 60 / capital, rel=2e-3)


def test_storage_pays_just_below_the_break_even_cost_and_not_above(make_days):
    days = make_days(DEMAND_MW)
    factor = break_even(days, STORE)
    for share, pays in ((0.98, True), (1.02, False)):
        store = replace(STORE, energy_cost=12 * factor * share, power_cost=8 * factor * share)
        assert size(days, store, Search()).design.any() == pays


@settings(max_examples=6)
@given(st.integers(0, 1000))
def test_going_by_day_finds_the_cost_of_the_whole_program(make_days, seed):
    demand_mw = np.random.default_rng(seed).uniform(50, 140, (4, 6))
    demand_mw[0, 3] = 150 + seed % 2 * 25  # beyond the generators for odd seeds, so that some trials fail
    days = make_days(demand_mw)
    whole, by_day = size(days, STORE, Search("whole")), size(days, STORE, Search("days"))
    assert by_day.gap <= 1e-6
    assert by_day.cost == pytest.approx(whole.cost, rel=2e-6)
    assert appraise(days, STORE, by_day.design).cost == pytest.approx(whole.cost, rel=2e-6)


def test_a_time_limit_returns_a_design_that_works_with_a_true_gap(make_days):
    days = make_days(np.vstack([DEMAND_MW, [70, 80, 90, 175, 90, 70]]))
    hurried, best = size(days, STORE, Search(time_limit_s=0.0)), size(days, STORE, Search())
    assert hurried.gap > 1e-3
    assert hurried.bound <= best.cost <= appraise(days, STORE, hurried.design).cost <= hurried.cost * (1 + 1e-7)


@pytest.mark.parametrize("method", ["whole", "days"])
def test_infeasible_input_names_the_day_and_the_constraint(make_days, method):
    days = make_days(np.vstack([DEMAND_MW, [165, 165, 190, 165, 165, 165]]))
    with pytest.raises(InputError, match=r"2021-03-03 at \d\d:00: .* above the generators' capacity of 160 MW"):
        size(days, STORE, Search(method))


def test_a_day_that_needs_storage_has_no_break_even_cost(make_days):
    days = make_days([[70, 80, 90, 175, 90, 70]])
    assert break_even(days, STORE) == np.inf
    assert appraise(days, STORE, np.zeros((1, 3))).failed_days == 1
