"""The batteries as hardware."""

from collections.abc import Mapping, Sequence
from functools import partial

import numpy as np
import simpy

from ..core.arrays import BoolArray, FloatArray, IntArray
from ..core.battery import Batteries
from ..core.timeaxis import HOUR_S, TimeAxis
from ..devices.base import Conditions, Feedback, Response, Role
from .clock import Moment, Process, Stage, schedule
from .faults.batteries import BatteryFaults, ramp
from .faults.episodes import Episode


class BatteryBank:
    """Follows set-points as far as it can. Its logs have the axes (step, battery)."""

    role: Role = "storage"
    feedback: Feedback = "none"

    def __init__(
        self,
        env: simpy.Environment,
        axis: TimeAxis,
        batteries: Batteries,
        node: IntArray,
        episodes: Sequence[Episode] = (),
    ) -> None:
        self._env, self._axis, self._batteries = env, axis, batteries
        self.node = node
        self._faults = BatteryFaults(episodes, batteries)
        self._energy_mwh = batteries.initial_mwh.copy()
        self._commanded_mw = np.zeros(len(batteries))
        self._obeyed_mw = np.zeros(len(batteries))  # the newest command that has taken effect
        self._obeyed_number = np.zeros(len(batteries), dtype=np.int64)
        self._output_mw = np.zeros(len(batteries))  # where a ramp starts from
        self._commands = 0
        self._resting = not batteries.self_discharge_per_h.any()  # until the first command
        self._time_s = 0.0
        shape = (axis.steps, len(batteries))
        self.setpoint_mw, self.p_mw, self.e_mwh = np.zeros(shape), np.zeros(shape), np.zeros(shape)
        self.throughput_mwh = np.zeros(shape)  # through the terminals either way, which a step's mean power can hide

    def run(self) -> Process:
        for time_s in self._faults.edges_s:
            schedule(self._env, time_s, Stage.BATTERY, self.catch_up)
        for step in range(1, self._axis.steps + 1):
            yield Moment(self._env, step * self._axis.step_s, Stage.BATTERY)
            self.catch_up()

    def command(self, time_s: float, setpoints: FloatArray) -> None:
        setpoint_mw = setpoints
        self.catch_up()
        self._commanded_mw, self._resting = setpoint_mw, False
        self._commands += 1
        if (delays_s := self._faults.delay_s(self._env.now)) is None:
            self._obeyed_mw, self._obeyed_number[:] = setpoint_mw, self._commands
            return
        for delay_s in np.unique(delays_s):
            obey = partial(self._obey, setpoint_mw, self._commands, delays_s == delay_s)
            schedule(self._env, self._env.now + float(delay_s), Stage.BATTERY, obey)

    def _obey(self, setpoint_mw: FloatArray, number: int, which: BoolArray) -> None:
        self.catch_up()
        which = which & (self._obeyed_number < number)
        self._obeyed_mw = np.where(which, setpoint_mw, self._obeyed_mw)
        self._obeyed_number[which] = number

    def respond(self, steps: slice, last: tuple[Response, Conditions] | None) -> Response:
        self.catch_up()
        return Response(self.p_mw[steps])

    def commit(self, steps: slice, response: Response, conditions: Conditions) -> None:
        return

    def readings(self) -> Mapping[str, FloatArray]:
        return {"energy_mwh": self.level_mwh()}

    def level_mwh(self) -> FloatArray:
        """The stored energy that each battery reports now."""
        self.catch_up()
        return self._faults.reported_mwh(self._energy_mwh, self._env.now)

    def catch_up(self) -> None:
        """Integrate the set-point up to now. `run` sees to it that this spans neither two steps nor a fault's edge."""
        seconds = self._env.now - self._time_s
        if seconds <= 0:
            return
        step = int(self._time_s // self._axis.step_s)
        if not self._resting:
            self.setpoint_mw[step] += seconds / self._axis.step_s * self._commanded_mw
            for setpoint_mw, hours in self._pieces(self._time_s + seconds / 2, seconds / HOUR_S):
                p_mw, self._energy_mwh = self._batteries.operate(self._energy_mwh, setpoint_mw, hours)
                self.p_mw[step] += hours / self._axis.step_h * p_mw
                self.throughput_mwh[step] += hours * np.abs(p_mw)
        self.e_mwh[step] = self._energy_mwh
        self._time_s = self._env.now

    def _pieces(self, middle_s: float, hours: float) -> Sequence[tuple[FloatArray, float | FloatArray]]:
        """What the inverters attempt during an interval: mean powers, each with the hours for which it holds."""
        if not self._faults.edges_s:
            return [(self._obeyed_mw, hours)]
        limit_mw = self._faults.limit_mw(middle_s)
        target_mw = np.clip(self._obeyed_mw, -limit_mw, limit_mw)
        if (rate_mw_per_h := self._faults.rate_mw_per_h(middle_s)) is None:
            self._output_mw = target_mw
            return [(target_mw, hours)]
        # A battery that stands full or empty is not putting out what it was told to.
        lowest_mw, highest_mw = (
            -limit_mw * (self._energy_mwh > 1e-12),
            limit_mw * (self._energy_mwh < self._batteries.capacity_mwh - 1e-12),
        )
        pieces, self._output_mw = ramp(np.clip(self._output_mw, lowest_mw, highest_mw), target_mw, rate_mw_per_h, hours)
        return pieces
