"""A sparse quadratic program with a separable objective, built from arrays of variable numbers."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import clarabel
import numpy as np
import piqp
from scipy import sparse

from ...core.arrays import FloatArray, IntArray
from ...core.errors import SolveError

Numbers = float | FloatArray
Term = tuple[Numbers, IntArray]  # coefficients, and the variables that they multiply


class InfeasibleError(SolveError):
    """No point meets all the constraints."""


class UnboundedError(SolveError):
    """The cost falls without limit."""


@dataclass(frozen=True)
class ProgramSolution:
    """`row_price` and `bound_price` are what the optimal cost gains when a binding limit rises by one."""

    values: FloatArray  # (variable,)
    cost: float
    row_price: FloatArray  # (row,)
    bound_price: FloatArray  # (variable,)


@dataclass(frozen=True)
class Quadratic:
    """Minimise ½·xᵀ·hessian·x + linear·x, with matrix·x between the row limits and x between its bounds."""

    hessian: Any  # sparse by column; its upper triangle
    linear: FloatArray
    matrix: Any  # sparse by row
    row_lower: FloatArray
    row_upper: FloatArray
    lower: FloatArray
    upper: FloatArray
    tolerance: float | None = None  # tighter than the solvers' own

    def solve(self) -> ProgramSolution:
        """PIQP is the quicker on these problems. Whatever it does not solve goes to Clarabel for a verdict."""
        values, row_price, bound_price = _piqp(self) or _clarabel(self)
        curved = values @ (self.hessian @ values) - self.hessian.diagonal() @ values**2 / 2
        return ProgramSolution(values, float(curved + self.linear @ values), row_price, bound_price)


class DispatchProgram:
    """Minimise Σ quadratic·x² + linear·x over bounds and linear rows."""

    def __init__(self) -> None:
        self.size = self.rows = 0
        self._columns: list[FloatArray] = []  # lower, upper, linear and quadratic, by variable
        self._limits: list[FloatArray] = []  # lower and upper, by row
        self._entries: list[tuple[Any, Any, Any]] = []  # coefficient, row and variable

    def variables(
        self,
        shape: tuple[int, ...],
        lower: Numbers = 0.0,
        upper: Numbers = np.inf,
        linear: Numbers = 0.0,
        quadratic: Numbers = 0.0,
    ) -> IntArray:
        """The numbers of new variables, in this shape."""
        self._columns.append(_table(shape, lower, upper, linear, quadratic))
        first, self.size = self.size, self.size + self._columns[-1].shape[1]
        return np.arange(first, self.size).reshape(shape)

    def constrain(self, shape: tuple[int, ...], terms: Sequence[Term], lower: Numbers, upper: Numbers) -> IntArray:
        """The numbers of new rows, lower ≤ Σ terms ≤ upper. A term with one more axis than `shape` is summed on it."""
        self._limits.append(_table(shape, lower, upper))
        first, self.rows = self.rows, self.rows + self._limits[-1].shape[1]
        rows = np.arange(first, self.rows).reshape(shape)
        for coefficient, variable in terms:
            summed = max(np.ndim(coefficient), variable.ndim) > len(shape)
            value, row, column = np.broadcast_arrays(coefficient, rows[..., None] if summed else rows, variable)
            used = value != 0
            self._entries.append((value[used], row[used], column[used]))
        return rows

    def solve(self) -> ProgramSolution:
        lower, upper, linear, quadratic = np.hstack(self._columns)
        row_lower, row_upper = np.hstack(self._limits)
        value, row, column = (np.concatenate(part) for part in zip(*self._entries, strict=True))
        matrix = sparse.csr_matrix((value, (row, column)), shape=(self.rows, self.size), dtype=float)
        hessian = sparse.diags(2 * quadratic, format="csc")
        return Quadratic(hessian, linear, matrix, row_lower, row_upper, lower, upper).solve()


def _table(shape: tuple[int, ...], *columns: Numbers) -> FloatArray:
    table = np.empty((len(columns), *shape))
    for number, column in enumerate(columns):
        table[number] = column
    return table.reshape(len(columns), -1)


def _piqp(program: Quadratic) -> tuple[FloatArray, FloatArray, FloatArray] | None:
    matrix, equal = program.matrix, program.row_lower == program.row_upper
    solver = piqp.SparseSolver()
    solver.settings.max_iter = 150
    solver.settings.num_threads = 1
    if program.tolerance is None:
        solver.settings.reg_lower_limit = 1e-8  # with less, its steps stall on receding-horizon days
    else:
        for name in ("eps_abs", "eps_rel", "eps_duality_gap_abs", "eps_duality_gap_rel"):
            setattr(solver.settings, name, program.tolerance)
    equalities = matrix[equal].tocsc(), program.row_upper[equal]
    inequalities = matrix[~equal].tocsc(), program.row_lower[~equal], program.row_upper[~equal]
    solver.setup(program.hessian, program.linear, *equalities, *inequalities, program.lower, program.upper)
    if solver.solve() != piqp.PIQP_SOLVED:
        return None
    result, row_price = solver.result, np.empty(len(equal))
    row_price[equal], row_price[~equal] = -result.y, result.z_l - result.z_u
    return np.array(result.x), row_price, result.z_bl - result.z_bu


def _clarabel(program: Quadratic) -> tuple[FloatArray, FloatArray, FloatArray]:
    rows = sparse.vstack([program.matrix, sparse.identity(len(program.linear))], format="csr")
    lowest = np.concatenate([program.row_lower, program.lower])
    highest = np.concatenate([program.row_upper, program.upper])
    equal = np.flatnonzero(lowest == highest)
    above, below = (np.flatnonzero(np.isfinite(side) & (lowest != highest)) for side in (lowest, highest))
    order = np.concatenate([equal, below, above])
    sign = np.repeat([1.0, -1.0], [len(equal) + len(below), len(above)])
    limits = sign * np.where(sign > 0, highest[order], lowest[order])
    cones = [clarabel.ZeroConeT(len(equal)), clarabel.NonnegativeConeT(len(order) - len(equal))]
    settings = clarabel.DefaultSettings()
    settings.verbose, settings.max_threads = False, 1
    if program.tolerance is not None:
        for name in ("tol_gap_abs", "tol_gap_rel", "tol_feas"):
            setattr(settings, name, program.tolerance)
            setattr(settings, f"reduced_{name}", 1e-7)
    stacked = (sparse.diags(sign) @ rows[order]).tocsc()
    result = clarabel.DefaultSolver(program.hessian, program.linear, stacked, limits, cones, settings).solve()
    status = str(result.status).removeprefix("Almost")
    if status == "PrimalInfeasible":
        raise InfeasibleError("no dispatch meets all the constraints")
    if status == "DualInfeasible":
        raise UnboundedError("the cost falls without limit")
    if status != "Solved":
        raise SolveError(f"neither PIQP nor Clarabel ({status}) could solve the dispatch; check the costs' units")
    price = np.bincount(order, -sign * np.array(result.z), len(lowest)).astype(float)
    return np.array(result.x), price[: len(program.row_lower)], price[len(program.row_lower) :]
