"""The global controller inside a host."""

import numpy as np

from ..base import Controller, GlobalView, Outlook, Plan, Site
from ..horizon import Horizon
from .archive import Archive
from .base import GlobalNews, SiteData
from .forecasting import forecaster_for
from .incidents import IncidentLog


class PlanningHalf:
    """Shows the planning instance what has been delivered, and checks what it sends."""

    def __init__(self, data: SiteData, site: Site, controller: Controller, incidents: IncidentLog) -> None:
        self._site, self._controller, self._incidents = site, controller, incidents
        self._first_grid, self._foresight = site.grid, data.foresight
        self._axis, self._fleet = data.axis, len(data.batteries)
        self.collects_voltage = bool(controller.collects_voltage)
        self._archive = Archive(data, voltage=self.collects_voltage)
        self._forecaster = forecaster_for(data, "global", np.arange(len(data.feeder.nodes)), incidents)

    def appointments(self) -> tuple[float, ...]:
        with self._incidents.guard("global_error", self._fleet):
            times_s = tuple(map(float, self._controller.appointments()))
            if not np.isfinite(times_s).all():
                raise ValueError("appointments returned NaN or infinity")
            return times_s
        return ()

    def view(self, news: GlobalNews) -> GlobalView:
        """Take in the news, and return what the global controller then knows."""
        archive = self._archive
        for report in news.reports:
            archive.receive(report)
        return GlobalView(
            time_s=news.time_s,
            step=int(news.time_s // self._axis.step_s),
            readings=archive.readings(),
            history_steps=archive.history_steps,
            energy_mwh=archive.energy_mwh.copy(),
            energy_step=archive.energy_step.copy(),
            forecast=self._forecast,
            appointment=news.appointment,
            vm_pu=archive.vm_pu(),
            positions=archive.positions.copy(),
            position_step=archive.position_step.copy(),
            rehearse=self._foresight.rehearse if self._foresight else None,
        )

    def plan(self, news: GlobalNews) -> Plan | None:
        view = self.view(news)
        with self._incidents.guard("global_error", self._fleet):
            self._renew_model()
            if (plan := self._controller.plan(view)) is not None:
                checked = self._checked(plan)
                if plan.warning:
                    self._incidents.add("doubtful_plan", self._fleet, plan.warning)
                return checked
        return None

    def _renew_model(self) -> None:
        """The site changes in place, since a plugin may keep it under any name."""
        positions, attributes = self._archive.positions, vars(self._site)
        if len(positions) and not np.array_equal(positions, self._site.grid.positions):
            attributes["grid"] = self._first_grid.at(positions)
            attributes.pop("planning_grid", None)

    def _forecast(self, horizon: Horizon, scenarios: int) -> Outlook:
        rows = self._archive.history_steps + horizon.middles
        forecast = self._forecaster.sample(self._archive.readings(), rows, scenarios)
        if self._foresight:
            load_mvar = np.broadcast_to(self._foresight.series["load_mvar"][rows], forecast.load_mw.shape)
        else:
            load_mvar = self._archive.reactive_mvar(forecast)
        return Outlook(forecast.load_mw, forecast.generation_mw, load_mvar)

    def _checked(self, plan: Plan) -> Plan:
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
                if values.shape != (steps, self._fleet):
                    raise ValueError(f"signal {name!r} has the shape {values.shape}, not {steps, self._fleet}")
                if np.isnan(values).any():
                    raise ValueError(f"signal {name!r} holds NaN")
        return Plan(int(plan.first_step), signals, standing)
