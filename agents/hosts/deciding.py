"""The local controllers inside a host. One instance serves them all, a column each."""

from dataclasses import replace

import numpy as np

from ...core.arrays import BoolArray, FloatArray, read_only
from ...forecasts.base import Readings
from ..base import Controller, LocalView
from ..horizon import Horizon
from .base import VOLTAGE_CHANNEL, LocalNews, SiteData
from .forecasting import forecaster_for
from .incidents import IncidentLog

_CHANNELS = ("load_mw", "generation_mw")


class DecidingHalf:
    """Shows the deciding instance its own meters and plans, and keeps its sound answers."""

    def __init__(self, data: SiteData, controller: Controller, incidents: IncidentLog) -> None:
        self._controller, self._incidents, self._axis = controller, incidents, data.axis
        nodes, self._history_steps = data.batteries.nodes(data.feeder.nodes.bus), data.history_steps
        self._forecaster = forecaster_for(data, "local", nodes, incidents)
        self._seen = np.full((2, data.history_steps + data.axis.steps, len(nodes)), np.nan)  # (channel, row, battery)
        self._seen[:, : data.history_steps] = [data.history[channel][:, nodes] for channel in _CHANNELS]
        self._shown = read_only(self._seen)
        self._vm_pu = np.full(len(nodes), np.nan)
        self._signals: dict[str, FloatArray] = {}  # each (step, battery)
        self._row = self._decided_step = -1

    def view(self, news: LocalNews) -> LocalView:
        """Take in the news, and return what the local controllers then know."""
        self._row = row = self._history_steps + news.step
        for at, readings in ((row - 1, news.previous), (row, news.present)):
            if "load_mw" in readings:
                self._seen[0, at], self._seen[1, at] = readings["load_mw"], readings["generation_mw"]
        self._vm_pu = news.previous.get(VOLTAGE_CHANNEL, self._vm_pu)
        for name, values in news.signals.items():
            if name not in self._signals:
                self._signals[name] = np.full((self._axis.steps, len(self._vm_pu)), np.nan)
            self._signals[name][news.step : news.step + len(values)] = values
        return LocalView(
            time_s=news.time_s,
            step=news.step,
            readings=self._readings(),
            energy_mwh=news.energy_mwh,
            vm_pu=self._vm_pu.copy(),
            signals={name: read_only(table) for name, table in self._signals.items()},
            plan_end=int(news.plan_end.max()),
            forecast=self._forecast,
        )

    def decide(self, news: LocalNews) -> FloatArray:
        view, ends, deciding, controller = self.view(news), news.plan_end, news.deciding, self._controller
        setpoint_mw, counted = np.zeros(len(deciding)), softenings_of(controller)
        if controller.plans_ahead and ends.min() < view.plan_end:
            # How far a battery looks must not depend on what was delivered to another.
            for end in np.unique(ends[deciding]):
                self._ask(replace(view, plan_end=int(end)), deciding & (ends == end), setpoint_mw)
            controller.softenings = min(softenings_of(controller), counted + 1)
        elif deciding.any():
            self._ask(view, deciding, setpoint_mw)
        if news.step == self._decided_step:  # a step counts once, however many plans arrive in it
            controller.softenings = counted
        self._decided_step = news.step
        return setpoint_mw

    def _ask(self, view: LocalView, which: BoolArray, setpoint_mw: FloatArray) -> None:
        """Fill in the sound answers for some batteries."""
        with self._incidents.guard("local_error", int(which.sum())):
            answer_mw = np.asarray(self._controller.decide(view), dtype=float)
            if answer_mw.shape != which.shape:
                raise ValueError(f"decide returned the shape {answer_mw.shape}, not {which.shape}")
            broken = which & ~np.isfinite(answer_mw)
            np.copyto(setpoint_mw, answer_mw, where=which & ~broken)
            if broken.any():
                with self._incidents.guard("local_error", int(broken.sum())):
                    raise ValueError("decide returned NaN or infinity")

    def _readings(self) -> Readings:
        return Readings(self._shown[0, : self._row + 1], self._shown[1, : self._row + 1])

    def _present_mw(self) -> FloatArray:
        """Net load now. A missing reading is taken from the last day that has one at this time, or else as 0."""
        present = self._seen[:, self._row]
        if np.isnan(present).any():
            days = self._seen[:, self._row :: -self._axis.steps_per_day]
            present = np.nan_to_num(np.take_along_axis(days, np.isfinite(days).argmax(axis=1)[:, None], axis=1)[:, 0])
        return np.asarray(present[0] - present[1])

    def _forecast(self, horizon: Horizon, scenarios: int) -> FloatArray:
        readings = self._readings()
        net_load_mw = np.empty((scenarios, len(horizon), len(self._vm_pu)))
        rows = self._history_steps + horizon.middles
        known = int(rows[0] < len(readings.load_mw))
        net_load_mw[:, :known] = self._present_mw()
        if len(rows) > known:
            net_load_mw[:, known:] = self._forecaster.sample(readings, rows[known:], scenarios).net_load_mw
        return net_load_mw


def softenings_of(controller: Controller) -> int:
    """A plugin's `__init__` may have left the count out."""
    return getattr(controller, "softenings", 0)
