"""Tap changers and switched capacitors."""

from collections.abc import Mapping

import numpy as np

from ..core.arrays import FloatArray
from ..grids.controls import Controls
from .base import Conditions, Feedback, Response, Role, Uncontrolled


class SwitchBank(Uncontrolled):
    """Keeps their positions. They belong to no node and draw nothing, and their rules run inside the power flow."""

    role: Role = "none"
    feedback: Feedback = "none"

    def __init__(self, controls: Controls, steps: int) -> None:
        self.controls, self.node = controls, np.empty(0, dtype=np.int64)
        self.positions = controls.first  # now
        self.log = np.tile(controls.first, (steps, 1))  # (step, control)

    def respond(self, steps: slice, last: tuple[Response, Conditions] | None) -> Response:
        return Response(np.empty((steps.stop - steps.start, 0)))

    def commit(self, steps: slice, response: Response, conditions: Conditions) -> None:
        self.log[steps], self.positions = conditions.positions, conditions.positions[-1].copy()

    def readings(self) -> Mapping[str, FloatArray]:
        return {"position": self.positions.astype(float)}

    def operations(self, kind: str, steps: int) -> int:
        """How many positions the elements of a kind moved from each of the first `steps` to the next."""
        which = np.array([element.kind == kind for element in self.controls.elements], dtype=bool)
        return int(np.abs(np.diff(self.log[:steps, which], axis=0)).sum())
