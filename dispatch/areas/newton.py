"""Newton's method on the optimality conditions, for a whole grid or for one area.

A bound h ≤ 0 becomes h + sᵖ = 0 with the multiplier mᵖ and m·s = 0. With p = 2 this is the unlimited point method
(Baker, 2.19 to 2.23), and with p = 1 an interior-point method. Both aim at sᵖ·mᵖ = barrier, a number that falls to
almost nothing: a slack that reaches zero can never leave it (7.17), even if its bound turns out not to bind.
"""

from dataclasses import dataclass
from typing import Literal, TypeAlias

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from ...core.arrays import FloatArray
from ...core.errors import SolveError
from .model import AreaOutlook, Model

Inequalities: TypeAlias = Literal["interior", "unlimited"]

COLD_BARRIER, WARM_BARRIER = 1.0, 1e-2
DIVERGED = 1e9  # a residual from which there is no way back
_TO_BOUNDARY = 0.995


@dataclass(frozen=True)
class Options:
    inequalities: Inequalities = "interior"
    damping: float | None = None  # a fixed step length, or None for the longest that keeps slacks positive
    tolerance: float = 1e-4  # on the largest residual
    max_iterations: int = 200

    @property
    def last_barrier(self) -> float:
        return self.tolerance**2 / 4


@dataclass(frozen=True)
class Iterate:
    """Where an iteration stands. Slacks and bound prices are sᵖ and mᵖ, in the order of `Model.bounded`."""

    unknowns: FloatArray
    slack: FloatArray
    bound_price: FloatArray

    def shifted(self, horizon: int, steps: int = 1) -> "Iterate":
        """The same plan some steps later, with its last step repeated."""
        later = np.minimum(np.arange(horizon) + steps, horizon - 1)
        parts = (self.unknowns, self.slack, self.bound_price)
        return Iterate(*(part.reshape(horizon, -1)[later].ravel() for part in parts))


@dataclass(frozen=True)
class NewtonSolution:
    point: Iterate
    converged: bool
    residuals: FloatArray  # (iteration + 1,) the largest, before each step and after the last

    @property
    def iterations(self) -> int:
        return len(self.residuals) - 1


class Newton:
    """One solve in progress: `linearise`, find a step in the unknowns, `complete` it and `advance`."""

    def __init__(self, model: Model, outlook: AreaOutlook, options: Options, start: Iterate | None = None) -> None:
        self.model, self.options = model, options
        self.power = 2 if options.inequalities == "unlimited" else 1
        self._linear = model.linear_part(outlook)
        self.barrier = COLD_BARRIER if start is None else WARM_BARRIER
        self.unknowns = model.first_guess() if start is None else start.unknowns.copy()
        price = np.zeros(len(model.bounded)) if start is None else start.bound_price
        # Back away from the bounds, so that those which bound before are free to let go.
        slack = np.maximum(-self._excess(), self.barrier / np.maximum(price, 10 * np.sqrt(self.barrier)))
        self.s, self.m = slack ** (1 / self.power), np.maximum(price, self.barrier / slack) ** (1 / self.power)
        self.residuals: list[float] = []

        kept = model.free[model.rows] & model.free[model.columns]
        self.free = np.flatnonzero(model.free)
        position = np.cumsum(model.free) - 1
        self._kept = np.flatnonzero(kept)
        self._rows = position[model.rows[kept]].astype(np.int32)
        self._starts = np.searchsorted(position[model.columns[kept]], np.arange(len(self.free) + 1)).astype(np.int32)

    @classmethod
    def at(cls, model: Model, outlook: AreaOutlook, options: Options, point: Iterate) -> "Newton":
        """Stand exactly on a point, with no barrier."""
        newton = cls(model, outlook, options, point)
        newton.s, newton.m = point.slack ** (1 / newton.power), point.bound_price ** (1 / newton.power)
        newton.barrier = 0.0
        return newton

    def _excess(self) -> FloatArray:
        return np.asarray(self.model.sign * (self.unknowns[self.model.bounded] - self.model.limit))

    def _on_unknowns(self, of_bounds: FloatArray) -> FloatArray:
        return np.bincount(self.model.bounded, of_bounds, self.model.size).astype(float)

    @property
    def point(self) -> Iterate:
        return Iterate(self.unknowns.copy(), self.s**self.power, self.m**self.power)

    def linearise(self) -> float:
        """Evaluate the optimality conditions and their derivatives here. Returns the largest residual."""
        gradient, self.entries = self.model.derivatives(self.unknowns, self._linear)
        self.stationarity = gradient + self._on_unknowns(self.model.sign * self.m**self.power)
        self.feasibility = self._excess() + self.s**self.power
        self.centring = self.m * self.s - self.barrier ** (1 / self.power)
        complementarity = (self.m * self.s) ** (self.power / 2)  # the unlimited point method's, whatever the power
        return float(np.abs(np.r_[self.stationarity[self.free], self.feasibility, complementarity]).max())

    def factorise(self) -> None:
        """Eliminate the slacks and their multipliers, and factorise what is left."""
        weight = (self.m / self.s) ** self.power
        push = weight * self.feasibility - self.power * self.m ** (self.power - 1) * self.centring / self.s
        self.right_side = -self.stationarity - self._on_unknowns(self.model.sign * push)
        self.condensed = self.entries.copy()
        # A trace of curvature settles what costs nothing, such as the shares of two generators in one bus's Q.
        self.condensed[self.model.diagonal] += self._on_unknowns(weight) + 1e-10 * ~self.model.multiplier
        matrix = sparse.csc_array((self.condensed[self._kept], self._rows, self._starts), shape=(len(self.free),) * 2)
        try:
            self._factors = splu(matrix, relax=1, panel_size=1)
        except RuntimeError as error:
            raise SolveError("the Jacobian is singular") from error

    def solve(self, right_side: FloatArray) -> FloatArray:
        """Solve with the last factors for one or more columns. Unknowns that are fixed or foreign get zero."""
        step = np.zeros(right_side.shape)
        step[self.free] = self._factors.solve(right_side[self.free])
        return step

    def complete(self, step: FloatArray) -> tuple[FloatArray, FloatArray]:
        """The steps in s and m that go with a step in the unknowns."""
        moved = self.feasibility + self.model.sign * step[self.model.bounded]
        step_s = -moved / (self.power * self.s ** (self.power - 1))
        return step_s, -(self.centring + self.m * step_s) / self.s

    def lengths(self, step_s: FloatArray, step_m: FloatArray) -> tuple[float, float]:
        """The step lengths for the variables and for the multipliers."""
        if self.options.damping is not None:
            return self.options.damping, self.options.damping
        primal, dual = (
            _TO_BOUNDARY / float(np.max(-step / value, initial=_TO_BOUNDARY))
            for step, value in ((step_s, self.s), (step_m, self.m))
        )
        return primal, dual

    def advance(self, step: FloatArray, step_s: FloatArray, step_m: FloatArray, primal: float, dual: float) -> None:
        self.unknowns += np.where(self.model.multiplier, dual, primal) * step
        self.s, self.m = np.abs(self.s + primal * step_s), np.abs(self.m + dual * step_m)  # their signs mean nothing
        if self.options.damping is None:
            self.barrier *= max(1 - min(primal, dual), 0.02)
        else:  # short steps need a slow fall, unless the residual shows that they are ahead of it
            self.barrier *= 1 - 0.4 * self.options.damping
            if self.residuals:
                self.barrier = min(self.barrier, (self.residuals[-1] / 2) ** 2)
        self.barrier = max(self.barrier, self.options.last_barrier)

    def conclude(self, residual: float) -> NewtonSolution | None:
        """Record the largest residual of the whole grid, and give the outcome if this is the end."""
        self.residuals.append(residual)
        converged = residual < self.options.tolerance
        if converged or not residual < DIVERGED or len(self.residuals) > self.options.max_iterations:
            return NewtonSolution(self.point, converged, np.array(self.residuals))
        return None

    def give_up(self) -> NewtonSolution:
        return NewtonSolution(self.point, False, np.array(self.residuals))


def solve_central(model: Model, outlook: AreaOutlook, options: Options, start: Iterate | None = None) -> NewtonSolution:
    """Solve a whole grid, from its power flow or from `start`."""
    newton = Newton(model, outlook, options, start)
    while (solution := newton.conclude(newton.linearise())) is None:
        try:
            newton.factorise()
        except SolveError:
            return newton.give_up()
        step = newton.solve(newton.right_side)
        step_s, step_m = newton.complete(step)
        newton.advance(step, step_s, step_m, *newton.lengths(step_s, step_m))
    return solution


def optimum(model: Model, outlook: AreaOutlook, what: str, tolerance: float = 1e-5) -> Iterate:
    """The solution from a cold start, for work that cannot go on without it."""
    solution = solve_central(model, outlook, Options(tolerance=tolerance))
    if not solution.converged:
        raise SolveError(
            f"the optimal power flow of {what} found no solution; the network's limits may leave none. "
            "Try less wind or load, or wider voltage, generator and branch limits"
        )
    return solution.point
