"""Curtailment as a last resort: inverters give up output until no limit is broken by export."""

import numpy as np

from ..core.arrays import BoolArray, FloatArray
from .linearisation import Linearisation
from .model import Grid

_ROUNDS = 8
_HALVINGS = 24
_INFLUENCE = 0.25  # generators with less than this share of the strongest one's effect on a limit are spared


def curtail(grid: Grid, p_mw: FloatArray, q_mvar: FloatArray, generation_mw: FloatArray) -> FloatArray:
    """The generation (case, node) to give up, where `p_mw` is the net load with all of it running.

    The worst limit is relieved first, by the same share from every generator that bears on it; then the next.
    """
    limits = grid.with_margin(0.0, 1e-3).limits
    cut_mw = np.zeros_like(p_mw)
    hopeless: BoolArray = np.zeros((len(p_mw), len(limits.upper)), dtype=bool)
    cases, nodes = np.arange(len(p_mw)), np.arange(p_mw.shape[1])
    for _ in range(_ROUNDS):
        voltage = grid.voltages(p_mw[cases] + cut_mw[cases], q_mvar[cases])
        excess = np.where(hopeless[cases], 0.0, np.abs(limits.phasors(voltage)) - limits.upper)
        broken = np.nan_to_num(excess).max(axis=1) > 0
        if not broken.any():
            break
        cases, worst, rows = cases[broken], excess[broken].argmax(axis=1), np.arange(broken.sum())
        left_mw = np.maximum(generation_mw[cases] - cut_mw[cases], 0)
        linear = Linearisation(grid, voltage[broken], p_mw[cases] + cut_mw[cases], q_mvar[cases])
        slope = linear.slopes(rows, worst, nodes).by_mw
        relief = np.where(left_mw > 0, -slope, 0.0)
        helps = relief >= np.maximum(_INFLUENCE * relief.max(axis=1), 0.02 * np.abs(slope).max(axis=1))[:, None]
        offered_mw = left_mw * helps
        hopeless[cases, worst] = ~offered_mw.any(axis=1)
        start = limits.phasors(voltage[broken])[rows, worst]
        low, high = np.zeros(len(cases)), np.ones(len(cases))
        for _ in range(_HALVINGS):
            share = (low + high) / 2
            tried = grid.voltages(p_mw[cases] + cut_mw[cases] + share[:, None] * offered_mw, q_mvar[cases])
            now = limits.phasors(tried)[rows, worst]
            enough = (np.abs(now) <= limits.upper[worst]) | ((now * start.conj()).real < 0)  # or the flow has reversed
            low, high = np.where(enough, low, share), np.where(enough, share, high)
        cut_mw[cases] += high[:, None] * offered_mw
    return cut_mw
