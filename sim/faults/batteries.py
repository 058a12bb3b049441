"""Faults of the batteries' hardware. Controllers are not told of them."""

from collections.abc import Sequence

import numpy as np

from ...core.arrays import FloatArray
from ...core.battery import Batteries
from ...core.timeaxis import HOUR_S
from ...devices.battery import INSTANT_H
from ..clock import on_clock
from .episodes import Episode, of_kind

KINDS = ("battery_delay", "battery_ramp", "charge_error", "battery_derating", "battery_trip")


class BatteryFaults:
    """The state of each battery at a time. Where faults overlap, delays and errors add up, and deratings multiply."""

    def __init__(self, episodes: Sequence[Episode], batteries: Batteries) -> None:
        self._episodes, self._batteries = of_kind(episodes, *KINDS), batteries
        self.edges_s = sorted({on_clock(edge) for one in self._episodes for edge in (one.start_s, one.end_s)})

    def _sizes(self, time_s: float, key: str, *kinds: str) -> list[FloatArray]:
        active = (episode for episode in self._episodes if episode.fault.kind in kinds and episode.covers(time_s))
        return [np.where(episode.batteries, episode.size(key, 1), 0.0) for episode in active]

    def delay_s(self, time_s: float) -> FloatArray | None:
        delays_s = self._sizes(time_s, "delay", "battery_delay")
        return np.array([on_clock(delay_s) for delay_s in np.sum(delays_s, axis=0)]) if delays_s else None

    def rate_mw_per_h(self, time_s: float) -> FloatArray | None:
        ramps_s = self._sizes(time_s, "delay", "battery_ramp")
        return self._batteries.max_p_mw / np.maximum(np.max(ramps_s, axis=0) / HOUR_S, INSTANT_H) if ramps_s else None

    def limit_mw(self, time_s: float) -> FloatArray:
        limit_mw = self._batteries.max_p_mw
        for lost in self._sizes(time_s, "share", "battery_derating", "battery_trip"):
            limit_mw = limit_mw * (1 - lost)
        return limit_mw

    def reported_mwh(self, energy_mwh: FloatArray, time_s: float) -> FloatArray:
        if not (errors := self._sizes(time_s, "error", "charge_error")):
            return energy_mwh.copy()
        capacity_mwh = self._batteries.capacity_mwh
        return np.asarray(np.clip(energy_mwh + np.sum(errors, axis=0) * capacity_mwh, 0, capacity_mwh))
