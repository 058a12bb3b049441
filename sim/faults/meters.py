"""Faults of the meters. They mislead the global controller and the local ones alike."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ...core.arrays import FloatArray
from ...core.streams import stream
from ..world import World
from .episodes import Episode, of_kind

_CHANNELS = {"load": ("load_mw", "load_mvar"), "generation": ("generation_mw",)}


def as_metered(world: World, episodes: Sequence[Episode], seed: int) -> World:
    """The world as its meters read it, with NaN where they give nothing. Faults act in the order listed."""
    episodes = of_kind(episodes, "meter_noise", "meter_bias", "meter_stuck", "meter_missing")
    if not episodes:
        return world
    series = {name: getattr(world, name).copy() for names in _CHANNELS.values() for name in names}
    for number, episode in enumerate(episodes):
        steps = episode.steps(world.axis)
        rows = slice(world.history_steps + steps.start, world.history_steps + steps.stop)
        for quantity in filter(episode.affects, _CHANNELS):
            for node in np.flatnonzero(episode.nodes):
                # A meter that fails to read misses both quantities, but the noise of each is its own.
                purpose = quantity if episode.fault.kind == "meter_noise" else "reading"
                for name in _CHANNELS[quantity]:
                    rng = stream(seed, "meter", number, purpose, world.nodes.key[node])
                    _misread(series[name][:, node], rows, episode, rng)
    return replace(world, **series)


def _misread(readings: FloatArray, rows: slice, episode: Episode, rng: np.random.Generator) -> None:
    during = readings[rows]
    match episode.fault.kind:
        case "meter_noise":
            during *= np.maximum(1 + episode.size("share") * rng.standard_normal(len(during)), 0)
        case "meter_bias":
            during *= episode.size("factor")
        case "meter_stuck":
            during[:] = readings[max(rows.start - 1, 0)]
        case "meter_missing":
            during[rng.random(len(during)) < episode.size("share", 1)] = np.nan
