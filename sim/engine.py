"""One run: builds the processes, wires them together and lets SimPy play them."""

import copy
import itertools
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from datetime import UTC, tzinfo
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import simpy

from ..agents.base import Controller, Settlement, Site
from ..agents.registry import find_scheme
from ..agents.settings import ControlSettings
from ..core.arrays import FloatArray, IntArray, LabelArray, among
from ..core.errors import InputError
from ..core.settings import relabelled
from ..core.streams import stream
from ..core.wording import spans
from ..forecasts import registry as forecasters
from ..forecasts.base import Forecast, Forecaster
from ..forecasts.perfect import PerfectForecaster
from ..forecasts.settings import ForecastSettings
from ..grids.judge import Judge
from .batteries import BatteryBank
from .central import Archive, ControlCentre, PlanMessage
from .clock import Moment, Process, Stage
from .comms import ChannelOverride, CommsSettings, Concentrator
from .fallbacks import FallbackLog
from .faults.control import BiasedForecaster, LocalClocks, disruptions
from .faults.episodes import Episode, Fault, of_kind, place_faults
from .faults.meters import as_metered
from .faults.world import believed_circuit, disturb
from .feeder import LiveFeeder, Recorder
from .forecasting import GuardedForecaster
from .links import Link
from .local import LocalControllers
from .meters import MeterBank, buffers, sending_times
from .world import World


@dataclass(frozen=True)
class Setup:
    """Everything about a run that is not the world."""

    seed: int
    comms: CommsSettings
    forecast: ForecastSettings
    control: ControlSettings
    faults: tuple[Fault, ...] = ()
    zone: tzinfo = UTC  # of a fault's date that has no offset

    def on(self, world: World) -> "Setup":
        """The same with its buses called as the world's feeder calls them."""
        find = world.circuit.buses.find
        return replace(self, comms=relabelled(self.comms, find), faults=relabelled(self.faults, find))


def check_setup(world: World, setup: Setup) -> tuple[Episode, ...]:
    """Raise all that in a setup does not fit its world, or else return its faults in their places."""
    setup = setup.on(world)
    wrong, episodes = list(_wrong_buses(world, setup.comms)), tuple[Episode, ...]()
    try:
        episodes = place_faults(setup.faults, world, setup.zone)
    except InputError as error:
        wrong += error.faults
    try:
        forecasters.check_forecaster(setup.forecast.model)
    except InputError as error:
        wrong += error.faults
    if wrong:
        raise InputError(*wrong)
    return episodes


def _wrong_buses(world: World, comms: CommsSettings) -> Iterator[str]:
    meters, batteries = ("meter", world.node_bus), ("battery", world.batteries.bus)
    tables: dict[str, tuple[Sequence[Concentrator | ChannelOverride], str, LabelArray]] = {
        "concentrators": (comms.concentrators, *meters),
        "uplink.overrides": (comms.uplink.overrides, *meters),
        "downlink.overrides": (comms.downlink.overrides, *batteries),
    }
    for key, (entries, device, buses) in tables.items():
        for index, entry in enumerate(entries):
            if len(buses) and (stray := [bus for bus in entry.buses if not among(buses, [bus]).any()]):
                yield f"comms.{key}[{index}].buses: bus {stray[0]} has no {device}; choose from {spans(buses)}"


class Simulation:
    """The processes of one run. After `run`, they hold its results. `scheme` replaces the one that `setup` names."""

    def __init__(
        self,
        world: World,
        setup: Setup,
        record: Recorder | None = None,
        scheme: type[Controller] | None = None,
    ) -> None:
        self.setup, self.env = (setup := setup.on(world)), simpy.Environment()
        self.episodes = check_setup(world, setup)
        self.undisturbed, self.world = world, disturb(world, self.episodes)
        self._scheme = scheme = scheme or find_scheme(setup.control.scheme)
        world, axis, control = self.world, world.axis, setup.control
        # A benchmark suffers what befalls the feeder and the batteries, but nothing misleads it or cuts it off.
        self._misleading = () if scheme.sees_future else self.episodes
        self._comms = CommsSettings(buffer=axis.steps * axis.step_s) if scheme.sees_future else setup.comms
        self._knows_future = scheme.sees_future or setup.forecast.model == "perfect"

        self.judge = Judge(world.circuit, world.grid(), reference=control.engine == "reference")
        # Controllers get copies, so that nothing they write can reach the truth.
        model = world.grid(believed_circuit(world.circuit, self._misleading))
        price = world.price[world.history_steps :].copy()
        self.site = Site(axis, price, model, copy.deepcopy(world.batteries), self._comms.buffer, control)
        self.fallbacks = FallbackLog(self.env)
        self.bank = BatteryBank(self.env, axis, world.batteries, world.batteries.nodes(world.node_bus), self.episodes)
        self.feeder = LiveFeeder(
            self.env, world, self.judge, [self.bank], self.fallbacks, record, curtails=control.curtail
        )
        self.links: dict[str, Link[Any]] = {}
        self.controllers: list[Controller] = []  # the deciding instance, then the planning one
        self.local: LocalControllers | None = None
        self.meters: MeterBank | None = None
        self.centre: ControlCentre | None = None
        self.env.process(self.bank.run())
        planned = scheme.plan is not Controller.plan
        if len(world.batteries) and (planned or scheme.decide is not Controller.decide):
            metered = as_metered(world, self._misleading, setup.seed)
            self.local = self._start_local(metered, planned)
            if planned:
                self.centre = self._start_centre(metered, self.local.receive)
        elif scheme.settle is not Controller.settle and planned:  # such as one that buys energy, with no battery
            self.centre = self._start_centre(as_metered(world, self._misleading, setup.seed), lambda *_: None)
        elif scheme.settle is not Controller.settle:
            self._controller("global_error")

    def run(self, stop_after: int | None = None, advance: Callable[[int], object] | None = None) -> None:
        """Play to the end, or until `stop_after` steps have violated. `advance` is told of finished steps."""
        if advance:
            self.env.process(self._report(advance))
        self.env.run(self.env.process(self.feeder.run(stop_after)))

    def run_until(self, step: int, stage: Stage) -> None:
        """Instead of `run`: play until just before a stage at the start of `step`, and judge the steps before it."""
        self.env.run(Moment(self.env, step * self.world.axis.step_s, stage - 1))
        self.feeder.judged_until(step)

    def settle(self, feeder: pd.DataFrame) -> Settlement:
        """The scheme's own results, from the rows of feeder.parquet."""
        with self.fallbacks.guard("global_error", 0):
            settlement = self.controllers[-1].settle(feeder.copy()) if self.controllers else Settlement()
            if not isinstance(settlement, Settlement):
                raise TypeError(f"settle returned a {type(settlement).__name__}, not a gridlag.Settlement")
            return settlement
        return Settlement()

    def _battery_vm_pu(self) -> FloatArray:
        step = int(self.env.now // self.world.axis.step_s)
        self.feeder.solved_until(step)
        return np.asarray(self.feeder.flowed["vm_pu"][step - 1, self.bank.node])

    def _report(self, advance: Callable[[int], object]) -> Process:
        axis = self.world.axis
        stride = max(axis.steps // 500, 1)
        for step in range(stride, axis.steps + 1, stride):
            yield Moment(self.env, step * axis.step_s, Stage.GRID)
            advance(stride)

    def _controller(self, error: str) -> Controller:
        """An instance of the scheme, or one that does nothing if it cannot be made."""
        controller = Controller(self.site)
        with self.fallbacks.guard(error, len(self.site.batteries)):
            controller = self._scheme(self.site)
        self.controllers.append(controller)
        return controller

    def _forecaster(self, role: str, nodes: IntArray) -> Forecaster:
        world, setup = self.world, self.setup
        axis, rng = world.axis.widen(world.history_steps, 0), stream(setup.seed, "forecast", role)
        make = partial(forecasters.make_forecaster, engine=setup.control.engine, axis=axis, rng=rng)
        forecaster: Forecaster
        if self._knows_future:
            forecaster = PerfectForecaster(axis, rng, world.load_mw[:, nodes], world.generation_mw[:, nodes])
        elif setup.forecast.model in forecasters.BUILT_IN:
            forecaster = make(setup.forecast)
        else:
            spare = make(setup.forecast.model_copy(update={"model": "seasonal_naive"}))
            forecaster = GuardedForecaster(partial(make, setup.forecast), spare, self.fallbacks, len(world.batteries))
        biases = of_kind(self._misleading, "forecast_bias")
        return BiasedForecaster(forecaster, biases, nodes, world.history_steps) if biases else forecaster

    def _start_local(self, metered: World, planned: bool) -> LocalControllers:
        local = LocalControllers(
            self.env,
            metered,
            self._controller("local_error"),
            self._forecaster("local", self.site.battery_node),
            self.bank,
            self._battery_vm_pu,
            self.fallbacks,
            site=self.site,
            planned=planned,
            clocks=LocalClocks(self._misleading, metered.axis.step_s),
        )
        self.env.process(local.run())
        return local

    def _link(
        self, name: str, buses: LabelArray, deliver: Callable[[Any, IntArray], object], stage: Stage
    ) -> Link[Any]:
        settings, faults = getattr(self._comms, name), disruptions(self._misleading, name)
        self.links[name] = Link(self.env, f"comms.{name}", settings, buses, deliver, stage, self.setup.seed, faults)
        return self.links[name]

    def _start_centre(self, metered: World, deliver: Callable[[PlanMessage, IntArray], None]) -> ControlCentre:
        env, world, comms = self.env, self.world, self._comms
        archive, self.meters = Archive(metered), MeterBank(env, metered, self.bank)
        uplink = self._link("uplink", world.node_bus, archive.receive, Stage.UPLINK)

        def true_mvar(forecast: Forecast, rows: IntArray) -> FloatArray:
            return np.broadcast_to(world.load_mvar[rows], forecast.load_mw.shape)

        centre = ControlCentre(
            env,
            self._controller("global_error"),
            archive,
            self._forecaster("global", np.arange(len(world.node_bus))),
            true_mvar if self._knows_future else archive.reactive_mvar,
            self._link("downlink", world.batteries.bus, deliver, Stage.DOWNLINK),
            self.fallbacks,
            site=self.site,
            computing_s=comms.computing_time,
            downtimes=of_kind(self._misleading, "controller_down"),
        )
        env.process(self.meters.run())
        for nodes, period_s, capacity_s in buffers(comms, world.node_bus):
            env.process(self.meters.concentrate(uplink, nodes, period_s, capacity_s))
        # It plans on the history at the start, and then whenever a period's data is due, whether or not it has come.
        due_s = (sent_s + comms.uplink.latency + comms.wait for sent_s in sending_times(world.axis, comms.buffer))
        env.process(centre.run(itertools.chain([0.0], due_s)))
        env.process(centre.keep_appointments())
        return centre
