"""Control areas: checking a user's, proposing some, and the spectral radius that judges a split."""

from collections.abc import Sequence

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import dijkstra
from scipy.sparse.linalg import splu

from ...core.arrays import FloatArray, IntArray
from ...core.errors import InputError
from .decomposition import owners
from .grid import AcGrid
from .model import AreaOutlook, Model
from .network import AcNetwork
from .newton import Iterate, Newton, Options

_DRAWS, _FINALISTS = 400, 12
_SMALLEST_SHARE = 0.4  # of an equal part; a smaller area makes a split uneven


def spectral_radius(model: Model, outlook: AreaOutlook, optimum: Iterate, area_of: IntArray) -> float:
    """ρ(I − J_dec⁻¹·J_tot) at the optimum (6.20). Below 1, undamped approximate Newton directions converge near it.

    Only the columns of border unknowns differ from zero, so the eigenvalues are those of a small matrix.
    """
    newton = Newton.at(model, outlook, Options(), optimum)
    newton.linearise()
    newton.factorise()
    owner = owners(model, area_of)
    inside = owner[model.rows] == owner[model.columns]
    within, across = (model.matrix(newton.condensed * part)[newton.free][:, newton.free] for part in (inside, ~inside))
    border = np.unique(across.nonzero()[1])
    try:
        iteration = splu(within).solve(across[:, border].toarray())[border]
    except RuntimeError:
        return np.inf
    return float(np.abs(np.linalg.eigvals(iteration)).max(initial=0.0))


def tie_lines(grid: AcGrid, area_of: IntArray) -> IntArray:
    """(tie, 2) the positions of the buses at the ends of each branch between areas."""
    ends = np.c_[grid.ends.near, grid.ends.far]
    return np.asarray(ends[area_of[ends[:, 0]] < area_of[ends[:, 1]]])


def _nearest(grid: AcGrid, length: FloatArray, seeds: IntArray) -> IntArray:
    """(bus,) the nearest seed, which is negative on an island that has none."""
    graph = sparse.csr_matrix((length, (grid.ends.near, grid.ends.far)), shape=(len(grid.buses.name),) * 2)
    return np.asarray(dijkstra(graph, directed=False, indices=seeds, min_only=True, return_predecessors=True)[2])


def given_areas(network: AcNetwork, areas: Sequence[Sequence[int]], key: str) -> IntArray:
    """(bus,) areas from lists of pandapower buses. The buses that no list names form one more area."""
    grid = network.grid
    area_of = np.full(len(grid.buses.name), len(areas))
    for number, buses in enumerate(areas):
        at = network.locate(list(buses), f"{key}[{number}]")
        if taken := [str(bus) for bus, area in zip(buses, area_of[at], strict=True) if area < number]:
            raise InputError(
                f"{key}[{number}]: bus {', '.join(taken)} is in an earlier area, or switched to a bus of one; "
                "put each bus in one area"
            )
        area_of[at] = number
    # pandapower's auxiliary buses cannot be listed, so they join a neighbour.
    area_of = area_of[_nearest(grid, np.ones(len(grid.ends.near)), np.flatnonzero(grid.buses.name >= 0))]
    if not area_of.any():
        raise InputError(f"{key}: every bus is in one area; list at least two, or give their number")
    return area_of


def propose_areas(
    model: Model, outlook: AreaOutlook, optimum: Iterate, count: int, rng: np.random.Generator, key: str
) -> IntArray:
    """(bus,) areas grown round generators. Of the even splits with few ties, the least radius wins."""
    grid = model.grid
    sites = np.unique(grid.generators.at)
    if len(sites) < count:
        sites = np.flatnonzero(grid.buses.name >= 0)
    if len(sites) < count:
        raise InputError(f"{key}: {len(sites)} buses cannot make {count} areas; ask for fewer")
    cuts: dict[tuple[int, ...], tuple[bool, float]] = {}
    for _ in range(_DRAWS):
        seeds = rng.choice(sites, count, replace=False)
        nearest = _nearest(grid, rng.random(len(grid.ends.near)) + 0.01, seeds)
        _, first, area_of = np.unique(np.where(nearest < 0, seeds[0], nearest), return_index=True, return_inverse=True)
        area_of = np.argsort(np.argsort(first))[area_of]  # numbered by their first bus, so that equal splits are equal
        ties = np.bincount(area_of[tie_lines(grid, area_of)].ravel(), minlength=count)
        sizes = np.bincount(area_of)
        cuts[tuple(area_of)] = bool(sizes.min() < _SMALLEST_SHARE * sizes.mean()), float((ties / sizes).sum())
    ranked = sorted(cuts, key=cuts.__getitem__)[:_FINALISTS]
    finalists = [np.array(area_of) for area_of in ranked if cuts[area_of][0] == cuts[ranked[0]][0]]
    return min(finalists, key=lambda area_of: spectral_radius(model, outlook, optimum, area_of))
