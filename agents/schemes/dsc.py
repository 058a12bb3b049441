"""Direct storage control (Anderson, Rajagopal and El Gamal, Algorithm 1)."""

from ..base import GlobalView, Plan
from ..planning import Planner, plan_of


class DirectStorageControl(Planner):
    """The global controller sends battery powers that are safe in every scenario, and the batteries obey."""

    def plan(self, view: GlobalView) -> Plan:
        horizon = self.global_horizon(view)
        outlook = view.forecast(horizon, self.site.settings.gc_scenarios)
        schedule = self.schedule(self.network_problem(view, horizon, outlook.net_load_mw, outlook.load_mvar), horizon)
        return plan_of(horizon, schedule, power_mw=schedule.power_mw)
