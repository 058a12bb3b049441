"""The global controller's process: what has reached it, when it runs, and what it sends."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np
import simpy

from ..agents.base import Controller, GlobalView, Outlook, Plan, Site
from ..agents.horizon import Horizon
from ..core.arrays import FloatArray, IntArray
from ..forecasts.base import Forecast, Forecaster, Readings
from .clock import Moment, Process, Stage, on_clock, schedule
from .fallbacks import FallbackLog
from .faults.episodes import Episode
from .links import Link
from .meters import HEADER_BYTES, VALUE_BYTES, MeterData
from .world import World


@dataclass(frozen=True)
class PlanMessage:
    """A checked copy of a plan, on its way down."""

    serial: int  # later plans have higher ones
    first_step: int
    signals: dict[str, FloatArray]
    standing: dict[str, FloatArray]

    @property
    def size_bytes(self) -> int:
        return HEADER_BYTES + VALUE_BYTES * sum(map(len, [*self.signals.values(), *self.standing.values()]))


class Archive:
    """The history, and the meter data delivered since. A late reading lands at its own time stamp."""

    def __init__(self, world: World) -> None:
        self.history_steps = self._rows = rows = world.history_steps
        self._values = np.full((3, *world.load_mw.shape), np.nan)
        self._values[:, :rows] = world.load_mw[:rows], world.generation_mw[:rows], world.load_mvar[:rows]
        self._battery_node = world.batteries.nodes(world.node_bus)
        self._week = 7 * world.axis.steps_per_day
        self.energy_mwh = world.batteries.initial_mwh.copy()
        self.energy_step = np.zeros(len(world.batteries), dtype=np.int64)
        self.newest_step = np.zeros(len(world.node_bus), dtype=np.int64)  # (node,) the first that has not arrived

    def receive(self, data: MeterData, nodes: IntArray) -> None:
        end = data.end_step
        rows = slice(self.history_steps + data.first_step, self.history_steps + end)
        for kept, values in zip(self._values, data.values, strict=True):
            kept[rows, nodes] = values[:, nodes]
        self._rows = max(self._rows, rows.stop)
        self.newest_step[nodes] = np.maximum(self.newest_step[nodes], end)
        newer = self.newest_step[self._battery_node] > self.energy_step
        self.energy_mwh[newer], self.energy_step[newer] = data.energy_mwh[newer], end

    def readings(self) -> Readings:
        values = self._values[:, : self._rows]
        values.flags.writeable = False
        return Readings(values[0], values[1])

    def reactive_mvar(self, forecast: Forecast, rows: IntArray) -> FloatArray:
        """Reactive power for a forecast: each node's least-squares fit to load and generation over the last week."""
        recent = self._values[:, max(self._rows - self._week, 0) : self._rows]
        recent = np.where(np.isnan(recent).any(axis=0), 0.0, recent)
        moments = np.einsum("itn,jtn->nij", recent[:2], recent)
        ridge = (1e-9 * np.trace(moments[:, :, :2], axis1=1, axis2=2) + 1e-30)[:, None, None] * np.eye(2)
        by_load, by_generation = np.linalg.solve(moments[:, :, :2] + ridge, moments[:, :, 2:])[:, :, 0].T
        reactive: FloatArray = forecast.load_mw * by_load + forecast.generation_mw * by_generation
        return reactive


class ControlCentre:
    """Wakes the planning instance of a scheme. If that fails, nothing is sent and the last plan stays in force."""

    def __init__(
        self,
        env: simpy.Environment,
        controller: Controller,
        archive: Archive,
        forecaster: Forecaster,
        reactive: Callable[[Forecast, IntArray], FloatArray],
        downlink: Link[PlanMessage],
        fallbacks: FallbackLog,
        *,
        site: Site,
        computing_s: float,
        downtimes: Sequence[Episode],
    ) -> None:
        self._env, self._controller, self._archive = env, controller, archive
        self._forecaster, self._reactive = forecaster, reactive
        self._downlink, self._fallbacks = downlink, fallbacks
        self._computing_s, self._downtimes = computing_s, downtimes
        self._axis, self._batteries = site.axis, np.arange(len(site.batteries))
        self._serial = 0
        self.data_from_s = np.full(self._axis.steps, np.nan)  # where the data of each step's last run ends, at worst

    @property
    def newest_step(self) -> IntArray:
        """(node,) the step after the newest that has arrived."""
        return self._archive.newest_step

    def run(self, times_s: Iterable[float]) -> Process:
        """Plan at each of `times_s`. Runs that fall due while it is busy or down become one, as soon as it can."""
        started_s = -1.0
        for time_s in times_s:
            if on_clock(time_s) <= started_s:
                continue
            yield Moment(self._env, time_s, Stage.GLOBAL)
            while (back_s := self._interrupted_until()) is not None:
                yield Moment(self._env, back_s, Stage.GLOBAL)
            started_s = self._env.now
            self._plan(None)
            if self._computing_s:
                yield Moment(self._env, started_s + self._computing_s, Stage.GLOBAL)

    def keep_appointments(self) -> Process:
        """One that falls in a downtime is missed."""
        times_s: list[float] = []
        with self._fallbacks.guard("global_error", len(self._batteries)):
            times_s = [on_clock(float(time_s)) for time_s in self._controller.appointments()]
        for index, time_s in sorted(enumerate(times_s), key=lambda pair: pair[1]):
            yield Moment(self._env, time_s, Stage.GLOBAL)
            if self._interrupted_until() is None:
                self._plan(index)

    def _interrupted_until(self) -> float | None:
        """If a run that began now would meet a downtime, record its loss and return when that ends."""
        now_s = self._env.now
        for downtime in self._downtimes:
            if downtime.start_s <= now_s + self._computing_s and now_s < on_clock(downtime.end_s):
                self._fallbacks.add("controller_down", len(self._batteries), "the global controller missed a run")
                return downtime.end_s
        return None

    def view(self, appointment: int | None = None) -> GlobalView:
        """What the global controller knows now."""
        archive = self._archive
        return GlobalView(
            time_s=self._env.now,
            step=int(self._env.now // self._axis.step_s),
            readings=archive.readings(),
            history_steps=archive.history_steps,
            energy_mwh=archive.energy_mwh.copy(),
            energy_step=archive.energy_step.copy(),
            forecast=self._forecast,
            appointment=appointment,
        )

    def _plan(self, appointment: int | None) -> None:
        view = self.view(appointment)
        if view.step >= self._axis.steps:
            return
        self.data_from_s[view.step] = self._archive.newest_step.min() * self._axis.step_s
        with self._fallbacks.guard("global_error", len(self._batteries)):
            if (plan := self._controller.plan(view)) is not None:
                dispatch = self._check(plan)
                if plan.warning:
                    self._fallbacks.add("doubtful_plan", len(self._batteries), plan.warning)
                send = partial(self._downlink.send, dispatch, self._batteries, dispatch.size_bytes)
                schedule(self._env, self._env.now + self._computing_s, Stage.GLOBAL, send)

    def _forecast(self, horizon: Horizon, scenarios: int) -> Outlook:
        rows = self._archive.history_steps + horizon.middles
        forecast = self._forecaster.sample(self._archive.readings(), rows, scenarios)
        return Outlook(forecast.load_mw, forecast.generation_mw, self._reactive(forecast, rows))

    def _check(self, plan: Plan) -> PlanMessage:
        if not isinstance(plan, Plan):
            raise TypeError(f"plan returned a {type(plan).__name__}, not a gridlag.Plan or None")
        signals = {name: np.array(values, dtype=float) for name, values in plan.signals.items()}
        standing = {name: np.array(values, dtype=float) for name, values in (plan.standing or {}).items()}
        if not signals or plan.first_step < 0 or (standing and set(standing) != set(signals)):
            raise ValueError("a plan needs signals, a first step from 0, and standing values for all signals or none")
        if any(not isinstance(name, str) or name in ("time", "bus") for name in signals):
            raise ValueError("a signal's name must be text, and neither 'time' nor 'bus'")
        for group, steps in ((signals, len(next(iter(signals.values())))), (standing, self._axis.steps_per_day)):
            for name, values in group.items():
                if values.shape != (steps, len(self._batteries)):
                    raise ValueError(f"signal {name!r} has the shape {values.shape}, not {steps, len(self._batteries)}")
                if np.isnan(values).any():
                    raise ValueError(f"signal {name!r} holds NaN")
        self._serial += 1
        return PlanMessage(self._serial, int(plan.first_step), signals, standing)
