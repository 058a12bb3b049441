"""Triangular solves of one case, as flat lists. Rows of a feeder are so short that loops over them cost the most."""

from typing import NamedTuple

import numpy as np

from ...core.arrays import ComplexArray, IndexArray, IntArray, inner_kernel, kernel
from .elimination import Triangle


class Sweep(NamedTuple):
    """x[target] -= weight · x[origin], in this order."""

    targets: IndexArray
    origins: IndexArray
    weights: ComplexArray


def sweep_of(rows: Triangle, first: int, end: int, *, backward: bool) -> Sweep:
    """Some rows, ordered so that neighbours in the list seldom wait for each other's result."""
    entries = np.arange(rows.starts[first], rows.starts[end], dtype=np.int64)[:: -1 if backward else 1]
    targets = np.searchsorted(rows.starts, entries, "right") - 1
    order = np.argsort(_turns(targets, rows.columns[entries].astype(np.int64)), kind="stable")
    return Sweep(targets[order].astype(np.uint32), rows.columns[entries[order]], rows.weights[entries[order]])


@kernel
def _turns(targets: IntArray, origins: IntArray) -> IntArray:
    """For each entry, how many must have been done one after another before it."""
    turns = np.empty(len(targets), np.int64)
    written = np.zeros(max(targets.max(), origins.max()) + 1 if len(targets) else 0, np.int64)
    for n in range(len(targets)):
        turns[n] = written[targets[n]] = max(written[targets[n]], written[origins[n]]) + 1
    return turns


@inner_kernel
def run_sweep(sweep: Sweep, first: int, end: int, x: ComplexArray) -> None:
    targets, origins, weights = sweep
    for n in range(np.uint64(first), np.uint64(end)):
        x[targets[n]] -= weights[n] * x[origins[n]]
