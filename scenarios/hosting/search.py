"""Which penetrations to try next. A level is a whole multiple of the resolution.

Passing is not monotone in the level, so a bisection alone could step over a failure. Each replicate is scanned upwards
to its first failure and then refined; the lowest answer is tried on every replicate; and the scan goes on above it.
"""

from dataclasses import dataclass, field
from itertools import pairwise
from typing import TypeAlias

Place: TypeAlias = tuple[int, int]  # a replicate and a level


@dataclass
class PenetrationSearch:
    replicates: int
    stride: int  # levels between two of the scan
    top: int
    bottom: int = 0  # where the scan starts; lower levels are tried only if it fails there
    refine_all: bool = True  # or only the weakest replicate, which is all that the answer needs
    ceiling: int = 0  # while all pass at the top, the top and the stride double, up to this
    passed: dict[Place, bool] = field(default_factory=dict)
    lasted: dict[Place, int] = field(default_factory=dict)  # the steps that a run took before it stopped

    def __post_init__(self) -> None:
        self.scan = [*range(self.bottom, self.top, self.stride), self.top]

    def first_failure(self, replicate: int) -> int:
        """The lowest level seen to fail, or one above the top."""
        failures = (level for (one, level), passed in self.passed.items() if one == replicate and not passed)
        return min(failures, default=self.top + 1)

    def last_pass(self, replicate: int) -> int:
        """The highest level tried below the replicate's first failure, or −1."""
        failure = self.first_failure(replicate)
        return max((level for one, level in self.passed if one == replicate and level < failure), default=-1)

    @property
    def weakest_first(self) -> list[int]:
        """Of two that fail at the same level, the one that failed sooner is likelier to fail below it."""
        failures = {one: self.first_failure(one) for one in range(self.replicates)}
        return sorted(failures, key=lambda one: (failures[one], self.lasted.get((one, failures[one]), 0)))

    @property
    def hosted(self) -> int:
        """The level just below the first failure of any replicate: −1 if that is at 0."""
        return self.first_failure(self.weakest_first[0]) - 1

    @property
    def passes_above(self) -> list[int]:
        """Levels of the scan beyond the first failure at which every replicate passes."""
        above = (level for level in self.scan if level > self.hosted)
        return [level for level in above if all(self.passed.get((one, level)) for one in range(self.replicates))]

    def wanted(self) -> list[Place]:
        """The next runs; none when the search is over."""
        wanted = (self._refine_each() if self.refine_all else self._refine_weakest()) or self._look_above()
        if wanted or not self.hosted == self.top < self.ceiling:
            return wanted
        self.stride, self.top = 2 * self.stride, min(2 * self.top, self.ceiling)
        self.scan += [*range(self.scan[-1] + self.stride, self.top, self.stride), self.top]
        return self.wanted()

    def _refine_each(self) -> list[Place]:
        wanted = []
        for one in range(self.replicates):
            failure = self.first_failure(one)
            scan = [level for level in self.scan if level < failure and (one, level) not in self.passed]
            wanted += [(one, level) for level in scan[:1] or _between(self.last_pass(one), failure)]
        return wanted or self._untried(self.hosted)

    def _refine_weakest(self) -> list[Place]:
        """A run that passes is the dear one, and dearest near the limit. So one replicate goes ahead, and the others
        follow at the answer and at those levels of the scan that are not just below it.
        """
        hosted = self.hosted
        reached = max((level for _, level in self.passed if level <= hosted), default=-1)
        for level, following in pairwise(self.scan):
            behind = level == self.bottom or 2 * reached >= level + following
            if level <= hosted and behind and self._untried(level):
                return self._untried(level)
        if ahead := [level for level in self.scan if reached < level <= hosted]:
            return self._untried(ahead[0])[:1]
        if reached < hosted and hosted + 1 in self.scan and self._untried(hosted + 1):
            return self._untried(hosted + 1)  # how soon each fails there tells which is weakest
        return [(self.weakest_first[0], level) for level in _between(reached, hosted + 1)] or self._untried(hosted)[:1]

    def _look_above(self) -> list[Place]:
        failed = {level for (_, level), passed in self.passed.items() if not passed}
        above = (level for level in self.scan if level > self.hosted and level not in failed)
        return [place for level in above for place in self._untried(level)[:1]]

    def _untried(self, level: int) -> list[Place]:
        return [(one, level) for one in self.weakest_first if level >= 0 and (one, level) not in self.passed]


def _between(success: int, failure: int) -> list[int]:
    """The level to try between a pass and a failure, if there is one. With no pass at all, it is 0."""
    return [(success + failure) // 2 if success >= 0 else 0] if failure - success > 1 else []
