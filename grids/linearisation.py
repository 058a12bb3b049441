"""How a feeder's limits and losses move with active and reactive demand. Controllers and planners linearise here."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from scipy import sparse

from ..core.arrays import ComplexArray, FloatArray, IntArray
from .flow.balanced import TOLERANCE_PU

if TYPE_CHECKING:
    from .model import Grid


class Slopes(NamedTuple):
    by_mw: FloatArray
    by_mvar: FloatArray


@dataclass(frozen=True)
class Linearisation:
    """A grid at some solved cases. Slopes are worked out only for the limits and cases that are asked for."""

    grid: "Grid"
    voltage: ComplexArray  # (case, junction)
    p_mw: FloatArray  # (case, node)
    q_mvar: FloatArray  # (case, node)

    def slopes(self, case: IntArray, limit: IntArray, nodes: IntArray) -> Slopes:
        """For each pair of a case and a limit, the derivatives of that magnitude: (pair, one of `nodes`)."""
        slopes, demand_mva = np.empty((len(case), len(nodes)), dtype=complex), self.p_mw + 1j * self.q_mvar
        for part in self.grid.batches(len(case)):
            rows = self.grid.limits.matrix[limit[part]]
            row = np.repeat(np.arange(rows.shape[0]), np.diff(rows.indptr))
            phasor = np.zeros(rows.shape[0], dtype=complex)
            np.add.at(phasor, row, rows.data * self.voltage[case[part][row], rows.indices])
            seeds = sparse.csr_matrix(
                (rows.data * np.exp(-1j * np.angle(phasor))[row], rows.indices, rows.indptr), rows.shape
            )
            slopes[part] = self.grid.flow.gradient(self.voltage, demand_mva, case[part], seeds, nodes)
        return Slopes(slopes.real.copy(), slopes.imag)

    def loss_slopes(self, nodes: IntArray) -> Slopes:
        """Marginal losses: (case, one of `nodes`)."""
        slopes = self.grid.flow.loss_gradient(self.voltage, self.p_mw + 1j * self.q_mvar, nodes)
        return Slopes(slopes.real.copy(), slopes.imag)

    def secants(
        self,
        measure: Callable[[ComplexArray], FloatArray],
        nodes: IntArray,
        step_mva: FloatArray | ComplexArray,
        tolerance_pu: float = TOLERANCE_PU,
    ) -> FloatArray:
        """How `measure` of the voltages moves in the first case, for each MVA of a step at one node: (value, node).

        This takes a power flow for each node where `slopes` takes one for each limit, so it suits all limits at once.
        """
        start = measure(self.voltage[:1])
        secants = np.empty((start.shape[1], len(nodes)))
        for part in self.grid.batches(len(nodes), 2):
            count = part.stop - part.start
            demand_mva = np.repeat(self.p_mw[:1] + 1j * self.q_mvar[:1], count, axis=0)
            demand_mva[np.arange(count), nodes[part]] += step_mva[part]
            moved = measure(self.grid.voltages(demand_mva.real, demand_mva.imag, tolerance_pu))
            secants[:, part] = (moved - start).T / np.abs(step_mva[part])
        return secants
