"""The local controllers' process. They share a schedule, so one process serves them all, a column each."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
import simpy

from ..agents.base import Controller, LocalView, Site
from ..agents.horizon import Horizon
from ..core.arrays import BoolArray, FloatArray, IntArray
from ..forecasts.base import Forecaster, Readings
from .batteries import BatteryBank
from .central import PlanMessage
from .clock import Moment, Process, Stage, schedule
from .fallbacks import FallbackLog
from .faults.control import LocalClocks
from .mailbox import Mailbox
from .world import World


class LocalControllers:
    """Wakes the deciding instance of a scheme. A battery with no plan, or whose controller fails, stands idle."""

    def __init__(
        self,
        env: simpy.Environment,
        metered: World,
        controller: Controller,
        forecaster: Forecaster,
        bank: BatteryBank,
        voltmeter: Callable[[], FloatArray],
        fallbacks: FallbackLog,
        *,
        site: Site,
        planned: bool,
        clocks: LocalClocks,
    ) -> None:
        self._env, self._controller, self._forecaster, self._clocks = env, controller, forecaster, clocks
        self._bank, self._voltmeter, self._fallbacks, self._planned = bank, voltmeter, fallbacks, planned
        self._axis, self._history_steps = metered.axis, metered.history_steps
        nodes = site.battery_node
        self._metered = np.stack([metered.load_mw[:, nodes], metered.generation_mw[:, nodes]])  # (2, row, battery)
        self._seen = np.full(self._metered.shape, np.nan)
        self._seen[:, : metered.history_steps] = self._metered[:, : metered.history_steps]
        self._shown = _read_only(self._seen)
        self._vm_pu = np.full(len(nodes), np.nan)
        self._read_step = self._decided_step = -1
        self._setpoint_mw = np.zeros(len(nodes))
        self._woken = np.zeros(len(nodes), dtype=bool)
        self.mailbox = Mailbox(site)

    def run(self) -> Process:
        everyone = np.ones(len(self._woken), dtype=bool)
        for step in range(self._axis.steps):
            yield Moment(self._env, step * self._axis.step_s, Stage.LOCAL)
            self._decided_step = step
            self._decide(everyone)
            self._note_gaps()

    def receive(self, dispatch: PlanMessage, batteries: IntArray) -> None:
        """File a plan. If it arrives within a step, the batteries that take it decide again at once."""
        step = int(self._env.now // self._axis.step_s)
        taken = self.mailbox.receive(dispatch, batteries, step)
        if len(taken) and step == self._decided_step:
            if not self._woken.any():
                schedule(self._env, self._env.now, Stage.LOCAL, self._decide_again)
            self._woken[taken] = True

    def view(self) -> LocalView:
        """What the local controllers know now."""
        step = min(int(self._env.now // self._axis.step_s), self._axis.steps - 1)
        ends = self.mailbox.covered_until
        if step > self._read_step:
            self._read_step, row = step, self._history_steps + step
            self._seen[:, row] = self._metered[:, row]
            if self._controller.reads_voltage and step:
                self._vm_pu = self._voltmeter()
        signals = self._clocks.read(self.mailbox.signals, step, ends)
        return LocalView(
            time_s=self._env.now,
            step=step,
            readings=self._readings(),
            energy_mwh=self._bank.level_mwh(),
            vm_pu=self._vm_pu.copy(),
            signals={name: _read_only(table) for name, table in signals.items()},
            plan_end=int(ends.max()),
            forecast=self._forecast,
        )

    def _readings(self) -> Readings:
        rows = self._history_steps + self._read_step + 1
        return Readings(self._shown[0, :rows], self._shown[1, :rows])

    def _note_gaps(self) -> None:
        until, step = self.mailbox.planned_until, self._decided_step
        if self._planned and until.min() <= step:
            if never := int((until == 0).sum()):
                self._fallbacks.add("no_plan", never, "no plan has arrived yet")
            if expired := int((until <= step).sum()) - never:
                self._fallbacks.add("expired_plan", expired, "the newest plan has run out")
        if unread := int(np.isnan(self._seen[:, self._history_steps + step]).any(axis=0).sum()):
            self._fallbacks.add("missing_reading", unread, "the battery's own meter gave no reading")

    def _decide_again(self) -> None:
        counted = self._softenings()
        self._decide(self._woken)
        self._woken[:] = False
        self._controller.softenings = counted

    def _softenings(self) -> int:
        """A plugin's `__init__` may have left the count out."""
        return getattr(self._controller, "softenings", 0)

    def _decide(self, awake: BoolArray) -> None:
        setpoint_mw = np.where(awake, 0.0, self._setpoint_mw)
        deciding = awake & self.mailbox.cover(self._decided_step) if self._planned else awake
        view, ends, counted = self.view(), self.mailbox.covered_until, self._softenings()
        if self._controller.plans_ahead and ends.min() < view.plan_end:
            # How far a battery looks must not depend on what was delivered to another.
            for end in np.unique(ends[deciding]):
                self._ask(replace(view, plan_end=int(end)), deciding & (ends == end), setpoint_mw)
            self._controller.softenings = min(self._softenings(), counted + 1)
        elif deciding.any():
            self._ask(view, deciding, setpoint_mw)
        self._setpoint_mw = setpoint_mw
        self._bank.command(self._env.now, setpoint_mw)

    def _ask(self, view: LocalView, which: BoolArray, setpoint_mw: FloatArray) -> None:
        """Fill in the sound answers for some batteries."""
        with self._fallbacks.guard("local_error", int(which.sum())):
            answer_mw = np.asarray(self._controller.decide(view), dtype=float)
            if answer_mw.shape != which.shape:
                raise ValueError(f"decide returned the shape {answer_mw.shape}, not {which.shape}")
            broken = which & ~np.isfinite(answer_mw)
            np.copyto(setpoint_mw, answer_mw, where=which & ~broken)
            if broken.any():
                with self._fallbacks.guard("local_error", int(broken.sum())):
                    raise ValueError("decide returned NaN or infinity")

    def _present_mw(self) -> FloatArray:
        """Net load now. A missing reading is taken from the last day that has one at this time, or else as 0."""
        row = self._history_steps + self._read_step
        present = self._seen[:, row]
        if np.isnan(present).any():
            days = self._seen[:, row :: -self._axis.steps_per_day]
            present = np.nan_to_num(np.take_along_axis(days, np.isfinite(days).argmax(axis=1)[:, None], axis=1)[:, 0])
        return np.asarray(present[0] - present[1])

    def _forecast(self, horizon: Horizon, scenarios: int) -> FloatArray:
        readings = self._readings()
        net_load_mw = np.empty((scenarios, len(horizon), len(self._setpoint_mw)))
        rows = self._history_steps + horizon.middles
        known = int(rows[0] < len(readings.load_mw))
        net_load_mw[:, :known] = self._present_mw()
        if len(rows) > known:
            net_load_mw[:, known:] = self._forecaster.sample(readings, rows[known:], scenarios).net_load_mw
        return net_load_mw


def _read_only(values: FloatArray) -> FloatArray:
    shown = values.view()
    shown.flags.writeable = False
    return shown
