"""Enlarging a design until it passes a test, such as a run of the co-simulation."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from enum import Enum, auto

import numpy as np

from ..core.arrays import FloatArray


@dataclass(frozen=True)
class Enlargements:
    """Rung 0 is the `first` design and rung 1 the `second`. Each further one is `growth` times the one before."""

    first: FloatArray
    second: FloatArray
    growth: float
    max_growth: float

    def at(self, height: float) -> FloatArray:
        if height <= 1:
            return self.first + height * (self.second - self.first)
        return np.asarray(self.second * self.growth ** (height - 1))

    @property
    def rungs(self) -> list[float]:
        """The heights of the designs that differ."""
        top = 1 + math.log(self.max_growth, self.growth) * bool(self.second.any())
        heights = sorted({*map(float, range(math.ceil(top - 1e-9))), top})
        return heights[1:] if np.allclose(self.first, self.second, rtol=1e-3, atol=0) else heights


class DesignVerdict(Enum):
    PASSED = auto()
    FAILED = auto()
    FUTILE = auto()  # failed, and a larger design would only do worse


def climb(ladder: Enlargements, judge: Callable[[FloatArray], DesignVerdict], refinements: int) -> float | None:
    """The lowest height found to pass, or None. A larger design need not be safer, so every answer was itself tried."""
    failed = None
    for height in ladder.rungs:
        if (verdict := judge(ladder.at(height))) is not DesignVerdict.FAILED:
            break
        failed = height
    if verdict is not DesignVerdict.PASSED:
        return None
    for _ in range(refinements):
        if failed is not None:
            middle = (failed + height) / 2
            failed, height = (failed, middle) if judge(ladder.at(middle)) is DesignVerdict.PASSED else (middle, height)
    return height
