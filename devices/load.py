"""The customers' load."""

import numpy as np

from ..core.arrays import FloatArray
from .base import Conditions, Feedback, Response, Role, Uncontrolled


class LoadBank(Uncontrolled):
    """One load at each node. Series have the axes (step, node), and `shares` are `World.load_voltage_shares`.

    The loads of an OpenDSS circuit follow the voltage too, but leg by leg, and so inside the power flow.
    """

    role: Role = "load"

    def __init__(self, p_mw: FloatArray, q_mvar: FloatArray, shares: FloatArray | None) -> None:
        self._p_mw, self._q_mvar, self._shares = p_mw, q_mvar, shares
        self.node = np.arange(p_mw.shape[1])
        self.feedback: Feedback = "none" if shares is None else "instant"

    def respond(self, steps: slice, last: tuple[Response, Conditions] | None) -> Response:
        p_mw, q_mvar, shares = self._p_mw[steps], self._q_mvar[steps], self._shares
        if shares is None or last is None:
            return Response(p_mw, q_mvar)
        vm_pu = np.nan_to_num(last[1].vm_pu, nan=1.0)
        return Response(
            p_mw * (1 + shares[0] * (vm_pu**2 - 1) + shares[1] * (vm_pu - 1)),
            q_mvar * (1 + shares[2] * (vm_pu**2 - 1) + shares[3] * (vm_pu - 1)),
        )
