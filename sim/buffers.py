"""The buffers that hold readings and positions, and the messages in which they go up."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np
import simpy

from ..agents.hosts.base import MeterData, PositionData
from ..core.arrays import FloatArray, IntArray, LabelArray, among
from ..core.timeaxis import TimeAxis
from ..devices.battery import BatteryBank
from .clock import Moment, Process, Stage, on_clock
from .comms import CommsSettings
from .feeder import LiveFeeder
from .links import HEADER_BYTES, VALUE_BYTES, Link
from .meters import MeterBank


@dataclass(frozen=True)
class _MeterBatch:
    """What all meters read in some steps. Each node's column travels as a message of its own."""

    steps: slice
    channels: dict[str, FloatArray]  # each (step, node)
    energy_mwh: FloatArray  # (battery,)
    battery_at: IntArray  # (node,) or -1

    @property
    def size_bytes(self) -> int:
        return HEADER_BYTES + VALUE_BYTES * (sum(map(len, self.channels.values())) + 1)

    def part(self, nodes: IntArray) -> MeterData:
        channels = {name: values.take(nodes, axis=1) for name, values in self.channels.items()}
        batteries = self.battery_at[nodes]
        batteries = batteries[batteries >= 0]
        return MeterData(
            self.steps.start, self.steps.stop, nodes.copy(), channels, batteries, self.energy_mwh[batteries]
        )


@dataclass(frozen=True)
class _PositionBatch:
    """Where all controls stood in some steps. Each one's column travels as a message of its own."""

    steps: slice
    positions: IntArray  # (step, control)
    first_channel: int

    @property
    def size_bytes(self) -> int:
        return HEADER_BYTES + VALUE_BYTES * len(self.positions)

    def part(self, channels: IntArray) -> PositionData:
        controls = channels - self.first_channel
        return PositionData(self.steps.start, self.steps.stop, controls, self.positions.take(controls, axis=1))


Upload: TypeAlias = _MeterBatch | _PositionBatch


class MeterBuffers:
    """Feeds the uplink, whose channels are the nodes and then the controls."""

    def __init__(
        self,
        env: simpy.Environment,
        axis: TimeAxis,
        feeder: LiveFeeder,
        meters: MeterBank,
        bank: BatteryBank,
        channels: Sequence[str],
    ) -> None:
        self._env, self._axis, self._feeder, self._meters, self._bank = env, axis, feeder, meters, bank
        self._channels = channels
        self._battery_at = np.full(feeder.flowed["vm_pu"].shape[1], -1)
        self._battery_at[bank.node] = np.arange(len(bank.node))
        self._finished, self._energy_mwh = 0, bank.level_mwh(0.0)
        self.dropped = 0  # readings that a full buffer overwrote

    def run(self) -> Process:
        """Note each step's end, and the charge that the batteries report then."""
        for step in range(1, self._axis.steps + 1):
            yield Moment(self._env, step * self._axis.step_s, Stage.METER)
            self._finished, self._energy_mwh = step, self._bank.level_mwh(self._env.now)

    def concentrate(self, uplink: Link[Upload], served: IntArray, period_s: float, capacity_s: float | None) -> Process:
        """Hold the readings for some channels, as many of the newest as fit, and send them upstream once a period."""
        axis, count, sent = self._axis, len(self._battery_at), 0
        nodes, controls = served[served < count], served[served >= count]
        room = axis.steps if capacity_s is None else max(int(capacity_s // axis.step_s), 1)
        for time_s in sending_times(axis, period_s):
            yield Moment(self._env, time_s, Stage.BUFFER)
            steps = slice(max(sent, self._finished - room), self._finished)
            channels = {channel: self._meters.read(channel, steps) for channel in self._channels}
            readings = _MeterBatch(steps, channels, self._energy_mwh, self._battery_at)
            uplink.send(readings, nodes, readings.size_bytes)
            if len(controls):
                self._feeder.solved_until(steps.stop)
                positions = _PositionBatch(steps, self._feeder.switches.log[steps], count)
                uplink.send(positions, controls, positions.size_bytes)
            self.dropped += (steps.start - sent) * len(served)
            sent = steps.stop


def sending_times(axis: TimeAxis, period_s: float) -> Iterator[float]:
    """The ends of those periods in which a step has ended. The others have nothing to send."""
    step = 1
    while step <= axis.steps:
        time_s = max(on_clock(max(math.ceil(step * axis.step_s / period_s - 1e-9), 1) * period_s), step * axis.step_s)
        yield time_s
        step = int(time_s // axis.step_s) + 1


def buffers(comms: CommsSettings, buses: LabelArray) -> Iterator[tuple[IntArray, float, float | None]]:
    """The channels, period and capacity of each concentrator, and of the main buffer, which serves the rest."""
    rest = np.ones(len(buses), dtype=bool)
    for concentrator in comms.concentrators:
        served = among(buses, concentrator.buses)
        rest &= ~served
        yield np.flatnonzero(served), concentrator.buffer, concentrator.capacity
    yield np.flatnonzero(rest), comms.buffer, comms.capacity
