"""The plans that have reached the local controllers, and what stands in for one that has run out."""

import numpy as np

from ..agents.settings import ControlSettings
from ..core.arrays import BoolArray, FloatArray, IntArray
from ..core.timeaxis import TimeAxis
from .central import PlanMessage


class Mailbox:
    """One column for each battery. Past rows are never changed, so they are the record of what was in force."""

    def __init__(self, axis: TimeAxis, settings: ControlSettings, fleet: int) -> None:
        self._axis, self._expired = axis, settings.expired
        self._reach = max(axis.steps_in(settings.lookahead), 1)
        self._serial = np.zeros(fleet, dtype=np.int64)
        self._standing: dict[str, FloatArray] = {}
        self._has_standing = np.zeros(fleet, dtype=bool)
        self.signals: dict[str, FloatArray] = {}  # each (step, battery)
        self.planned_until = np.zeros(fleet, dtype=np.int64)  # by the newest plan itself
        self.covered_until = self.planned_until.copy()  # with what stands in for it
        self.written_until = 0  # the rows of `signals` from here on have never held a value
        self.revision = 0  # counts the changes to `signals`

    def receive(self, dispatch: PlanMessage, batteries: IntArray, step: int) -> IntArray:
        """Take a plan from `step` on, unless a newer one is here already. Returns the batteries that took it."""
        batteries = batteries[self._serial[batteries] < dispatch.serial]
        if not len(batteries):
            return batteries
        self._serial[batteries] = dispatch.serial
        start = max(dispatch.first_step, step)
        for name, values in dispatch.signals.items():
            end = min(dispatch.first_step + len(values), self._axis.steps)
            table = self._table(self.signals, name, self._axis.steps)
            table[start : self.covered_until.max(), batteries] = np.nan
            if end > start:
                table[start:end, batteries] = values[start - dispatch.first_step : end - dispatch.first_step, batteries]
        self.planned_until[batteries] = self.covered_until[batteries] = end
        self._note_change(end)
        for name, values in dispatch.standing.items():
            self._table(self._standing, name, len(values))[:, batteries] = values[:, batteries]
            self._has_standing[batteries] = True
        return batteries

    def _note_change(self, end: int) -> None:
        self.written_until, self.revision = max(self.written_until, end), self.revision + 1

    def _table(self, tables: dict[str, FloatArray], name: str, rows: int) -> FloatArray:
        if name not in tables:
            tables[name] = np.full((rows, len(self._serial)), np.nan)
        return tables[name]

    def cover(self, step: int) -> BoolArray:
        """Extend the plans that have run out, where there is a way to. Returns which batteries have one for `step`."""
        day, end = self._axis.steps_per_day, min(step + self._reach, self._axis.steps)
        # Standing values are appended early, so that a battery can prepare for them.
        standing = self._has_standing & (self.planned_until < min(step + min(day, self._reach) // 2 + 1, end))
        repeated = (self._serial > 0) & ~self._has_standing & (self.planned_until <= step) & (self._expired != "idle")
        for battery in np.flatnonzero((standing | repeated) & (self.covered_until < end)):
            rows, last = np.arange(max(self.covered_until[battery], step), end), self.planned_until[battery]
            for name, table in self.signals.items():
                if standing[battery] and name in self._standing:
                    table[rows, battery] = self._standing[name][rows % day, battery]
                else:
                    source = (
                        last - day + (rows - last) % day if self._expired == "repeat" else np.full_like(rows, last - 1)
                    )
                    table[rows, battery] = np.where(source >= 0, table[np.maximum(source, 0), battery], np.nan)
            self.covered_until[battery] = end
            self._note_change(end)
        covered = self.covered_until > step
        if self.signals:
            covered &= ~np.logical_and.reduce([np.isnan(table[step]) for table in self.signals.values()])
        return covered
