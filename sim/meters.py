"""Meters, and the buffers that hold their readings."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import simpy

from ..core.arrays import FloatArray, IntArray, among
from ..core.timeaxis import TimeAxis
from .batteries import BatteryBank
from .clock import Moment, Process, Stage, on_clock
from .comms import CommsSettings
from .links import Link
from .world import World

HEADER_BYTES = 32
VALUE_BYTES = 4


@dataclass(frozen=True)
class MeterData:
    """Consecutive readings. Each node's column travels as a message of its own."""

    first_step: int
    end_step: int
    values: tuple[FloatArray, ...]  # each (step, node): load in MW, generation in MW, load in Mvar
    energy_mwh: FloatArray  # (battery,) at the end of the last step

    @property
    def size_bytes(self) -> int:
        return HEADER_BYTES + VALUE_BYTES * (len(self.values) * (self.end_step - self.first_step) + 1)


class MeterBank:
    """Every node's meter. Each reads a step when it ends."""

    def __init__(self, env: simpy.Environment, metered: World, bank: BatteryBank) -> None:
        self._env, self._world, self._bank = env, metered, bank
        self._energy_mwh = metered.batteries.initial_mwh
        self._read = 0
        self.dropped = 0  # readings that a full buffer overwrote

    def run(self) -> Process:
        axis = self._world.axis
        for step in range(1, axis.steps + 1):
            yield Moment(self._env, step * axis.step_s, Stage.METER)
            self._read, self._energy_mwh = step, self._bank.level_mwh()

    def concentrate(
        self, uplink: Link[MeterData], nodes: IntArray, period_s: float, capacity_s: float | None
    ) -> Process:
        """Hold the readings of some meters, as many of the newest as fit, and send them upstream once a period."""
        world, sent = self._world, 0
        room = world.axis.steps if capacity_s is None else max(int(capacity_s // world.axis.step_s), 1)
        for time_s in sending_times(world.axis, period_s):
            yield Moment(self._env, time_s, Stage.BUFFER)
            first = max(sent, self._read - room)
            rows = slice(world.history_steps + first, world.history_steps + self._read)
            values = world.load_mw[rows], world.generation_mw[rows], world.load_mvar[rows]
            data = MeterData(first, self._read, values, self._energy_mwh)
            uplink.send(data, nodes, data.size_bytes)
            self.dropped += (first - sent) * len(nodes)
            sent = self._read


def sending_times(axis: TimeAxis, period_s: float) -> Iterator[float]:
    """The ends of those periods in which a step has ended. The others have nothing to send."""
    step = 1
    while step <= axis.steps:
        time_s = max(on_clock(max(math.ceil(step * axis.step_s / period_s - 1e-9), 1) * period_s), step * axis.step_s)
        yield time_s
        step = int(time_s // axis.step_s) + 1


def buffers(comms: CommsSettings, node_bus: IntArray) -> Iterator[tuple[IntArray, float, float | None]]:
    """The nodes, period and capacity of each concentrator, and of the main buffer, which serves the rest."""
    rest = np.ones(len(node_bus), dtype=bool)
    for concentrator in comms.concentrators:
        served = among(node_bus, concentrator.buses)
        rest &= ~served
        yield np.flatnonzero(served), concentrator.buffer, concentrator.capacity
    yield np.flatnonzero(rest), comms.buffer, comms.capacity
