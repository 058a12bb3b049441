"""The policy and the design, against the paper's programs written out in its own angles and matrices."""

from dataclasses import replace

import cvxpy as cp
import numpy as np
import pytest
from scipy import sparse
from scipy.linalg import block_diag

from gridlag.core.errors import SolveError
from gridlag.dispatch.dp.policy import optimal_policy, recurse, three_sigma_controls
from gridlag.dispatch.dp.problem import Averaging, StageLimits
from gridlag.grids.dc import DcGrid, transfer_factors
from gridlag.planning.dp_design import design_storage


def network(start, end, susceptance, limit):
    """The grid, and the paper's Δ and B̃_f."""
    start, end, buses = np.array(start), np.array(end), max(end) + 1
    ptdf, island = transfer_factors(start, end, susceptance, buses)
    names, zero = tuple(map(str, range(len(start)))), np.zeros(buses)
    grid = DcGrid(np.arange(buses), island, zero, zero, names, start, end, limit, ptdf, np.zeros(len(start)))
    incidence = (np.eye(buses)[start] - np.eye(buses)[end]).T
    flows = susceptance[:, None] * incidence[1:].T
    return grid, incidence @ flows, flows


def ring():
    grid, *matrices = network([0, 1, 0], [1, 2, 2], np.full(3, 10.0), np.full(3, 0.3))
    demand = np.array([(1.2, -0.4, 0.3), (0.8, 0.6, -1.1), (-1.5, 0.2, -0.6), (-0.5, -0.4, 1.4)])
    stores = np.arange(3), np.ones(3), np.full(3, 0.5)
    return Averaging(grid, 1.0, demand, np.zeros((4, 3, 3)), *stores, 0.5 * np.eye(3), 0.01 * np.eye(3)), *matrices


def random_case(seed):
    rng = np.random.default_rng(seed)
    buses, stages = rng.integers(3, 8), rng.integers(1, 7)
    start, end = [*(rng.integers(bus) for bus in range(1, buses)), 0, 1], [*range(1, buses), buses - 1, 2]
    grid, *matrices = network(start, end, rng.uniform(1, 30, buses + 1), rng.uniform(0.2, 2, buses + 1))
    store_at = rng.permutation(buses)[: rng.integers(1, buses + 1)]
    capacity = rng.uniform(0, 2, len(store_at)) * (rng.random(len(store_at)) > 0.2)

    def definite(size):
        root = rng.normal(size=(size, size))
        return root @ root.T / size + 0.1 * np.eye(size)

    errors = 0.02 * np.arange(1, stages + 1)[:, None, None] * definite(buses)
    weights = definite(buses), 0.05 * definite(len(store_at)), rng.normal(scale=0.3, size=buses)
    rates = {"max_p_mw": 1.0, "ramp_mw_per_h": 0.8} if seed % 2 else {}
    stores = store_at, capacity, capacity * rng.random(len(store_at))
    return Averaging(grid, 0.5, rng.normal(size=(stages, buses)), errors, *stores, *weights, **rates), *matrices


def primal(problem, delta, flows, capacity, initial):
    """(4): its cost, its constraints and the charges."""
    charge, angle = cp.Variable((problem.stages, problem.stores)), cp.Variable((problem.stages, delta.shape[1]))
    cost, limits, level = 0, [], initial
    for t in range(problem.stages):
        s = problem.demand_mwh[t] + np.eye(len(delta))[:, problem.store_at] @ charge[t] - delta @ angle[t]
        cost += cp.quad_form(s, problem.imbalance_weight) + cp.quad_form(charge[t], problem.cycling_weight)
        cost += cp.sum(cp.multiply(problem.imbalance_price, s))
        cost += np.trace(problem.imbalance_weight @ problem.error_covariance[t])
        level = level + charge[t]
        limits += [level >= 0, level <= capacity, cp.abs(flows @ angle[t]) <= problem.grid.limit_mw * problem.stage_h]
        if np.isfinite(problem.max_p_mw):
            power, previous = charge[t] / problem.stage_h, charge[max(t - 1, 0)] / problem.stage_h
            limits += [cp.abs(power) <= problem.max_p_mw]
            limits += [cp.abs(power - previous) <= problem.ramp_mw_per_h * problem.stage_h]
    return cost, limits, charge


def printed_dual(problem, delta, flows, sign):
    """Q_λ, ℓ_λ and a₂ of (9), block by block, with this sign before H_x·x(0)."""
    one, q1, stages = np.eye(3), problem.imbalance_weight, range(problem.stages)
    inverse = np.linalg.inv(
        2 * np.block([[q1 + problem.cycling_weight, -q1 @ delta], [-delta.T @ q1, delta.T @ q1 @ delta]])
    )
    h_x, h_v = np.vstack([-one, one, 0 * one, 0 * one]), block_diag(np.vstack([-one, one]), np.vstack([-flows, flows]))
    c, h_f = np.r_[np.zeros(3), problem.capacity_mwh, np.tile(problem.grid.limit_mw, 2)], h_x @ np.eye(3, 5)
    slope = [np.vstack([one, -delta.T]) @ (2 * q1 @ d) for d in problem.demand_mwh]

    def block(i, j):
        return (h_v if i <= j else h_f) @ inverse @ (h_v if j <= i else h_f).T + min(i, j) * h_f @ inverse @ h_f.T

    start = c + sign * h_x @ problem.initial_mwh
    linear = [start + h_v @ inverse @ slope[t] + h_f @ inverse @ sum(slope[:t], np.zeros(5)) for t in stages]
    constant = sum(d @ q1 @ d - s @ inverse @ s / 2 for d, s in zip(problem.demand_mwh, slope, strict=True))
    return np.block([[block(i, j) for j in stages] for i in stages]), np.concatenate(linear), constant


def minimum(cost, limits):
    return cp.Problem(cp.Minimize(cost), limits).solve(cp.CLARABEL)


def test_the_ring_equals_its_checked_value():
    policy = optimal_policy(ring()[0])
    assert (policy.expected_cost, policy.dual_cost) == pytest.approx((0.097369, 0.097369), abs=1e-6)


@pytest.mark.parametrize(("sign", "expected"), [(-1, 0.097369), (1, 1.4573)])
def test_the_printed_dual_needs_a_minus(sign, expected):
    quadratic, linear, constant = printed_dual(*ring(), sign)
    multipliers = cp.Variable(len(linear), nonneg=True)
    least = minimum(cp.quad_form(multipliers, cp.psd_wrap(quadratic)) / 2 + linear @ multipliers, [])
    assert constant - least == pytest.approx(expected, abs=5e-5)


@pytest.mark.parametrize("seed", range(16))
def test_the_dual_equals_the_primal_on_random_networks(seed):
    problem, *matrices = random_case(seed)
    cost, limits, charge = primal(problem, *matrices, problem.capacity_mwh, problem.initial_mwh)
    policy = optimal_policy(problem)
    assert policy.dual_cost == pytest.approx(minimum(cost, limits), rel=1e-6)
    assert policy.controls[:, : problem.stores] == pytest.approx(charge.value, abs=1e-3)
    assert policy.duality_gap < 1e-7
    assert problem.excess_mwh(policy.controls).max() < 1e-7
    anywhere = np.random.default_rng(seed).uniform(0, 0.1, len(problem.limits.bound))
    assert recurse(problem, anywhere).dual_cost < policy.dual_cost


@pytest.mark.parametrize("scale", [1e-5, 1e5])
def test_the_policy_is_as_exact_at_any_scale(scale):
    problem = ring()[0]
    scaled = {key: getattr(problem, key) * scale for key in ("demand_mwh", "capacity_mwh", "initial_mwh")}
    policy = optimal_policy(replace(problem, stage_h=scale, **scaled))
    assert policy.expected_cost / scale**2 == pytest.approx(0.097369, abs=1e-6)


def test_a_limit_across_stages_holds_and_an_impossible_one_is_refused():
    problem, *matrices = ring()
    level, control = np.zeros((1, 4, 3)), np.zeros((1, 4, 5))
    level[0, 1, 0], control[0, 3, 2] = -1, -1
    rows = sparse.csr_array(level.reshape(1, -1)), sparse.csr_array(control.reshape(1, -1))
    cost, limits, charge = primal(problem, *matrices, problem.capacity_mwh, problem.initial_mwh)
    expected = minimum(cost, [*limits, 0.5 + charge[0, 0] + charge[3, 2] >= 0.4])
    assert expected > 0.12
    policy = optimal_policy(replace(problem, extra_limits=(StageLimits(*rows, np.array([-0.4])),)))
    assert policy.expected_cost == pytest.approx(expected, rel=1e-6)
    with pytest.raises(SolveError, match="no storage policy"):
        optimal_policy(replace(problem, extra_limits=(StageLimits(*rows, np.array([-3.0])),)))


def test_both_expected_costs_equal_monte_carlo_and_three_sigma_costs_more():
    problem = random_case(2)[0]
    rng, controls = np.random.default_rng(0), three_sigma_controls(problem)
    errors = [rng.multivariate_normal(np.zeros(len(each)), each, 100_000) for each in problem.error_covariance]
    s, charge = problem.imbalance_mwh(controls) + np.stack(errors, axis=1), controls[:, : problem.stores]
    quadratic = np.sum((s @ problem.imbalance_weight + problem.imbalance_price) * s) / len(s)
    quadratic += np.sum(charge @ problem.cycling_weight * charge)
    assert problem.stage_costs(controls).sum() == pytest.approx(quadratic, rel=0.003)
    assert problem.linear_cost(controls, 3, 1) == pytest.approx(np.maximum(3 * s, -s).sum() / len(s), rel=0.003)
    assert optimal_policy(problem).expected_cost < problem.stage_costs(controls).sum()


@pytest.mark.parametrize("seed", range(8))
def test_the_corollary_equals_joint_optimisation_of_the_primal(seed):
    problem, *matrices = random_case(seed)
    periods, share = [problem, replace(problem, demand_mwh=-problem.demand_mwh[::-1])], 0.5 * (seed % 3 == 0)
    capacity, prices = cp.Variable(problem.stores, nonneg=True), np.linspace(5, 15, problem.stores)
    costs, limits, _ = zip(*(primal(each, *matrices, capacity, share * capacity) for each in periods), strict=True)
    expected = minimum(prices @ capacity + 100 * sum(costs) / 2, limits[0] + limits[1])
    design = design_storage(periods, prices, 100, share)
    assert design.total_cost == pytest.approx(expected, rel=1e-6)
    assert design.capacity_mwh == pytest.approx(capacity.value, abs=1e-3)


def test_the_design_equals_the_corollary_as_printed():
    problem, *matrices = ring()
    empty = replace(problem, capacity_mwh=np.zeros(3), initial_mwh=np.zeros(3))
    quadratic, linear, _ = printed_dual(empty, *matrices, -1)
    values, vectors = np.linalg.eigh(quadratic)
    kept = values > 1e-8
    capacity, rho = cp.Variable(3, nonneg=True), cp.Variable(kept.sum())
    room = linear + np.tile(np.eye(12, 3, -3), (4, 1)) @ capacity
    minimum(2 * cp.sum(capacity) + 100 / 2 * cp.square(rho) @ (1 / values[kept]), [vectors[:, kept] @ rho <= room])
    assert capacity.value.sum() > 1
    assert design_storage([problem], 2.0, 100).capacity_mwh == pytest.approx(capacity.value, abs=1e-4)
