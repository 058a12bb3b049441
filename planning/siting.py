"""Siting as a mixed-integer problem on DC power flow (Baker, Coordination of Resources across Areas, chapter 4).

Branch and bound on which buses get storage. A node's relaxation is the sizing problem on the buses that it has not
ruled out, so sizes need no artificial upper bound such as that of (4.9).
"""

import heapq
import itertools
import time
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ..core.arrays import IntArray
from ..core.errors import InputError
from ..dispatch.economic.problem import Candidates
from ..grids.dc import DcGrid
from .days import Day
from .sizing import Search, Sizing, size

Sites = frozenset[int]  # positions among the candidates


@dataclass(frozen=True)
class SitingRules:
    installation_cost: float  # of one site, for one day of its life
    max_sites: int
    forced: tuple[int, ...] = ()  # buses that count as sites, and are paid for, whatever their size


def equivalent_buses(grid: DcGrid, buses: IntArray) -> dict[int, list[int]]:
    """Group buses that load every limited branch alike, which storage cannot tell apart, under the first of each."""
    places = grid.positions(buses)
    effects = np.vstack([grid.island[places], grid.ptdf[np.isfinite(grid.limit_mw)][:, places]]).T
    groups: dict[tuple[float, ...], list[int]] = {}
    for bus, effect in zip(buses.tolist(), effects.round(9), strict=True):
        groups.setdefault(tuple(effect), []).append(bus)
    return {group[0]: group for group in groups.values()}


def site(days: Sequence[Day], candidates: Candidates, rules: SitingRules, search: Search) -> Sizing:
    """The cheapest design with its installations. Past the time limit, it is the best found, with a bound."""
    return _Tree(days, candidates, rules, search).explore()


class _Tree:
    """A node has its `chosen` sites and at least one more of `allowed`; `chosen` alone is tried when it is made."""

    def __init__(self, days: Sequence[Day], candidates: Candidates, rules: SitingRules, search: Search) -> None:
        self.days, self.candidates, self.rules = days, candidates, rules
        self.search = replace(search, gap=search.gap / 4)
        self.gap, self.deadline = search.gap, time.monotonic() + search.time_limit_s
        self.forced = frozenset(np.flatnonzero(np.isin(candidates.bus, rules.forced)).tolist())
        self.solved: dict[Sites, Sizing] = {}
        self.best = Sizing(np.zeros((len(candidates), 3)), np.inf, -np.inf)
        self.fault = ""

    def explore(self) -> Sizing:
        everywhere = frozenset(range(len(self.candidates)))
        if not np.isfinite(self._relax(everywhere).cost):
            raise InputError(self.fault)
        self._round(everywhere)
        if self.forced not in self.solved and time.monotonic() < self.deadline:
            self._relax(self.forced)  # or an installation that is cheap beside generation would pass for the gap
        order = itertools.count()
        nodes = [(-np.inf, next(order), self.forced, everywhere, True)]
        closed = np.inf  # the lowest bound among what is settled
        while nodes and not (time.monotonic() >= self.deadline and np.isfinite(self.best.cost)):
            _, _, chosen, allowed, fresh = heapq.heappop(nodes)
            if fresh:
                closed = min(closed, self._bound(chosen, len(chosen)))
            if len(chosen) >= self.rules.max_sites or chosen == allowed:
                continue
            # With room for one more site, trying each is quicker than relaxing them all.
            last = len(chosen) + 1 == self.rules.max_sites
            bound = self._bound(allowed, len(chosen) + 1, solve=not last)
            if self._hopeless(bound):
                closed = min(closed, bound)
                continue
            pick = max(sorted(allowed - chosen), key=self._sizes(allowed).__getitem__)
            heapq.heappush(nodes, (bound, -next(order), chosen | {pick}, allowed, True))
            heapq.heappush(nodes, (bound, next(order), chosen, allowed - {pick}, False))
        if not np.isfinite(self.best.cost):
            raise InputError(f"siting.max_sites: no choice of {self.rules.max_sites} sites is enough; {self.fault}")
        still_open = (self._bound(node[3], len(node[2]) + (not node[4]), solve=False) for node in nodes)
        return replace(self.best, bound=min(closed, self.best.cost, *still_open))

    def _hopeless(self, bound: float) -> bool:
        return bound == np.inf or bound >= self.best.cost - self.gap * min(abs(self.best.cost), 1e300)

    def _bound(self, allowed: Sites, sites: int, *, solve: bool = True) -> float:
        """A lower bound for that many sites among `allowed`. Earlier answers serve where they can."""
        installation = self.rules.installation_cost * sites
        wider = [sizing for buses, sizing in self.solved.items() if allowed <= buses]
        bound = max(sizing.bound for sizing in wider) + installation
        if solve and not self._hopeless(bound) and not any(self._used(sizing) <= allowed for sizing in wider):
            bound = max(bound, self._relax(allowed).bound + installation)
        return bound

    def _sizes(self, allowed: Sites) -> list[float]:
        """The investment at each candidate in the tightest relaxation that covers `allowed`."""
        tightest = min((buses for buses in self.solved if allowed <= buses), key=len)
        return list(self.solved[tightest].design @ self.candidates.prices)

    def _round(self, allowed: Sites) -> None:
        """Try the largest of the relaxation's batteries, so that a good design is known early."""
        sizes = self._sizes(allowed)
        ranked = sorted(self._used(self.solved[allowed]) - self.forced, key=lambda place: -sizes[place])
        self._bound(self.forced | frozenset(ranked[: self.rules.max_sites - len(self.forced)]), 0)

    def _used(self, sizing: Sizing) -> Sites:
        return frozenset(sizing.sites.tolist())

    def _relax(self, allowed: Sites) -> Sizing:
        places = sorted(allowed)
        design = np.zeros((len(self.candidates), 3))
        search = replace(self.search, time_limit_s=self.deadline - time.monotonic())
        try:
            found = size(self.days, replace(self.candidates, bus=self.candidates.bus[places]), search)
            design[places] = found.design
            sizing = replace(found, design=design)
        except InputError as error:
            sizing, self.fault = Sizing(design, np.inf, np.inf), str(error)
        self.solved[allowed] = sizing
        sites = len(self._used(sizing) | self.forced)
        cost = sizing.cost + self.rules.installation_cost * sites
        if sites <= self.rules.max_sites and cost < self.best.cost:
            self.best = Sizing(design, cost, -np.inf)
        return sizing
