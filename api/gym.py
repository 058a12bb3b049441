"""A Gymnasium environment over gridlag's engine. Importing this module registers it as `gridlag/Feeder-v0`."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, Literal

import numpy as np

try:
    import gymnasium
    from gymnasium import spaces
except ModuleNotFoundError as error:
    raise ModuleNotFoundError("gridlag.gym needs Gymnasium; install it with `pip install gymnasium`") from error

from .agents.base import Controller, GlobalView, LocalView, Plan
from .agents.hosts.in_process import InProcessHost
from .core.arrays import FloatArray
from .core.errors import InputError
from .scenarios.loading import load_scenario, origin_of
from .scenarios.runs import checked_inputs, setup_of
from .scenarios.schema import Scenario
from .sim.clock import Stage
from .sim.engine import Simulation

__all__ = ["FeederEnv"]

Observation = dict[str, Any]

_LARGE = 1e9  # bounds taken from the series would tell the agent about the future


class _LocalAgent(Controller):
    reads_voltage = True
    power_mw: FloatArray

    def decide(self, view: LocalView) -> FloatArray:
        return self.power_mw


class _GlobalAgent(Controller):
    """Sends each action down the link. It holds until another arrives, or for the lookahead."""

    power_mw: FloatArray

    def appointments(self) -> Sequence[float]:
        return range(0, self.site.axis.steps * self.site.axis.step_s, self.site.axis.step_s)

    def plan(self, view: GlobalView) -> Plan | None:
        if view.appointment is None:
            return None
        steps = 1 + self.site.axis.steps_in(self.site.settings.lookahead)
        return Plan(view.step, {"power_mw": np.tile(self.power_mw, (steps, 1))})


class FeederEnv(gymnasium.Env[Observation, Any]):
    """An episode is one run of a scenario, and an action is each battery's power as a share of its rating.

    The `global` agent sees what the uplink has delivered, and acts through the downlink. The `local` one sees the
    batteries' own buses at once. The reward is profit less wear, less `violation_cost` if the step violates.
    """

    def __init__(
        self,
        scenario: str | Path | Scenario = "default",
        *,
        set: Mapping[str, object] | None = None,
        role: Literal["global", "local"] = "global",
        violation_cost: float = 1000.0,
        render_mode: None = None,
    ) -> None:
        if role not in ("global", "local"):
            raise InputError(f"role: is {role!r}; choose from global, local")
        settings = load_scenario(scenario, set)
        self._world, self._setup = checked_inputs(settings, origin_of(scenario)).world, setup_of(settings)
        if not len(self._world.batteries):
            raise InputError(f"{origin_of(scenario)}: storage: there is no battery to control; add some")
        self._role, self._violation_cost, self.render_mode = role, violation_cost, render_mode
        self._run: Simulation | None = None
        self._step = 0
        self.node_bus, self.battery_bus = self._world.node_bus.copy(), self._world.batteries.bus.copy()
        fleet, nodes, day = len(self.battery_bus), len(self.node_bus), self._world.axis.steps_per_day
        boxes = {"time_of_day": (0, 1, 1), "price": (-_LARGE, _LARGE, day), "soc": (0, 1, fleet)}
        seen = (day, nodes if role == "global" else fleet)
        extra = {"data_age_h": (0, _LARGE, nodes)} if role == "global" else {"vm_pu": (0, 10, fleet)}
        parts: dict[str, spaces.Space[Any]] = {
            name: spaces.Box(low, high, (size,), np.float32) for name, (low, high, size) in (boxes | extra).items()
        }
        parts["net_load_mw"] = spaces.Box(-_LARGE, _LARGE, seen, np.float32)
        parts["received"] = spaces.Box(0, 1, seen, np.float32)
        self.observation_space = spaces.Dict(parts)
        self.action_space = spaces.Box(-1, 1, (fleet,), np.float32)

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Observation, dict[str, Any]]:
        """`seed` decides link failures and meter noise. Placement and series stay those of the scenario's seed."""
        super().reset(seed=seed)
        setup = replace(self._setup, seed=int(self.np_random.integers(2**63)) if seed is None else seed)
        self._host = InProcessHost(_GlobalAgent if self._role == "global" else _LocalAgent)
        self._run = Simulation(self._world, setup, host=self._host)
        self._step = 0
        return self._advance(self._run), {}

    def step(self, action: Any) -> tuple[Observation, float, bool, bool, dict[str, Any]]:
        run, step, fleet, axis = self._run, self._step, self._world.batteries, self._world.axis
        if run is None or step >= axis.steps:
            raise gymnasium.error.ResetNeeded("call reset() to start an episode")
        share = np.asarray(action, dtype=float)
        if share.shape != (len(fleet),) or not np.isfinite(share).all():
            raise InputError(f"action: give {len(fleet)} finite numbers from -1 to 1, one for each battery")
        agent = self._host.controllers[-1]
        assert isinstance(agent, _GlobalAgent | _LocalAgent)
        agent.power_mw = np.clip(share, -1, 1) * fleet.max_p_mw
        self._step += 1
        observation = self._advance(run)
        profit = 0.0 - float(run.world.price[run.world.history_steps + step] * run.bank.p_mw[step].sum() * axis.step_h)
        wear = float(run.bank.throughput_mwh[step] @ fleet.wear_cost_per_mwh)
        violation = bool(run.feeder.violating[step])
        info = {"arbitrage": profit, "wear_cost": wear, "violation": violation, "p_mw": run.bank.p_mw[step].copy()}
        info |= {name: float(run.feeder.columns[name][step]) for name in ("vm_min_pu", "vm_max_pu")}
        return observation, profit - wear - self._violation_cost * violation, False, self._step == axis.steps, info

    def _advance(self, run: Simulation) -> Observation:
        """Play until the agent is due to act, and show it what a controller in its place would know."""
        axis, step, day = run.world.axis, self._step, run.world.axis.steps_per_day
        run.run_until(step, Stage.GLOBAL if self._role == "global" else Stage.LOCAL)
        view: GlobalView | LocalView
        if run.centre is not None:
            view = self._host.planning.view(run.centre.news())
            shown = {"data_age_h": (step - run.centre.newest_step) * axis.step_h}
        else:
            assert run.local is not None
            view = self._host.deciding.view(run.local.news(np.zeros(len(self.battery_bus), dtype=bool)))
            shown = {"vm_pu": np.nan_to_num(view.vm_pu)}
        newest_mw = view.readings.load_mw[-day:] - view.readings.generation_mw[-day:]
        newest_mw = np.pad(newest_mw, ((day - len(newest_mw), 0), (0, 0)), constant_values=np.nan)
        now = axis.time_of(step).tz_convert(run.setup.zone)
        shown |= {
            "time_of_day": np.array([(now.hour + now.minute / 60) / 24]),
            "price": run.world.price[run.world.history_steps :].take(np.arange(step, step + day), mode="clip"),
            "soc": view.energy_mwh / run.world.batteries.capacity_mwh,
            "net_load_mw": np.nan_to_num(newest_mw),
            "received": np.isfinite(newest_mw) * 1.0,
        }
        return {name: values.astype(np.float32) for name, values in shown.items()}


gymnasium.register("gridlag/Feeder-v0", entry_point=f"{__name__}:FeederEnv")
