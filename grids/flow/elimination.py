"""The admittance matrix factored in an order that keeps each iteration of the power flow short.

Junctions come in three runs. The idle ones have nothing joined to them, so they are worked out once, after a case has
converged. The active ones take part in every iteration. The last, the sources and the terminals of switched elements,
are not eliminated, so that a new tap position changes only their small dense block.
"""

import heapq
from dataclasses import dataclass
from itertools import combinations
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from ...core.arrays import ComplexArray, IndexArray, IntArray
from ...core.errors import InputError
from ..admittance import Admittance


@dataclass(frozen=True)
class Ordering:
    junction: IntArray  # (place,)
    place: IntArray  # (junction + 1,) with one more at the end, so that ground, as junction -1, has a place too
    active: int  # the first place that is not idle
    last: int  # the first place that is not eliminated


class Triangle(NamedTuple):
    """Rows of x[i] -= Σ weight · x[column], in compressed form."""

    starts: IndexArray
    columns: IndexArray
    weights: ComplexArray


class Factors(NamedTuple):
    """Y = L·D·U over the places before `last`, where L and U have unit diagonals."""

    lower: Triangle
    active_lower: Triangle  # without the idle columns, where no current enters
    inverse_pivots: ComplexArray
    upper: Triangle
    active: int
    last: int


def order_junctions(admittance: Admittance, loaded: IntArray, kept: IntArray) -> Ordering:
    """Order whole buses by least degree: first those without a `loaded` junction, as long as that adds no work."""
    size, conductors = admittance.matrix.shape[0], admittance.conductors
    group = np.arange(size)
    _, first, bus = np.unique(conductors.bus, return_index=True, return_inverse=True)
    group[conductors.junction] = conductors.junction[first][bus]
    group[kept] += size
    group = np.unique(group, return_inverse=True)[1]
    entries = admittance.matrix.tocoo()
    joined = sparse.csr_matrix((np.ones(entries.nnz), (group[entries.row], group[entries.col])), (group.max() + 1,) * 2)
    near = [set(row) - {one} for one, row in enumerate((joined + joined.T).tolil().rows)]
    weight, staying = np.bincount(group).tolist(), set(group[kept].tolist())
    rest = set(range(len(near))) - staying
    idle = _eliminate(near, weight, rest - set(group[loaded].tolist()), only_if_cheaper=True)
    active = _eliminate(near, weight, rest - set(idle), only_if_cheaper=False)
    junction = np.argsort(np.argsort([*idle, *active, *sorted(staying)])[group], kind="stable")
    place = np.append(np.argsort(junction), size)
    return Ordering(junction, place, sum(weight[one] for one in idle), size - len(np.unique(kept)))


def _eliminate(near: list[set[int]], weight: list[int], allowed: set[int], *, only_if_cheaper: bool) -> list[int]:
    """Take groups out of the graph `near`, joining the neighbours of each. Returns them in order."""

    def degree(one: int) -> int:
        return sum(weight[other] for other in near[one])

    queue, done = sorted((degree(one), one) for one in allowed), dict[int, None]()
    while queue:
        listed, one = heapq.heappop(queue)
        if one in done or listed != degree(one):
            continue
        if only_if_cheaper:
            added = sum(weight[a] * weight[b] for a, b in combinations(near[one], 2) if b not in near[a])
            if added > weight[one] * listed:
                continue
        done[one] = None
        for other in near[one]:
            near[other] |= near[one]
            near[other] -= {one, other}
            if other in allowed:
                heapq.heappush(queue, (degree(other), other))
    return list(done)


def factorise(matrix: sparse.spmatrix, order: Ordering) -> tuple[Factors, ComplexArray]:
    """The factors, and the dense block that elimination leaves on the last places."""
    size, last = len(order.junction), order.last
    ordered = sparse.csr_matrix(matrix)[order.junction][:, order.junction]
    # The last block is factored too, but not used; a heavy diagonal keeps it from being singular.
    heavy = sparse.diags((np.arange(size) >= last) * 1e3 * abs(ordered).max())
    try:
        both = splu((ordered + heavy).tocsc(), "NATURAL", diag_pivot_thresh=0.0, options={"SymmetricMode": True})
    except RuntimeError:
        both = None
    if both is None or (both.perm_r != np.arange(size)).any() or (both.perm_c != np.arange(size)).any():
        raise InputError("grid.feeder: some conductor is joined to neither a source nor ground; connect or remove it")
    lower, upper = sparse.tril(both.L, -1, "csr")[:, :last], sparse.triu(both.U, 1, "csr")[:last]
    inverse_pivots = 1 / both.U.diagonal()[:last]
    block = (ordered[last:, last:] - lower[last:] @ upper[:, last:]).toarray()
    active_lower = lower @ sparse.diags((np.arange(last) >= order.active) * 1.0)
    parts = _triangle(lower), _triangle(active_lower), inverse_pivots, _triangle(sparse.diags(inverse_pivots) @ upper)
    return Factors(*parts, order.active, last), np.ascontiguousarray(block, dtype=complex)


def _triangle(matrix: sparse.spmatrix) -> Triangle:
    rows = sparse.csr_matrix(matrix, dtype=complex)
    rows.eliminate_zeros()
    rows.sort_indices()
    return Triangle(rows.indptr.astype(np.uint32), rows.indices.astype(np.uint32), rows.data)
