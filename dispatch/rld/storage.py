"""The delivery interval of risk limiting dispatch: the storage rule and the shortfall that it leaves.

Qin, Su and Rajagopal, Storage in Risk Limiting Dispatch: Control and Approximation, sections III and V.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy.special import exprel

from ...core.arrays import FloatArray, kernel


@dataclass(frozen=True)
class Store:
    """The paper's store, (3) and (4). It starts the interval empty, and what is left at the end is worthless."""

    capacity_mwh: float  # B
    charge_efficiency: float = 1.0  # μ
    discharge_efficiency: float = 1.0  # ν
    retention: float = 1.0  # λ, the share kept from one step to the next
    max_step_mwh: float = math.inf  # through the terminals in one step; the paper has no such limit


@kernel
def _shortfall(
    deficit: FloatArray, supply: FloatArray, capacity: float, charge: float, discharge: float, kept: float, most: float
) -> FloatArray:
    paths, steps = deficit.shape
    short = np.zeros(supply.shape)
    for path in range(paths):
        level = np.zeros(supply.shape[1])
        for step in range(steps):
            for case in range(supply.shape[1]):
                surplus = supply[path, case] / steps - deficit[path, step]
                needed = max(-surplus, 0.0)
                taken = min(needed, discharge * level[case], most)
                stored = min(charge * min(max(surplus, 0.0), most), capacity - level[case])
                level[case] = kept * (level[case] + stored - taken / discharge)
                short[path, case] += needed - taken
    return short


def shortfall(deficit_mwh: FloatArray, supply_mwh: FloatArray, store: Store) -> FloatArray:
    """Energy unserved under Lemma 3.1's rule: store every surplus and cover every deficit as far as the store can.

    `deficit_mwh` is (path, step). `supply_mwh` and the answer are (path, case), or the supply is (case,) for every
    path; it is spread evenly over the steps.
    """
    supply = np.array(np.broadcast_to(supply_mwh, (len(deficit_mwh), supply_mwh.shape[-1])), dtype=float, order="C")
    efficiencies = float(store.charge_efficiency), float(store.discharge_efficiency), float(store.retention)
    deficit = np.ascontiguousarray(deficit_mwh, dtype=float)
    return _shortfall(deficit, supply, float(store.capacity_mwh), *efficiencies, float(store.max_step_mwh))


def fluctuations(rng: np.random.Generator, paths: int, steps: int, std_mwh: float) -> FloatArray:
    """Independent Gaussian steps whose sum would have this deviation, less their own mean: (path, step).

    That mean is independent of what is left, so callers integrate it exactly instead of sampling it.
    """
    draws = rng.standard_normal((paths, steps)) * std_mwh / math.sqrt(steps)
    return np.asarray(draws - draws.mean(axis=1, keepdims=True))


def brownian_shortfall(surplus_mwh: FloatArray, std_mwh: float, capacity_mwh: float) -> FloatArray:
    """(7a) with c = 1: the long-run shortfall of a lossless store whose level is a reflected Brownian motion.

    h(z) = z / (eᶻ − 1) is 1 / exprel(z), which is accurate near zero and does not overflow.
    """
    if std_mwh == 0:
        return np.maximum(-surplus_mwh, 0.0)
    scale_mwh = std_mwh**2 / (2 * capacity_mwh)
    return np.asarray(scale_mwh / exprel(surplus_mwh / scale_mwh))
