"""Solved steps held against a feeder's limits."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from ..core.arrays import BoolArray, FloatArray, LabelArray
from .circuit import Flows
from .model import Grid

VOLTAGE_TOLERANCE_PU = 1e-4


@dataclass(frozen=True)
class Verdict:
    """What some flows mean for a grid's limits."""

    grid: Grid
    flows: Flows

    @cached_property
    def vm_pu(self) -> FloatArray:
        """(case, check) the judged voltages."""
        return self.grid.checks.vm_pu(self.flows.voltage)

    @cached_property
    def unbalance_percent(self) -> FloatArray:
        """(case, three-phase bus)."""
        return self.grid.checks.unbalance_percent(self.flows.voltage)

    @cached_property
    def _broken(self) -> list[BoolArray]:
        """Each (case, place): low voltage, high voltage, unbalance, loading, and no solution."""
        checks, flows = self.grid.checks, self.flows
        return [
            self.vm_pu < checks.lower - VOLTAGE_TOLERANCE_PU,
            self.vm_pu > checks.upper + VOLTAGE_TOLERANCE_PU,
            self.unbalance_percent > checks.max_unbalance_percent,
            flows.loading_percent > self.grid.flow.admittance.ratings.limit_percent,
            ~flows.converged[:, None],
        ]

    @cached_property
    def violating(self) -> BoolArray:
        """(case,)."""
        return np.asarray(np.any([broken.any(axis=1) for broken in self._broken], axis=0))

    def table(self, *, by_phase: bool) -> pd.DataFrame:
        """A row for each broken limit and each failed case: `case`, `kind`, `element`, `value`, `limit` and `phase`."""
        parts = []
        for broken, (kinds, elements, values, bounds, phases) in zip(self._broken, self._places(), strict=True):
            case, column = np.nonzero(broken)
            kind, phase = (np.broadcast_to(np.array(text, dtype=object), len(elements)) for text in (kinds, phases))
            parts.append((case, kind[column], elements[column], values[case, column], bounds[column], phase[column]))
        columns = [np.concatenate(column) for column in zip(*parts, strict=True)]
        order = np.argsort(columns[0], kind="stable")
        names = ("case", "kind", "element", "value", "limit", "phase")[: 5 + by_phase]
        return pd.DataFrame({name: column[order] for name, column in zip(names, columns, strict=False)})

    def _places(self) -> Iterator[tuple[object, LabelArray, FloatArray, FloatArray, object]]:
        """For each of `_broken`: its kinds, elements, values, limits and phases."""
        checks, model = self.grid.checks, self.grid.flow.admittance
        bus, ratings = model.conductors.bus, model.ratings
        number = model.conductors.number
        names = np.array([[f"{one}-{other}" if other else str(one) for other in range(4)] for one in range(4)], object)
        phases = names[number[checks.start], number[checks.end] * (checks.end >= 0)]
        yield "vm_min", bus[checks.start], self.vm_pu, checks.lower, phases
        yield "vm_max", bus[checks.start], self.vm_pu, checks.upper, phases
        most = np.full(len(checks.three_phase), checks.max_unbalance_percent)
        yield "unbalance", bus[checks.three_phase[:, 0]], self.unbalance_percent, most, ""
        yield ratings.kind, ratings.element.astype(bus.dtype), self.flows.loading_percent, ratings.limit_percent, ""
        nowhere = np.array(["" if bus.dtype == object else -1], dtype=bus.dtype)
        yield "power_flow", nowhere, self.flows.p_mw[:, None], np.array([np.nan]), ""
