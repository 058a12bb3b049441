"""The day for which a battery keeps room: a little sunnier than any that its own meter has lately seen."""

import numpy as np

from ...core.arrays import FloatArray
from ...forecasts.past import mean_of_known
from ..base import LocalView
from ..horizon import Horizon

_DAYS = 28
_ABOVE_RECORD = 1.08
_CLEARING_PER_H = 0.15  # share of the record by which a dull sky may brighten
_DAYLIGHT = 0.2  # share of the peak below which output says little about the sky


class SunnyDay:
    """Keeps each node's usual load and record generation for every time of day."""

    def __init__(self, steps_per_day: int) -> None:
        self._steps_per_day, self._day = steps_per_day, -1
        self._load_mw = self._record_mw = np.empty((steps_per_day, 0))

    def net_load_mw(self, view: LocalView, horizon: Horizon) -> FloatArray:
        """(interval, battery), starting from the sky of the present step. NaN where nothing is known."""
        if view.step // self._steps_per_day != self._day:
            self._look_back(view)
        of_day = horizon.middles % self._steps_per_day
        record_mw = self._record_mw[of_day]
        lit = record_mw[0] > _DAYLIGHT * np.fmax.reduce(self._record_mw)
        sky = np.divide(view.readings.generation_mw[-1], record_mw[0], out=np.ones(len(lit)), where=lit)
        sky[np.isnan(sky)] = 1.0
        ahead_h = np.cumsum(horizon.hours)[:, None] - horizon.hours[0]
        share = np.minimum(sky + _CLEARING_PER_H * ahead_h, np.maximum(sky, _ABOVE_RECORD))
        net_load_mw: FloatArray = self._load_mw[of_day] - share * record_mw
        return net_load_mw

    def _look_back(self, view: LocalView) -> None:
        day, readings = self._steps_per_day, view.readings
        end = len(readings.load_mw) - 1 - view.step % day
        past = slice(end - min(end // day, _DAYS) * day, end)
        shape = (-1, day, len(view.energy_mwh))
        self._load_mw = mean_of_known(readings.load_mw[past].reshape(shape), axis=0)
        self._record_mw = np.fmax.reduce(readings.generation_mw[past].reshape(shape), initial=np.nan)
        self._day = view.step // day
