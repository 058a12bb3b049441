"""Nodal slack control (Anderson, Rajagopal and El Gamal, Algorithms 4 and 5)."""

import numpy as np

from ...core.arrays import FloatArray
from ..base import GlobalView, LocalView, Plan
from ..planning import plan_of
from .nlfc import NetLoadFollowing


class NodalSlackControl(NetLoadFollowing):
    """Each battery trades within bounds on its net load, which are safe only while the other nodes stand still."""

    def plan(self, view: GlobalView) -> Plan:
        horizon = self.global_horizon(view)
        problem, schedule = self.targets(view, horizon)
        nodes = problem.battery_node
        p_mw = problem.demand_mw(schedule.power_mw)[:, 0]
        # A bound further away than this could not hold the node back.
        reach_mw = 2 * (self.site.batteries.max_p_mw + np.abs(problem.p_mw[0][:, nodes]).max(axis=0))
        added = None if problem.shift is None else problem.shift[:, :, 0]
        moves = np.tile(nodes, 2), np.append(-reach_mw, reach_mw)
        down_mw, up_mw = np.hsplit(self.solvers.slack(problem.grid, p_mw, problem.q_mvar[0], *moves, added), 2)
        return plan_of(horizon, schedule, lower_mw=p_mw[:, nodes] + down_mw, upper_mw=p_mw[:, nodes] + up_mw)

    def decide(self, view: LocalView) -> FloatArray:
        horizon = self.local_horizon(view)
        lower_mw, upper_mw = (horizon.mean(view.signals[name]) for name in ("lower_mw", "upper_mw"))
        net_load_mw = view.forecast(horizon, self.site.settings.lc_scenarios)
        return self.keep_within(view, horizon, lower_mw, upper_mw, net_load_mw)
