"""Faults of the batteries' hardware. Controllers are not told of them."""

from collections.abc import Sequence

import numpy as np

from ...core.arrays import FloatArray
from ...core.battery import Batteries
from ...core.timeaxis import HOUR_S
from .episodes import Episode, of_kind

KINDS = ("battery_delay", "battery_ramp", "charge_error", "battery_derating", "battery_trip")
_INSTANT_H = 1e-12


class BatteryFaults:
    """The state of each battery at a time. Where faults overlap, delays and errors add up, and deratings multiply."""

    def __init__(self, episodes: Sequence[Episode], batteries: Batteries) -> None:
        self._episodes, self._batteries = of_kind(episodes, *KINDS), batteries
        self.edges_s = sorted({edge for episode in self._episodes for edge in (episode.start_s, episode.end_s)})

    def _sizes(self, time_s: float, key: str, *kinds: str) -> list[FloatArray]:
        active = (episode for episode in self._episodes if episode.fault.kind in kinds and episode.covers(time_s))
        return [np.where(episode.batteries, episode.size(key, 1), 0.0) for episode in active]

    def delay_s(self, time_s: float) -> FloatArray | None:
        delays_s = self._sizes(time_s, "delay", "battery_delay")
        return np.sum(delays_s, axis=0) if delays_s else None

    def rate_mw_per_h(self, time_s: float) -> FloatArray | None:
        ramps_s = self._sizes(time_s, "delay", "battery_ramp")
        return self._batteries.max_p_mw / np.maximum(np.max(ramps_s, axis=0) / HOUR_S, _INSTANT_H) if ramps_s else None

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


def ramp(
    start_mw: FloatArray, target_mw: FloatArray, rate_mw_per_h: FloatArray, hours: float
) -> tuple[list[tuple[FloatArray, FloatArray]], FloatArray]:
    """Move towards a target at a limited rate. Returns pieces of (mean power, hours), and the power at the end.

    The first piece ends where the power changes sign, since charging and discharging have their own losses.
    """

    def move(from_mw: FloatArray, span_h: FloatArray) -> tuple[tuple[FloatArray, FloatArray], FloatArray]:
        span_h = np.maximum(span_h, _INSTANT_H)
        change_mw = np.clip(target_mw - from_mw, -rate_mw_per_h * span_h, rate_mw_per_h * span_h)
        moving = np.abs(change_mw) / (rate_mw_per_h * span_h)
        return (from_mw + change_mw * (1 - moving / 2), span_h), from_mw + change_mw

    crossing_h = np.where(start_mw * target_mw < 0, np.minimum(np.abs(start_mw) / rate_mw_per_h, hours), 0.0)
    first, middle_mw = move(start_mw, crossing_h)
    second, end_mw = move(middle_mw, hours - crossing_h)
    return [first, second], end_mw
