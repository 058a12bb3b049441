"""Solar, wind and other generation."""

import numpy as np

from ..core.arrays import FloatArray
from ..grids.curtailment import curtail
from ..grids.model import Grid
from .base import Conditions, Feedback, Response, Role, Uncontrolled

_SAME = 1e-6  # share of a node's output within which a new cut is the last one; the search resolves no finer


class InverterBank(Uncontrolled):
    """The generation (step, node) at each node. Given a `grid`, it gives up what that cannot take."""

    role: Role = "generation"

    def __init__(self, available_mw: FloatArray, grid: Grid | None) -> None:
        self._available_mw, self._grid = available_mw, grid
        self.node = np.arange(available_mw.shape[1])
        self.feedback: Feedback = "none" if grid is None else "stateful"

    def respond(self, steps: slice, last: tuple[Response, Conditions] | None) -> Response:
        available_mw = self._available_mw[steps]
        if self._grid is None or last is None:
            return Response(available_mw)
        before, seen = last
        before_mw, cut_mw = available_mw - before.p_mw, np.zeros_like(available_mw)
        for positions in np.unique(seen.positions, axis=0) if seen.positions.size else seen.positions[:1]:
            at = (seen.positions == positions).all(axis=1)
            cut_mw[at] = curtail(
                self._grid.at(positions), (seen.p_mw - before_mw)[at], seen.q_mvar[at], available_mw[at]
            )
        same = (np.abs(cut_mw - before_mw) <= _SAME * np.abs(available_mw)).all(axis=1, keepdims=True)
        cut_mw = np.where(same, before_mw, cut_mw)
        return Response(available_mw - cut_mw, withheld_mw=cut_mw)
