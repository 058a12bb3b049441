"""Short runs of a small fleet on the 47-bus feeder, straight through the engine."""

import numpy as np
import pytest

from gridlag.agents.base import Controller, Plan
from gridlag.scenarios.loading import load_scenario
from gridlag.scenarios.runs import setup_of
from gridlag.scenarios.world.inputs import prepare
from gridlag.sim.bus_tables import BusTables
from gridlag.sim.engine import Simulation

SMALL = {
    "time.days": 2,
    "solar.penetration": 0.4,
    "storage.units": [{"bus": bus, "capacity_mwh": 2.0, "max_p_mw": 1.0} for bus in (14, 22, 39)],
    "storage.discharge_efficiency": 0.9,
    "comms.buffer": "12h",
    "forecast.model": "seasonal_naive",
    "forecast.history": "7d",
    "control.lookahead": "12h",
    "control.gc_scenarios": 3,
    "control.lc_scenarios": 2,
}


@pytest.fixture(scope="session")
def play():
    """`play(scheme, {keys}, *faults, change=world -> world, host=None)` is the finished Simulation, with `buses`."""

    def run(scheme, keys=(), *faults, change=lambda world: world, host=None):
        named = {"control.scheme": scheme} if isinstance(scheme, str) else {}
        scenario = load_scenario("default", {**SMALL, **named, "faults": faults, **dict(keys)})
        world = change(prepare(scenario).world)
        buses = BusTables(world, None)
        simulation = Simulation(world, setup_of(scenario), buses.add, None if named else scheme, host=host)
        simulation.run()
        simulation.buses = buses
        return simulation

    return run


@pytest.fixture(scope="session")
def scripted():
    """`scripted(power)` is a scheme that plans `power(view)` for `steps` steps, and keeps its views."""

    def scheme(power=lambda view: 0.0, steps=24):
        class Scripted(Controller):
            views = []  # noqa: RUF012

            def plan(self, view):
                self.views.append((view, view.readings.load_mw[view.history_steps :].copy()))
                ones = [[1.0] * len(self.site.batteries)] * steps
                return Plan(view.step, {"power_mw": np.multiply(ones, power(view))})

        return Scripted

    return scheme


@pytest.fixture(scope="session")
def assert_balanced():
    """Check each step's battery energy, limits and feeder power, from the nameplates alone."""

    def check(run):
        fleet, bank, hours = run.world.batteries, run.bank, run.world.axis.step_h
        charged_mwh, released_mwh = ((bank.throughput_mwh + sign * bank.p_mw * hours) / 2 for sign in (1, -1))
        gained_mwh = charged_mwh * fleet.charge_efficiency - released_mwh / fleet.discharge_efficiency
        np.testing.assert_allclose(np.diff(bank.e_mwh, axis=0, prepend=[fleet.initial_mwh]), gained_mwh, atol=1e-9)
        assert min(charged_mwh.min(), released_mwh.min(), bank.e_mwh.min()) >= -1e-12
        assert (bank.e_mwh <= fleet.capacity_mwh).all()
        assert (bank.throughput_mwh <= fleet.max_p_mw * hours + 1e-9).all()
        totals = run.buses.frames()["buses"].groupby("time")[["load_mw", "generation_mw", "storage_mw"]].sum()
        np.testing.assert_allclose(totals.storage_mw, bank.p_mw.sum(axis=1), atol=1e-12)
        demand_mw = totals.load_mw - totals.generation_mw + totals.storage_mw
        np.testing.assert_allclose(run.feeder.columns["p_mw"], demand_mw + run.feeder.columns["loss_mw"], atol=1e-8)

    return check


@pytest.fixture(scope="session")
def ieee123():
    """Keys for a feeder by phase whose regulators act, with two batteries at one bus."""
    places = [(14, [1]), (65, [1]), (65, [2, 3])]
    units = [{"bus": str(bus), "phases": phases, "capacity_mwh": 0.2} for bus, phases in places]
    return {"grid.feeder": "ieee123", "storage.units": units, "forecast.history": "2d", "control.lookahead": "4h"}
