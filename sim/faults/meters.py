"""Faults of the meters. They mislead the global controller and the local ones alike."""

from collections.abc import Sequence

import numpy as np

from ...core.arrays import FloatArray
from ...core.streams import stream
from ..world import World
from .episodes import METER_KINDS, Episode, of_kind

_SERIES = {"load_mw": "load", "load_mvar": "load", "generation_mw": "generation", "vm_pu": "voltage"}


class MeterFaults:
    """What the faults make of one channel's readings. They act in the order listed.

    All random draws are made beforehand, so it does not matter how many steps are read at once.
    """

    def __init__(self, world: World, episodes: Sequence[Episode], seed: int, channel: str) -> None:
        series = _SERIES[channel]
        self._faults: list[_Scaled | _Stuck] = []
        for number, episode in enumerate(of_kind(episodes, *METER_KINDS)):
            if not episode.affects(series):
                continue
            if episode.fault.kind == "meter_stuck":
                known = world.history_steps and series != "voltage"
                last = getattr(world, channel)[world.history_steps - 1] if known else None
                self._faults.append(_Stuck(episode, episode.steps(world.axis), last))
            else:
                self._faults.append(_Scaled(episode, world, series, seed, number))

    @property
    def strike(self) -> bool:
        return bool(self._faults)

    def misread(self, first_step: int, values: FloatArray) -> FloatArray:
        """Readings of true values (step, node), with NaN where a meter gives none. Steps must come in order."""
        readings = values.copy() if self._faults else values
        for fault in self._faults:
            fault.spoil(first_step, readings)
        return readings


class _Scaled:
    """Noise, a bias or missing readings, each as a factor on every reading."""

    def __init__(self, episode: Episode, world: World, series: str, seed: int, number: int) -> None:
        self._steps, self._nodes, kind = episode.steps(world.axis), np.flatnonzero(episode.nodes), episode.fault.kind
        count = self._steps.stop - self._steps.start
        self._factor = np.full((count, len(self._nodes)), episode.size("factor", 1.0))
        for column, node in enumerate(() if kind == "meter_bias" else self._nodes):
            # A meter that fails to read misses all quantities, but the noise of each is its own.
            rng = stream(seed, "meter", number, series if kind == "meter_noise" else "reading", world.nodes.key[node])
            if kind == "meter_noise":
                self._factor[:, column] = np.maximum(1 + episode.size("share") * rng.standard_normal(count), 0)
            else:
                self._factor[rng.random(count) < episode.size("share", 1), column] = np.nan

    def spoil(self, first_step: int, readings: FloatArray) -> None:
        start, end = max(self._steps.start, first_step), min(self._steps.stop, first_step + len(readings))
        if start < end:
            factor = self._factor[start - self._steps.start : end - self._steps.start]
            readings[start - first_step : end - first_step, self._nodes] *= factor


class _Stuck:
    """Repeats the reading before its start. At the start of the run that is `last`, or else the first one."""

    def __init__(self, episode: Episode, steps: slice, last: FloatArray | None) -> None:
        self._steps, self._nodes = steps, np.flatnonzero(episode.nodes)
        self._source = max(steps.start - 1, 0 if last is None else -1)
        self._held = np.full(len(self._nodes), np.nan) if last is None else last[self._nodes]

    def spoil(self, first_step: int, readings: FloatArray) -> None:
        if 0 <= self._source - first_step < len(readings):
            self._held = readings[self._source - first_step, self._nodes]
        during = slice(max(self._steps.start - first_step, 0), max(self._steps.stop - first_step, 0))
        readings[during, self._nodes] = self._held
