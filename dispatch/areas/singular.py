"""Singular Jacobians from dependent storage constraints, and their remedies (Baker, chapter 7).

The barrier in `newton` stops just short of the bounds. Here Newton's method goes on to the exact optimum, where the
slacks of binding constraints are zero and the Jacobian of an idle battery at a limit loses rank. The two other
remedies change the battery and not the method: `Grid.standby_share` and `Batteries.self_discharge_per_h`.
"""

from dataclasses import dataclass, replace
from typing import Literal, TypeAlias

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from ...core.arrays import BoolArray, FloatArray, IntArray
from .model import AreaOutlook, Model
from .newton import Iterate, Newton, NewtonSolution, Options

Remedy: TypeAlias = Literal["none", "pseudoinverse", "removal"]

BINDING = 1e-9  # Baker's ε: a smaller slack is zero
NEGLIGIBLE = 1e-9  # a smaller singular value is zero
EXACT = Options("unlimited", tolerance=1e-8, max_iterations=25)


def on_bounds(point: Iterate) -> Iterate:
    """Set the slacks of binding constraints to zero, where (7.17) then keeps them."""
    return replace(point, slack=np.where(point.slack < BINDING, 0.0, point.slack))


def _pinned(model: Model, point: Iterate) -> BoolArray:
    """(unknown,) fixed, or on a bound."""
    pinned = ~model.free
    pinned[model.bounded[point.slack < BINDING]] = True
    return pinned


def _interchangeable(model: Model, point: Iterate) -> IntArray:
    """Outputs that another generator at the same bus could take over at no cost. They would cost a rank too."""
    generators, pinned = model.grid.generators, _pinned(model, point)
    earlier = np.triu(np.equal.outer(generators.at, generators.at), 1)
    found = []
    for outputs, flat in ((model.index["q"], True), (model.index["p"], generators.cost[:, 2] == 0)):
        loose = ~pinned[outputs] & flat
        found.append(outputs[loose & (loose @ earlier)])
    return np.concatenate(found)


def dependent_stretches(model: Model, point: Iterate) -> list[tuple[int, IntArray]]:
    """Each battery and steps over which its constraints are dependent; each stretch costs the Jacobian one rank.

    A stretch begins and ends with the level given or at a limit, and every power in it is at a limit too. Nearly
    always it is one idle step, but a charge at full power that exactly fills the battery also counts.
    """
    pinned = _pinned(model, point)
    level, power = pinned[model.index["energy"]], pinned[model.index["charge"]] & pinned[model.index["discharge"]]
    return [
        (battery, steps)
        for battery in range(level.shape[1])
        for steps in np.split(np.arange(model.horizon), np.flatnonzero(level[:, battery]) + 1)
        if len(steps) and level[steps[-1], battery] and power[steps, battery].all()
    ]


def jacobian(newton: Newton) -> sparse.csc_array:
    """Baker's (7.21) after `linearise`, over the free unknowns, then m, then s."""
    model, diagonal = newton.model, sparse.diags_array
    shape = (len(model.bounded), model.size)
    bounds = sparse.csc_array((model.sign, (np.arange(shape[0]), model.bounded)), shape=shape)[:, newton.free]
    blocks = [
        [model.matrix(newton.entries)[newton.free][:, newton.free], bounds.T @ diagonal(2 * newton.m), None],
        [bounds, None, diagonal(2 * newton.s)],
        [None, diagonal(newton.s), diagonal(newton.m)],
    ]
    return sparse.block_array(blocks, format="csc")


def pseudoinverse_solve(matrix: sparse.csc_array, right_side: FloatArray) -> FloatArray:
    """A⁺b (7.11) without a dense decomposition: the limit of Aᵀ(AAᵀ + δ²I)⁻¹b, from one sparse system."""
    shift = NEGLIGIBLE * sparse.eye_array(len(right_side))
    augmented = sparse.block_array([[shift, matrix], [matrix.T, -shift]], format="csc")
    return np.asarray(splu(augmented).solve(np.r_[right_side, np.zeros(len(right_side))])[len(right_side) :])


def smallest_singular_value(matrix: sparse.csc_array) -> float:
    """An estimate from above, by inverse iteration; zero if the matrix cannot be factorised."""
    try:
        factors = splu(matrix)
    except RuntimeError:
        return 0.0
    vector = np.cos(np.arange(matrix.shape[0]))
    for _ in range(4):
        vector = factors.solve(factors.solve(vector / np.linalg.norm(vector), "T"))
        if not np.abs(vector).max() < 1e100:
            return 0.0
    return float(np.linalg.norm(vector) ** -0.5)


def _kept(newton: Newton, remedy: Remedy) -> BoolArray:
    """The rows and columns of the Jacobian that stay (section 7.2.3)."""
    model, kept = newton.model, np.ones(newton.model.size, bool)
    kept[_interchangeable(model, newton.point)] = False
    if remedy == "removal":
        for battery, steps in dependent_stretches(model, newton.point):
            for kind in ("charge", "discharge", "energy", "price_energy"):
                kept[model.index[kind][steps, battery]] = False
    return np.concatenate([kept[newton.free], kept[model.bounded], kept[model.bounded]])


@dataclass(frozen=True)
class Refinement:
    solution: NewtonSolution
    smallest_singular_value: float  # of the first Jacobian, less what the remedy removes


def refine(model: Model, outlook: AreaOutlook, start: Iterate, remedy: Remedy) -> Refinement:
    """Take full Newton steps (7.9) from a point near the optimum. Without a remedy, a singular Jacobian ends them."""
    newton = Newton.at(model, outlook, EXACT, on_bounds(start))
    kept = _kept(newton, remedy)
    edges = np.cumsum([len(newton.free), len(model.bounded)])
    smallest: list[float] = []
    while True:
        newton.linearise()
        residual = np.r_[newton.stationarity[newton.free], newton.feasibility, newton.centring][kept]
        solution = newton.conclude(float(np.abs(residual).max()))
        if solution is not None and smallest:
            return Refinement(solution, smallest[0])
        matrix = jacobian(newton)[kept][:, kept]
        smallest.append(smallest_singular_value(matrix))
        whole, step = np.zeros(len(kept)), np.zeros(model.size)
        if smallest[-1] > NEGLIGIBLE:
            whole[kept] = splu(matrix).solve(-residual)
        elif remedy == "pseudoinverse":
            whole[kept] = pseudoinverse_solve(matrix, -residual)
        else:
            return Refinement(newton.give_up(), smallest[0])
        step[newton.free], step_m, step_s = np.split(whole, edges)
        newton.unknowns += step
        newton.s, newton.m = np.abs(newton.s + step_s), np.abs(newton.m + step_m)
