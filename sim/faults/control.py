"""Faults between the meters and the batteries: of links, of forecasts and of local clocks."""

from collections.abc import Mapping, Sequence

import numpy as np

from ...core.arrays import FloatArray, IntArray
from ...forecasts.base import Forecast, Forecaster, Readings
from ..links import Disruption
from .episodes import Episode, of_kind


def disruptions(episodes: Sequence[Episode], link: str) -> list[Disruption]:
    """Those of the "uplink", whose channels are the nodes, or of the "downlink", whose channels are the batteries."""
    return [
        Disruption(
            episode.start_s,
            episode.end_s,
            episode.nodes if link == "uplink" else episode.batteries,
            loss=episode.size("share", float(episode.fault.kind.endswith("outage"))),
            delay_s=episode.size("delay", 0),
        )
        for episode in of_kind(episodes, f"{link}_outage", f"{link}_loss", f"{link}_delay")
    ]


class BiasedForecaster(Forecaster):
    """Scales what another forecasts for the steps of each episode, whenever the forecast is made."""

    def __init__(self, honest: Forecaster, episodes: Sequence[Episode], nodes: IntArray, history_steps: int) -> None:
        super().__init__(honest.axis, honest.rng)
        self._honest, self._episodes, self._nodes, self._history_steps = honest, episodes, nodes, history_steps

    def sample(self, readings: Readings, rows: IntArray, scenarios: int) -> Forecast:
        forecast, steps = self._honest.sample(readings, rows, scenarios), rows - self._history_steps
        series = {"load": forecast.load_mw, "generation": forecast.generation_mw}
        for episode in self._episodes:
            during = episode.steps(self.axis)
            hit = np.outer((during.start <= steps) & (steps < during.stop), episode.nodes[self._nodes])
            for name in filter(episode.affects, series):
                series[name] = series[name] * np.where(hit, episode.size("factor"), 1)
        return Forecast(series["load"], series["generation"])


class LocalClocks:
    """A local controller whose clock is wrong carries out each part of its plan early or late."""

    def __init__(self, episodes: Sequence[Episode], step_s: int) -> None:
        self._episodes, self._step_s = of_kind(episodes, "clock_offset"), step_s
        self._shifted: dict[str, FloatArray] = {}

    def read(self, signals: Mapping[str, FloatArray], step: int, ends: IntArray) -> Mapping[str, FloatArray]:
        """The signals (step, battery) from `step` on, by each battery's clock. Its plan stops at its step of `ends`."""
        active = [episode for episode in self._episodes if episode.covers(step * self._step_s)]
        if not active:
            return signals
        ahead = np.sum([episode.size("offset") * episode.batteries for episode in active], axis=0) / self._step_s
        whole, part = np.floor(ahead).astype(np.int64), ahead % 1
        rows, columns = np.arange(step, max(ends.max(), step))[:, None], np.arange(len(ends))
        for name, table in signals.items():
            earlier, later = (
                table[np.clip(rows + whole + more, 0, np.maximum(ends - 1, 0)), columns] for more in (0, 1)
            )
            with np.errstate(invalid="ignore"):  # an infinite bound
                mean = np.where(part > 0, (1 - part) * earlier + part * later, earlier)
            if name not in self._shifted:
                self._shifted[name] = np.full_like(table, np.nan)
            unshifted = table[rows, columns]
            self._shifted[name][rows, columns] = np.where(np.isnan(mean) | np.isnan(unshifted), unshifted, mean)
        return self._shifted
