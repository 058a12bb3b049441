import copy
from dataclasses import replace
from functools import cache

import numpy as np
import pandapower as pp
import pytest
from scipy.optimize import brentq

from gridlag.core.battery import Batteries
from gridlag.grids.formats.pandapower.circuit import BalancedCircuit
from gridlag.grids.model import build_grid
from gridlag.grids.nodes import Nodes
from gridlag.planning.feeder import FeederProblem, design_feeder

SUN = np.array([0, 0, 0.5, 1, 0.9, 0.3, 0, 0])


@cache
def fork(max_i_ka=10.0):
    """A source at bus 0, a trunk to 1, and branches 1-2-3 and 1-4."""
    net = pp.create_empty_network()
    pp.create_buses(net, 5, 10.0)
    pp.create_ext_grid(net, 0)
    pp.create_lines_from_parameters(net, [0, 1, 2, 1], [1, 2, 3, 4], [1, 2, 2, 4], 0.4, 0.3, 0.0, max_i_ka)
    return net


def problem_of(net, p_mw, **changes):
    buses, zero, one = np.arange(1, 5), np.zeros(4), np.ones(4)
    grid = build_grid(BalancedCircuit(net), Nodes.at_buses(buses), np.full(5, 0.95), np.full(5, 1.05))
    standing = Batteries(buses, zero, zero, 0.9 * one, 0.95 * one, zero, zero, zero)
    problem = FeederProblem(
        grid, 1.0, np.zeros(len(p_mw)), p_mw, 0 * p_mw, standing, one > 0, 10.0, 15.0, 0.0, 500.0, 200.0
    )
    return replace(problem, **changes)


def flow(net, p_mw):
    loaded = copy.copy(net)
    loaded.load = net.load.copy()
    pp.create_loads(loaded, range(1, 5), p_mw)
    pp.runpp(loaded, numba=False, init="flat")
    return loaded


def replay(net, problem, design):
    """Run the schedule through the battery model and pandapower. Returns the extreme voltages and loading."""
    fleet = problem.standing
    capacity_mwh, max_p_mw = fleet.capacity_mwh + design.energy_mwh, fleet.max_p_mw + design.power_mw
    level_mwh = fleet.initial_mwh + problem.initial_soc * design.energy_mwh
    fleet, results = replace(fleet, capacity_mwh=capacity_mwh, max_p_mw=max_p_mw), []
    for demand_mw, setpoint_mw in zip(problem.p_mw, design.schedule_mw, strict=True):
        p_mw, level_mwh = fleet.operate(level_mwh, setpoint_mw, 1.0)
        assert p_mw == pytest.approx(setpoint_mw, abs=2e-3)
        solved = flow(net, demand_mw + p_mw)
        results.append([solved.res_bus.vm_pu.min(), solved.res_bus.vm_pu.max(), solved.res_line.loading_percent.max()])
    return np.min(results, axis=0)[0], *np.max(results, axis=0)[1:]


@pytest.mark.parametrize("peak_mw", [4.0, 80.0])  # the power flow has no solution at the larger
def test_the_battery_takes_just_the_solar_beyond_the_voltage_limit(peak_mw):
    net = fork()
    hosted_mw = brentq(lambda mw: flow(net, [0, 0, -mw, 0]).res_bus.vm_pu.max() - 1.05, 1, 4, xtol=1e-5)
    solar_mw = peak_mw * np.array([0, 0.8, 1, 0.9, 0])
    design = design_feeder(problem_of(net, -np.outer(solar_mw, [0, 0, 1, 0])))
    surplus_mw = (solar_mw - hosted_mw).clip(0)
    assert design.breach is None
    assert design.power_mw == pytest.approx([0, 0, surplus_mw.max(), 0], abs=0.01)
    assert design.energy_mwh == pytest.approx([0, 0, 0.9 * surplus_mw.sum(), 0], abs=0.02)


def test_the_battery_supplies_just_the_load_beyond_a_rating():
    net = fork((10, 10, 10, 0.06))
    carried_mw = brentq(lambda mw: flow(net, [0, 0, 0, mw]).res_line.loading_percent.max() - 100, 0.5, 2, xtol=1e-5)
    design = design_feeder(problem_of(net, np.outer([0.1, 0.1, 1.5, 0.1], [0, 0, 0, 1])))
    assert design.power_mw == pytest.approx([0, 0, 0, 1.5 - carried_mw], abs=1e-3)
    assert design.energy_mwh == pytest.approx([0, 0, 0, (1.5 - carried_mw) / 0.95], abs=1e-3)


def random_problem(net, seed):
    rng = np.random.default_rng(seed)
    p_mw = rng.uniform(0, 0.5, (8, 4)) - np.outer(SUN, [0, 1, 3.2, 3.4])
    p_mw[-1] += 0.7
    problem = problem_of(net, p_mw, price=rng.uniform(-10, 30, 8), initial_soc=0.2 * (seed % 2))
    return replace(problem, standing=replace(problem.standing, self_discharge_per_h=np.full(4, 0.01)))


@pytest.mark.parametrize("seed", range(2))
def test_a_design_keeps_every_limit_in_pandapower(seed):
    net = fork(0.3)
    problem = random_problem(net, seed)
    design = design_feeder(problem)
    lowest_pu, highest_pu, loading_percent = replay(net, problem, design)
    assert design.breach is None
    assert lowest_pu > 0.95 - 1e-4
    assert highest_pu == pytest.approx(1.05, abs=1e-4)
    assert loading_percent < 100.02
    capital = 10 * design.energy_mwh.sum() + 15 * design.power_mw.sum()
    assert design.net_cost == pytest.approx(capital + problem.price @ design.schedule_mw.sum(axis=1), abs=1e-3)


def test_opening_buses_one_by_one_finds_the_optimum_of_all():
    problem = random_problem(fork(), 4)
    open_from_the_start = replace(problem.standing, capacity_mwh=np.full(4, 1e-9))
    found, expected = design_feeder(problem), design_feeder(replace(problem, standing=open_from_the_start))
    assert np.count_nonzero(found.energy_mwh) >= 2
    assert found.relaxed_cost == pytest.approx(expected.relaxed_cost, abs=0.2)


def test_a_cap_on_sites_is_kept_at_a_price():
    net = fork()
    problem = problem_of(net, -np.outer(SUN, [0, 0, 2.6, 2.6]))
    free, capped = design_feeder(problem), design_feeder(replace(problem, max_sites=1))
    assert [np.count_nonzero(design.energy_mwh) for design in (free, capped)] == [2, 1]
    assert capped.net_cost > 1.1 * free.net_cost
    assert replay(net, problem, capped)[1] < 1.0501


def test_a_standing_battery_is_used_before_any_is_built():
    problem = problem_of(fork(), -np.outer(SUN, [0, 0, 4, 0]))
    needed = design_feeder(problem)
    half = replace(problem.standing, capacity_mwh=needed.energy_mwh / 2, max_p_mw=needed.power_mw / 2)
    assert design_feeder(replace(problem, standing=half)).energy_mwh == pytest.approx(needed.energy_mwh / 2, abs=0.01)


def test_a_limit_that_no_storage_can_keep_is_reported():
    p_mw = np.outer([3.5, 0, 0], [0, 0, 1, 0])  # an empty battery cannot help in the first step
    breach = design_feeder(problem_of(fork(), p_mw)).breach
    assert (breach.step, breach.limit) == (0, 3)
    assert breach.value == pytest.approx(flow(fork(), p_mw[0]).res_bus.vm_pu.min())
    assert design_feeder(problem_of(fork(), p_mw, initial_soc=0.5)).breach is None


def test_a_load_that_collapses_the_feeder_all_day_is_reported():
    breach = design_feeder(problem_of(fork(), np.full((3, 4), 20.0))).breach
    assert np.isnan(breach.value)


def test_arbitrage_that_pays_grows_until_the_voltage_limits_stop_it():
    net, price = fork(), np.array([0.0, 200.0, 0.0, 200.0])
    problem = problem_of(net, np.zeros((4, 4)), price=price, allowed=np.arange(4) == 2)
    assert replay(net, problem, design_feeder(problem))[0] == pytest.approx(0.95, abs=1e-4)
    assert design_feeder(replace(problem, most_mw=0.5)).power_mw.sum() == pytest.approx(0.5)
