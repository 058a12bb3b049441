"""A circuit's own load shapes on the steps of a run."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from ...core.arrays import FloatArray, IntArray
from ...grids.feeder import Shape
from .record import InputRecord


def own_shapes(shapes: Sequence[Shape | None], record: InputRecord) -> tuple[FloatArray, FloatArray, IntArray]:
    """Multiples of P and of Q (row, distinct shape), and each device's column. Without a shape they are 1.

    A shape runs by the feeder's wall clock from 1 January, and a step takes its mean over that step.
    """
    column = {shape: number for number, shape in enumerate(dict.fromkeys(shapes))}
    begins_s = _into_year_s(record.rows.times, record)
    p, q = np.ones((2, len(begins_s), len(column)))
    for shape, number in column.items():
        if shape is not None:
            edges = begins_s / shape.interval_s, (begins_s + record.axis.step_s) / shape.interval_s
            p[:, number], q[:, number] = _mean(shape.p, *edges), _mean(shape.q, *edges)
    return p, q, np.array([column[shape] for shape in shapes], dtype=np.int64)


def step_end_hours(record: InputRecord) -> FloatArray:
    """(step,) the hour of the year at which OpenDSS solves each step of the run."""
    return (_into_year_s(record.axis.times, record) + record.axis.step_s) / 3600


def _into_year_s(times: pd.DatetimeIndex, record: InputRecord) -> FloatArray:
    clock = times.tz_convert(record.zone).tz_localize(None)
    return np.asarray((clock - pd.to_datetime(clock.year, format="%Y")).total_seconds())


def _mean(points: FloatArray, begin: FloatArray, end: FloatArray) -> FloatArray:
    """Of a staircase that repeats, between positions counted in points."""
    sums = np.append(0, np.cumsum(points))
    (first_lap, first), (last_lap, last) = np.divmod(begin, len(points)), np.divmod(end, len(points))
    before, through = np.interp([first, last], np.arange(len(sums)), sums)
    return np.asarray(((last_lap - first_lap) * sums[-1] + through - before) / (end - begin))
