"""A feeder's voltage and rating limits as linear rows in the batteries' power, corrected by AC power flow."""

from dataclasses import dataclass

import numpy as np

from ..core.arrays import BoolArray, ComplexArray, FloatArray, IntArray
from ..core.errors import InputError
from ..grids.linearisation import Linearisation
from ..grids.model import Grid

TOLERANCE = 4e-5  # pu of voltage, or share of a rating

_NEW_ROWS = 3  # for each step and round; the limits of neighbouring buses mostly repeat each other
_FAR_PU = 0.25  # from the phasor at no load
_LEAST_SLOPE = 1e-4  # a MW; keeps a limit that nothing moves on a sane scale


@dataclass(frozen=True)
class Breach:
    """A limit that is broken."""

    step: int
    limit: int  # among the grid's
    value: float  # NaN if the power flow has no solution


class LimitTangents:
    """slopes·power[step] ≤ room, each scaled so that its strongest node has the slope 1.

    A voltage is concave in the demand and a current is convex, or nearly. So tangents to lower voltage limits and to
    ratings are kept until one is seen to forbid too much. Those to upper voltage limits always do, and are renewed.
    """

    def __init__(self, grid: Grid, p_mw: FloatArray, q_mvar: FloatArray, nodes: IntArray) -> None:
        self.grid, self._p_mw, self._q_mvar, self._nodes = grid, p_mw, q_mvar, nodes
        self._keys = np.zeros((3, 0), dtype=np.int64)  # each row's side (1 is upper), step and limit
        self.slopes, self.room_mw, self._scale = np.zeros((0, len(nodes))), np.zeros(0), np.zeros(0)
        self._size = np.zeros((0, 0))  # (step, limit) the magnitudes at the last schedule
        self.worst: Breach | None = None

    @property
    def step(self) -> IntArray:
        return np.asarray(self._keys[1])

    @property
    def limit(self) -> IntArray:
        return np.asarray(self._keys[2])

    def breach(self, step: int, limit: int) -> Breach:
        return Breach(int(step), int(limit), float(self._size[step, limit]))

    def excess_mw(self, power_mw: FloatArray) -> FloatArray:
        return np.asarray(np.einsum("ij,ij->i", self.slopes, power_mw[self.step]) - self.room_mw)

    def correct(self, power_mw: FloatArray) -> bool:
        """Linearise at a schedule (step, battery). Returns whether AC power flow found what the rows had predicted."""
        demand_mw = self._p_mw.copy()
        demand_mw[:, self._nodes] += power_mw
        voltage = self.grid.voltages(demand_mw, self._q_mvar)
        self._size, beyond = self._magnitudes(voltage)
        _, step, limit = place = np.unravel_index(np.nan_to_num(beyond, nan=np.inf).argmax(), beyond.shape)
        self.worst = None if beyond[place] <= TOLERANCE else self.breach(int(step), int(limit))
        if (far := self._draw_back(voltage, demand_mw)).any():
            _, beyond = self._magnitudes(voltage)

        row_excess, excess = self.excess_mw(power_mw) * self._scale, beyond.max(axis=0)
        predicted = np.zeros(len(excess))
        np.maximum.at(predicted, self.step, row_excess)
        surprise = excess > np.where(far, 0.0, 1.02 * predicted)[:, None] + TOLERANCE
        found = beyond[tuple(self._keys)]
        timid = (row_excess > -TOLERANCE) & (found < row_excess - TOLERANCE - 0.02 * abs(row_excess))

        worst = np.zeros(excess.shape, dtype=bool)
        np.put_along_axis(worst, np.argsort(-excess, axis=1)[:, :_NEW_ROWS], True, axis=1)
        wanted = worst & surprise & (beyond > 0)
        concave = (self._keys[0] == 1) & self.grid.limits.is_voltage[self.limit]
        stale = np.where(far[self.step], concave & wanted[tuple(self._keys)], concave | timid)
        wanted[tuple(self._keys[:, stale])] = True
        side, steps, limits = keys = np.array(np.nonzero(wanted))
        linear = Linearisation(self.grid, voltage, demand_mw, self._q_mvar)
        slopes = (2.0 * side[:, None] - 1) * linear.slopes(steps, limits, np.arange(len(demand_mw.T))).by_mw
        room = -beyond[wanted] - np.einsum("ij,ij->i", slopes, (self._p_mw - demand_mw)[steps])
        scale = np.abs(slopes).max(axis=1, initial=_LEAST_SLOPE)
        self._keys = np.hstack([self._keys[:, ~stale], keys])
        self.slopes = np.vstack([self.slopes[~stale], slopes[:, self._nodes] / scale[:, None]])
        self.room_mw = np.concatenate([self.room_mw[~stale], room / scale])
        self._scale = np.concatenate([self._scale[~stale], scale])
        return not (surprise.any() or timid.any() or far.any())

    def _magnitudes(self, voltage: ComplexArray) -> tuple[FloatArray, FloatArray]:
        """The magnitudes (step, limit), and how far they lie beyond their limits (side, step, limit)."""
        limits = self.grid.limits
        size = np.abs(limits.phasors(voltage))
        return size, np.stack([limits.lower - size, size - limits.upper])

    def _draw_back(self, voltage: ComplexArray, demand_mw: FloatArray) -> BoolArray:
        """Near collapse a tangent misleads, so shrink the demand of such steps in place. Returns which they were."""
        far = np.zeros(len(voltage), dtype=bool)
        for _ in range(100):
            wild = ~(np.abs(voltage - self.grid.flow.no_load_pu) < _FAR_PU).all(axis=1)
            if not wild.any():
                break
            far |= wild
            demand_mw[wild] *= 0.9
            voltage[wild] = self.grid.voltages(demand_mw[wild], self._q_mvar[wild])
        if np.isnan(voltage).any():
            raise InputError("load: the power flow has no solution even without active power; check the load's unit")
        return far
