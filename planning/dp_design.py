"""Network storage design: the capacity at each bus that makes capital plus operating cost least.

Qin and Rajagopal, Dynamic Programming Solution to Distributed Storage Operation and Design, Corollary IV.1.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import cvxpy as cp
import numpy as np
from scipy import sparse

from ..core.arrays import FloatArray
from ..dispatch.dp.policy import solve_exactly, units
from ..dispatch.dp.problem import Averaging


@dataclass(frozen=True)
class AveragingDesign:
    capacity_mwh: FloatArray  # (store,) B*
    capital_cost: float  # h_B
    operating_cost: float  # κ_T times the mean expected cost of a period

    @property
    def total_cost(self) -> float:
        return self.capital_cost + self.operating_cost


def design_storage(
    periods: Sequence[Averaging], cost_per_mwh: FloatArray | float, lifetime_periods: float, initial_share: float = 0.0
) -> AveragingDesign:
    """Size the stores of equally likely `periods`, whose own capacities and initial levels are ignored.

    The corollary minimises h_B + κ_T·ρᵀD⁻¹ρ/2 under U₁ρ ≤ ℓ̃_λ + R·B, where Q_λ = U₁DU₁ᵀ. Since Q_λ = G·Q⁻¹·Gᵀ, with
    G the limits' dependence on the controls, U₁ρ = G·y turns it into yᵀQy/2 under G·y ≤ ℓ̃_λ + R·B. That is the same
    program, but sparse and with no eigenvalues to find. y is the departure from the controls that no limit holds back.
    """
    stores = periods[0].stores
    energy, price = np.max([units(period) for period in periods], axis=0)
    capacity = cp.Variable(stores, nonneg=True)
    constraints, departures, unlimited_cost = [], [], 0.0
    for given in periods:
        period = replace(given, capacity_mwh=np.zeros(stores), initial_mwh=np.zeros(stores))
        limits, stages = period.limits, period.stages
        free = np.asarray(-np.linalg.solve(period.curvature, period.slope.T).T, dtype=np.float64)
        unlimited_cost += float(period.stage_costs(free).sum())

        departure, level = cp.Variable(free.size), cp.Variable(stages * stores)
        before = sparse.kron(sparse.eye(stages, k=-1), sparse.identity(stores))
        charge = sparse.kron(sparse.identity(stages), sparse.eye(stores, free.shape[1]))
        repeated = sparse.kron(np.ones((stages, 1)), sparse.identity(stores))
        room = (sparse.eye(len(limits.bound), stages * stores) - initial_share * limits.on_level) @ repeated  # R
        constraints += [
            level == before @ (level + charge @ departure),
            limits.on_level @ level + limits.on_control @ departure
            <= room @ capacity - period.excess_mwh(free) / energy,
        ]
        curvature = sparse.kron(sparse.identity(stages), period.curvature / price, "csc")
        departures.append(cp.quad_form(departure, cp.psd_wrap(curvature)) / 2)

    weight = lifetime_periods / len(periods)
    capital = np.broadcast_to(cost_per_mwh, stores) / (weight * price * energy) @ capacity
    solve_exactly(cp.Problem(cp.Minimize(capital + cp.sum(departures)), constraints))
    capacity_mwh = np.where(capacity.value > 1e-7, capacity.value * energy, 0.0)
    held_back_cost = sum(float(part.value) for part in departures) * price * energy**2
    return AveragingDesign(
        capacity_mwh, float(np.sum(cost_per_mwh * capacity_mwh)), weight * (unlimited_cost + held_back_cost)
    )
