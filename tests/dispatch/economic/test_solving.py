from dataclasses import replace

import cvxpy as cp
import numpy as np
import pandapower as pp
import pytest

from gridlag.core.battery import Batteries
from gridlag.core.errors import InputError
from gridlag.dispatch.chance import energy_margins
from gridlag.dispatch.economic import program as economic_program
from gridlag.dispatch.economic.faults import checked_dispatch
from gridlag.dispatch.economic.problem import START, Problem
from gridlag.dispatch.economic.solving import NO_STORAGE, dispatch
from gridlag.grids.dc import dc_grid, network_generators
from gridlag.grids.formats.pandapower.standard import standard_network


@pytest.fixture(scope="module")
def net():
    net = standard_network("case9")
    net.line.loc[7, "max_loading_percent"] = 24.0  # 60 MW from bus 8 to 9
    return net


@pytest.fixture(scope="module")
def base(net):
    grid = dc_grid(net)
    return Problem(grid, network_generators(net, grid), 1.0, grid.load_mw[None])


def fleet():
    pair = lambda *values: np.array(values, dtype=float)  # noqa: E731
    numbers = pair(40, 25), pair(15, 20), pair(0.95, 0.9), pair(0.9, 0.97), pair(0.01, 0), pair(0.2, 0), pair(10, 20)
    return Batteries(np.array([5, 9]), *numbers)


def random_problem(base, seed):
    rng = np.random.default_rng(seed)
    steps = 8
    return replace(
        base,
        generators=replace(base.generators, ramp_mw_per_h=np.array([90.0, 60.0, np.inf])),
        step_h=0.5,
        demand_mw=base.grid.load_mw * rng.uniform(0.7, 1.3, (steps, 9)),
        cost_factor=rng.uniform(0.6, 1.4, (steps, 3)),
        start_mw=np.array([90.0, 120.0, 90.0]),
        returns=np.array([[5, START], [3, 1]]),
        level_cost=0.3,
        terminal_cost=20.0,
        margins=energy_margins(np.full(steps, 0.5), np.full(steps, 16.0), 0.5, 0.95, "constant"),
        reserve_cost=np.array([2.0, 1.0, 3.0]),
    )


def written_out(problem, net, batteries):
    """The same problem in cvxpy, with voltage angles in place of transfer factors."""
    units, steps, hours = problem.generators, problem.steps, problem.step_h
    start, end = net.line.from_bus.to_numpy() - 1, net.line.to_bus.to_numpy() - 1
    incidence = np.eye(9)[start] - np.eye(9)[end]
    kept, inflow_h = batteries.decay(hours)
    energy, highest, lowest = batteries.initial_mwh, problem.start_mw, problem.start_mw
    cost, rules, balances, levels = 0, [], [], []
    for step in range(steps):
        angle, output = cp.Variable(9), cp.Variable(3)
        up, down, charge, discharge = (cp.Variable(size, nonneg=True) for size in (3, 3, 2, 2))
        flow = cp.multiply(100 / net.line.x_ohm_per_km.to_numpy(), incidence @ angle)
        supply = np.eye(9)[:, units.bus - 1] @ output + np.eye(9)[:, batteries.bus - 1] @ (discharge - charge)
        balances.append(supply - incidence.T @ flow == problem.demand_mw[step])
        inflow = cp.multiply(batteries.charge_efficiency, charge) - discharge / batteries.discharge_efficiency
        energy = cp.multiply(kept, energy) + cp.multiply(inflow_h, inflow)
        levels.append(energy)
        ramp = units.ramp_mw_per_h[:2] * hours
        rules += [angle[0] == 0, cp.abs(flow) <= problem.grid.limit_mw, energy >= 0, energy <= batteries.capacity_mwh]
        rules += [charge <= batteries.max_p_mw, discharge <= batteries.max_p_mw]
        rules += [output + up <= units.max_p_mw, output - down >= units.min_p_mw]
        rules += [(output + up - lowest)[:2] <= ramp, (highest - output + down)[:2] <= ramp]
        rules += [cp.sum(energy) + hours * cp.sum(up) >= problem.margins.lower_mwh[step]]
        rules += [cp.sum(batteries.capacity_mwh - energy) + hours * cp.sum(down) >= problem.margins.upper_mwh[step]]
        highest, lowest = output + up, output - down
        factor = problem.cost_factor[step]
        cost += (factor * units.cost_quadratic) @ cp.square(output) + (factor * units.cost_linear) @ output
        cost += units.cost_fixed.sum() + problem.reserve_cost @ (up + down)
        cost += batteries.wear_cost_per_mwh @ (charge + discharge)
        cost += problem.level_cost * cp.sum(batteries.capacity_mwh - energy)
    rules += [levels[5] == batteries.initial_mwh, levels[3] == levels[1]]
    total = hours * cost + problem.terminal_cost * cp.sum(batteries.capacity_mwh - energy)
    value = cp.Problem(cp.Minimize(total), rules + balances).solve(cp.CLARABEL)
    return value, -np.array([balance.dual_value for balance in balances]) / hours


@pytest.mark.parametrize("seed", range(3))
def test_cost_and_prices_equal_a_model_written_out_in_cvxpy(base, net, seed):
    problem = random_problem(base, seed)
    result = dispatch(problem, fleet())
    cost, price = written_out(problem, net, fleet())
    assert result.cost == pytest.approx(cost, rel=1e-7)
    np.testing.assert_allclose(result.price, price, atol=0.02)
    assert np.ptp(result.price, axis=1).max() > 1 and result.up_mw.max() > 1


def test_both_solvers_agree(base, monkeypatch):
    problem = random_problem(base, 0)
    first = dispatch(problem, fleet())
    monkeypatch.setattr(economic_program, "_piqp", lambda *data: None)
    second = dispatch(problem, fleet())
    assert second.cost == pytest.approx(first.cost, rel=1e-7)
    np.testing.assert_allclose(second.price, first.price, atol=0.02)


def test_one_step_equals_pandapowers_dc_opf(base, net):
    pp.rundcopp(net)
    result = dispatch(base)
    assert result.cost == pytest.approx(net.res_cost, rel=1e-6)
    np.testing.assert_allclose(result.price[0], net.res_bus.lam_p, atol=1e-3)
    np.testing.assert_allclose(result.flow_mw[0], net.res_line.p_from_mw, atol=1e-3)


def test_the_battery_model_follows_the_plan(base):
    batteries = fleet()
    result = dispatch(random_problem(base, 1), batteries)
    energy_mwh = batteries.initial_mwh
    for setpoint_mw, planned_mwh in zip(result.storage_mw, result.energy_mwh, strict=True):
        _, energy_mwh = batteries.operate(energy_mwh, setpoint_mw, 0.5)
        np.testing.assert_allclose(energy_mwh, planned_mwh, atol=1e-4)


@pytest.mark.parametrize(
    ("scales", "ramp", "message"),
    [
        ([1, 1, 3], np.inf, "step 2: demand less wind is 945 MW, above the generators' capacity of 820 MW"),
        ([1, 0.05, 1], np.inf, "step 1: demand less wind is 15.75 MW, below the generators' lowest output of 30 MW"),
        ([1, 1, 1.3], 10.0, "step 2: the generators cannot follow the demand: .* ramp limit of 10 MW/h"),
        ([2.4, 1, 1], np.inf, r"step 0: line \d \(bus \d to \d\) would have to exceed its limit"),
    ],
)
def test_infeasible_input_names_the_step_and_the_limit(base, scales, ramp, message):
    generators = replace(base.generators, ramp_mw_per_h=np.full(3, ramp))
    problem = replace(base, generators=generators, demand_mw=np.outer(scales, base.grid.load_mw))
    with pytest.raises(InputError, match=message):
        checked_dispatch(problem, NO_STORAGE, "step {}".format)


def test_endless_trade_is_refused(base):
    endless = np.full(3, np.inf)
    generators = replace(base.generators, min_p_mw=-endless, max_p_mw=endless, cost_quadratic=np.zeros(3))
    problem = replace(base, generators=generators, grid=replace(base.grid, limit_mw=np.full(9, np.inf)))
    with pytest.raises(InputError, match="falls without limit"):
        checked_dispatch(problem, NO_STORAGE, str)
