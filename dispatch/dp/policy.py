"""The dynamic-programming policy for distributed storage, and the 3σ rule that it is compared with.

Qin and Rajagopal, Dynamic Programming Solution to Distributed Storage Operation and Design, section III.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import sparse
from scipy.linalg import cho_factor, cho_solve

from ...core.arrays import FloatArray
from ...core.errors import SolveError
from ..economic.program import Quadratic, UnboundedError
from .problem import Averaging

TOLERANCE = 1e-11  # tighter than usual: a small Q₂ magnifies an error in the multipliers


@dataclass(frozen=True)
class Policy:
    """The cost-to-go at stage t from the levels x is level_price[t]·x + remainder[t]."""

    controls: FloatArray  # (stage, control); they do not depend on the state
    level_price: FloatArray  # (stage + 1, store) p(λ; t)
    remainder: FloatArray  # (stage + 1,) r(λ; t), with every limit's bound counted in stage 0
    dual_cost: float  # J(λ, x(0); 0): no policy within the limits costs less
    expected_cost: float  # of these controls, from (4a)

    @property
    def duality_gap(self) -> float:
        """Relative to the larger of the two costs."""
        scale = max(abs(self.expected_cost), abs(self.dual_cost))
        return abs(self.expected_cost - self.dual_cost) / scale if scale else 0.0


def recurse(problem: Averaging, multipliers: FloatArray) -> Policy:
    """Theorem III.1: the policy and the cost-to-go for the multipliers λ of the problem's limits."""
    limits, stages = problem.limits, problem.stages
    level_slope = (limits.on_level.T @ multipliers).reshape(stages, problem.stores)
    control_slope = problem.slope + (limits.on_control.T @ multipliers).reshape(stages, -1)
    constant = problem.stage_costs(np.zeros_like(control_slope))
    constant[0] -= limits.bound @ multipliers
    factor = cho_factor(problem.curvature)

    controls = np.zeros_like(control_slope)
    level_price, remainder = np.zeros((stages + 1, problem.stores)), np.zeros(stages + 1)
    for stage in reversed(range(stages)):
        pull = control_slope[stage].copy()
        pull[: problem.stores] += level_price[stage + 1]
        controls[stage] = -cho_solve(factor, pull)
        level_price[stage] = level_price[stage + 1] + level_slope[stage]
        remainder[stage] = remainder[stage + 1] + constant[stage] + pull @ controls[stage] / 2
    dual_cost = float(level_price[0] @ problem.initial_mwh + remainder[0])
    return Policy(controls, level_price, remainder, dual_cost, float(problem.stage_costs(controls).sum()))


def optimal_policy(problem: Averaging) -> Policy:
    """Theorem III.2: maximise the dual (9) over λ ≥ 0, and recurse from there.

    The recursions stay in the program as equalities, and Q stays in its factors, because Q_λ is dense. The initial
    level then enters ℓ_λ as −H_x·x(0); the paper prints a plus.
    """
    limits, stages, stores = problem.limits, problem.stages, problem.stores
    energy, price = units(problem)

    def each_stage(block: FloatArray) -> Any:
        return sparse.kron(sparse.identity(stages), sparse.csr_matrix(block), "csr")

    to_stores = np.eye(problem.slope.shape[1], stores)
    cycling = each_stage(2 * to_stores @ problem.cycling_weight @ to_stores.T / price)
    imbalance, effect = each_stage(2 * problem.imbalance_weight / price), each_stage(problem.effect)
    following = sparse.kron(sparse.eye(stages, k=1), sparse.identity(stores), "csr")
    rows, levels, effects = len(limits.bound), stages * stores, effect.shape[0]
    # The variables are λ, p, v and v's effect on the imbalance. The rows are (7), the policy, and that effect.
    blocks = [
        [limits.on_level.T, following - sparse.identity(levels), None, None],
        [limits.on_control.T, each_stage(to_stores) @ following, cycling, effect.T @ imbalance],
        [None, None, effect, -sparse.identity(effects)],
    ]
    recursions = sparse.bmat(blocks, "csr")
    sides = np.concatenate([np.zeros(levels), -problem.slope.ravel() / (energy * price), np.zeros(effects)])
    linear = np.concatenate([limits.bound, -problem.initial_mwh, np.zeros(len(sides) - stores)]) / energy
    hessian = sparse.triu(
        sparse.block_diag([sparse.csr_matrix((rows + levels,) * 2), cycling, imbalance]), format="csc"
    )
    lower, upper = np.repeat([0.0, -np.inf], [rows, len(sides)]), np.full(len(linear), np.inf)
    try:
        solution = Quadratic(hessian, linear, recursions, sides, sides, lower, upper, TOLERANCE).solve()
    except UnboundedError as error:
        raise SolveError("no storage policy meets every limit; loosen the limits") from error
    return recurse(problem, np.maximum(solution.values[:rows], 0) * energy * price)


def three_sigma_controls(problem: Averaging) -> FloatArray:
    """The best controls if net demand were sure to be three standard deviations above its forecast."""
    return optimal_policy(replace(problem, demand_mwh=problem.demand_mwh + 3 * problem.error_std_mwh)).controls


def units(problem: Averaging) -> tuple[float, float]:
    """An energy and a curvature that are typical of the problem, so that tolerances mean the same at any scale."""
    price = float(np.diag(problem.curvature).max())
    return float(np.abs(problem.slope).max()) / price or 1.0, price


def solve_exactly(program: Any) -> None:
    """Solve a cvxpy program as tightly as the dual."""
    tolerances = dict.fromkeys(("tol_gap_abs", "tol_gap_rel", "tol_feas"), TOLERANCE)
    fallback = {f"reduced_{name}": 1e-7 for name in tolerances}
    data, chain, inverse = program.get_problem_data("CLARABEL", solver_opts={})
    solution = chain.invert(chain.solve_via_data(program, data, solver_opts=tolerances | fallback), inverse)
    if solution.status not in ("optimal", "optimal_inaccurate"):
        raise SolveError(f"no storage policy meets every limit (solver status: {solution.status}); loosen the limits")
    program.unpack(solution)
