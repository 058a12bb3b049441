"""Curtailment as a last resort: inverters give up output until no limit is broken by export."""

import numpy as np

from ..core.arrays import BoolArray, ComplexArray, FloatArray, IntArray
from .linearisation import Linearisation
from .model import Grid

_ROUNDS = 8
_HALVINGS = 24
_FEW_VALUES = 200  # cases times nodes
_INFLUENCE = 0.25  # generators with less than this share of the strongest one's effect on a limit are spared


def curtailing_grid(grid: Grid) -> Grid:
    """The grid with the limits that `curtail` aims for: ratings are judged with no tolerance, so just inside those."""
    return grid.with_margin(0.0, 1e-3)


def curtail(grid: Grid, p_mw: FloatArray, q_mvar: FloatArray, generation_mw: FloatArray) -> FloatArray:
    """The generation (case, node) to give up, where `p_mw` is the net load with all of it running.

    The worst limit is relieved first, by the same share from every generator that bears on it; then the next.
    """
    limits = grid.limits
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
        demand = p_mw[cases] + cut_mw[cases], q_mvar[cases]
        cut_mw[cases] += (
            _least_share(grid, *demand, offered_mw, worst, start, limits.upper[worst])[:, None] * offered_mw
        )
    return cut_mw


def _least_share(
    grid: Grid,
    p_mw: FloatArray,
    q_mvar: FloatArray,
    offered_mw: FloatArray,
    limit: IntArray,
    start: ComplexArray,
    bound: FloatArray,
) -> FloatArray:
    """(case,) the share of `offered_mw` that brings each case's `limit` from the phasor `start` within its `bound`.

    A few cases of a small feeder cost what one does, so they try several shares at once.
    """
    cases = len(p_mw)
    bits = 4 if cases * p_mw.shape[1] <= _FEW_VALUES else 1
    low, width, tries = np.zeros(cases), 1.0, 2**bits - 1
    case = np.repeat(np.arange(cases), tries)
    for _ in range(_HALVINGS // bits):
        width /= 2**bits
        share = (low[:, None] + width * np.arange(1, tries + 1)).reshape(-1, 1)
        tried = grid.voltages(p_mw[case] + share * offered_mw[case], q_mvar[case])
        now = grid.limits.phasors(tried)[np.arange(len(case)), limit[case]]
        enough = (np.abs(now) <= bound[case]) | ((now * start[case].conj()).real < 0)  # or the flow has reversed
        low += width * np.cumprod(~enough.reshape(cases, tries), axis=1).sum(axis=1)
    return low + width
