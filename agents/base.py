"""The interface of every control scheme, the user's own included."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from ..core.arrays import FloatArray, IntArray
from ..core.battery import Batteries
from ..core.timeaxis import HOUR_S, TimeAxis
from ..forecasts.base import Forecast, Readings
from ..grids.model import Grid
from .horizon import Horizon
from .settings import ControlSettings


@dataclass(frozen=True)
class Site:
    """What every controller knows before the run starts."""

    axis: TimeAxis
    price: FloatArray  # (step,) per MWh
    grid: Grid  # the network model, with the true limits; before each `plan` it moves to the positions last reported
    batteries: Batteries
    period_s: float  # between runs of the global controller
    settings: ControlSettings

    @cached_property
    def battery_node(self) -> IntArray:
        """(battery,) each battery's column among the nodes."""
        return self.batteries.nodes(self.grid.node_bus)

    @cached_property
    def planning_grid(self) -> Grid:
        """The grid with its limits drawn in by the planning margins."""
        return self.grid.with_margin(self.settings.margin_pu, self.settings.margin_percent)

    def horizon(self, time_s: float, end_s: float, *, present_apart: bool = False) -> Horizon:
        """Intervals from now until `end_s` or the run's end. With `present_apart`, the first is this step alone."""
        step_s = self.axis.step_s
        first = int(time_s // step_s)
        last = min(max(self.axis.steps_in(end_s), first + 1), self.axis.steps)
        stride = max(int(self.settings.resolution // step_s), 1)
        if stride == 1:
            edges = np.arange(first, last + 1)
        else:
            inner = np.arange(first - first % stride + stride, last, stride)
            edges = np.unique([first, first + present_apart, *inner, last])
        hours = (edges[1:] - edges[:-1]) * self.axis.step_h
        hours[0] -= (time_s - first * step_s) / HOUR_S
        return Horizon(edges, hours)


@dataclass(frozen=True)
class Plan:
    """What the global controller sends down. Each battery's column travels as a message of its own."""

    first_step: int
    signals: Mapping[str, FloatArray]  # each (step, battery)
    # The same signals for a day that repeats once the plan has run out: (step of the run modulo a day, battery).
    standing: Mapping[str, FloatArray] | None = None
    warning: str | None = None  # why the plan is second best; it is sent, and counted as a fallback


@dataclass(frozen=True)
class Outlook(Forecast):
    """A forecast with the reactive power that goes with it."""

    load_mvar: FloatArray  # (scenario, interval, node)


def _no_controls() -> IntArray:
    return np.empty(0, dtype=np.int64)


@dataclass(frozen=True)
class GlobalView:
    """What has reached the global controller by `time_s`, in seconds from the start."""

    time_s: float
    step: int  # in progress
    readings: Readings  # (row, node); the run's step 0 is row `history_steps`
    history_steps: int
    energy_mwh: FloatArray  # (battery,) as last reported
    energy_step: IntArray  # (battery,) the step at whose start that was measured
    forecast: Callable[[Horizon, int], Outlook]  # draws a number of scenarios for every node
    appointment: int | None = None  # which of `Controller.appointments` this is; None for a periodic run
    vm_pu: FloatArray | None = None  # (row, node) like `readings`, if `collects_voltage` is set; the history is NaN
    positions: IntArray = field(default_factory=_no_controls)  # (control,) as last reported, or as the run began
    position_step: IntArray = field(default_factory=_no_controls)  # (control,) the step at whose start that held
    # For `sees_future`: from battery powers (step, battery) to the true magnitudes of `grid.limits` (step, limit).
    rehearse: Callable[[FloatArray], FloatArray] | None = None


@dataclass(frozen=True)
class LocalView:
    """What the local controllers know. Each is one column, and must decide from its own column alone."""

    time_s: float
    step: int
    readings: Readings  # (row, battery) of its own node as it flowed, NaN if unread; the last row is asked of this step
    energy_mwh: FloatArray  # (battery,)
    vm_pu: FloatArray  # (battery,) during the previous step; NaN at first, if unread, and unless `reads_voltage` is set
    signals: Mapping[str, FloatArray]  # (step of the run, battery) from the plans received; NaN where there is none
    plan_end: int  # the step after the furthest that any plan covers; see `Controller.plans_ahead`
    forecast: Callable[[Horizon, int], FloatArray]  # net load (scenario, interval, battery); the present is exact

    @property
    def net_load_mw(self) -> FloatArray:
        """(battery,) load less generation in the present step."""
        net: FloatArray = self.readings.load_mw[-1] - self.readings.generation_mw[-1]
        return net


@dataclass(frozen=True)
class Settlement:
    """A scheme's own results."""

    figures: Mapping[str, Any] = field(default_factory=dict)  # join the summary
    tables: Mapping[str, pd.DataFrame] = field(default_factory=dict)  # each is written as <name>.parquet


class Controller:
    """A control scheme. A run makes two instances, one to `plan` and one to `decide`, which share only messages.

    Without a `plan` of its own, a scheme has no global controller and sends nothing.
    """

    reads_voltage: ClassVar[bool] = False  # costs a power flow at every step
    collects_voltage: ClassVar[bool] = False  # meters send their voltage upstream too, in larger messages
    reads_past: ClassVar[bool] = True  # False if `decide` uses no past reading and no forecast, which saves power flows
    plans_ahead: ClassVar[bool] = False  # `decide` reads `plan_end`, so it runs once for each end that a battery has
    sees_future: ClassVar[bool] = False  # for benchmarks: one plan, on the truth, over links that cannot fail

    def __init__(self, site: Site) -> None:
        self.site = site
        self.softenings = 0  # count here each step in which a limit, target or bound had to give way

    def plan(self, view: GlobalView) -> Plan | None:
        """Run by the global controller once a period. None sends nothing."""
        return None

    def decide(self, view: LocalView) -> FloatArray:
        """Set-points in MW, charging positive: (battery,). Run at each step, and when a plan arrives within one.

        By default, each battery follows the plan's `power_mw`.
        """
        if "power_mw" not in view.signals:
            return np.zeros(len(view.energy_mwh))
        return np.array(view.signals["power_mw"][view.step])

    def appointments(self) -> Sequence[float]:
        """Further times, in seconds from the start, at which to `plan`."""
        return ()

    def settle(self, feeder: pd.DataFrame) -> Settlement:
        """Called on the planning instance after the run, with the rows of feeder.parquet."""
        return Settlement()
