"""Meters. They read what flowed, by channel, and their faults act on each reading as it is made."""

from collections.abc import Sequence

import numpy as np

from ..agents.hosts.base import VOLTAGE_CHANNEL
from ..core.arrays import FloatArray
from .faults.episodes import Episode
from .faults.meters import MeterFaults
from .feeder import LiveFeeder
from .world import World


class _Register:
    """One channel of every meter."""

    def __init__(self, faults: MeterFaults, flowed: FloatArray, *, known: bool) -> None:
        self.faults = faults
        self.end = len(flowed) if known else 0  # of the steps read
        # Without faults this is `flowed` itself, which the feeder fills in.
        self.readings = faults.misread(0, flowed) if known or not faults.strike else np.full(flowed.shape, np.nan)


class MeterBank:
    """Every node's meter. A channel costs nothing until somebody reads it."""

    def __init__(self, world: World, feeder: LiveFeeder, episodes: Sequence[Episode], seed: int) -> None:
        self._world, self._feeder, self._episodes, self._seed = world, feeder, episodes, seed
        self._registers: dict[str, _Register] = {}
        self.as_asked = feeder.as_asked

    def read(self, channel: str, steps: slice) -> FloatArray:
        """(step, node) for finished steps. It is the meters' own array, so copy what is handed on."""
        register = self._register(channel)
        if register.end < steps.stop:
            self._feeder.solved_until(steps.stop)
            if register.faults.strike:
                new = slice(register.end, steps.stop)
                register.readings[new] = register.faults.misread(new.start, self._feeder.flowed[channel][new])
            register.end = steps.stop
        return register.readings[steps]

    def asked(self, channel: str, step: int) -> FloatArray:
        """(node,) the power asked of the step in progress, misread as the step itself will be."""
        register = self._register(channel)
        if self.as_asked:
            return np.asarray(register.readings[step])
        row = self._world.history_steps + step
        return np.asarray(register.faults.misread(step, getattr(self._world, channel)[row : row + 1])[0])

    def _register(self, channel: str) -> _Register:
        if channel not in self._registers:
            faults = MeterFaults(self._world, self._episodes, self._seed, channel)
            # Where the powers that flow are those asked, reading them takes no power flow.
            known = self.as_asked and channel != VOLTAGE_CHANNEL
            self._registers[channel] = _Register(faults, self._feeder.flowed[channel], known=known)
        return self._registers[channel]
