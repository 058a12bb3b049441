"""What a large fleet gets in place of the exact program and search, against those on the same feeder."""

from dataclasses import replace

import numpy as np
import pytest

import gridlag
from gridlag.dispatch.fleet import network, slack
from gridlag.dispatch.fleet.problem import NetworkProblem, is_large
from gridlag.grids.judge import Judge
from gridlag.grids.nodes import Demand
from gridlag.scenarios.world.inputs import prepare


@pytest.fixture(scope="module")
def problem():
    keys = {"grid.feeder": "ieee123", "time.days": 1, "storage.count": 80, "storage.penetration": 0.2}
    world = prepare(gridlag.load_scenario("default", keys | {"grid.vm_max_pu": 1.09, "solar.penetration": 0.3})).world
    run, fleet = slice(world.history_steps, None), world.batteries
    p_mw, q_mvar = (world.load_mw - world.generation_mw)[None, run], world.load_mvar[None, run]
    found = NetworkProblem(world.grid(), fleet, fleet.initial_mwh, np.ones(24), world.price[run], p_mw, q_mvar)
    assert is_large(found.grid, len(fleet))
    return found, world


def test_groups_keep_the_limits_and_earn_nearly_as_much(problem, monkeypatch):
    problem, _ = problem
    grouped = network.solve_network(problem)
    monkeypatch.setattr(network, "is_large", lambda *_: False)
    exact = network.solve_network(problem)
    idle = network.solve_network(replace(problem, batteries=replace(problem.batteries, max_p_mw=np.full(80, 1e-9))))
    assert max(grouped.limit_excess.max(), exact.limit_excess.max()) < 1e-4
    assert 0.97 < (idle.objective - grouped.objective) / (idle.objective - exact.objective) < 1.001
    np.testing.assert_allclose(problem.followed_mw(grouped.power_mw), grouped.power_mw, atol=1e-12)


@pytest.mark.parametrize("move_mw", [-1.0, 1.0])
def test_linear_slack_is_close_to_the_search(problem, move_mw, monkeypatch):
    problem, _ = problem
    arguments = problem.grid, problem.p_mw[0], problem.q_mvar[0], problem.battery_node, np.full(80, move_mw)
    linear = slack.nodal_slack(*arguments)
    monkeypatch.setattr(slack, "is_large", lambda *_: False)
    exact = slack.nodal_slack(*arguments)
    assert (np.abs(exact) < 0.99).mean() > 0.5
    assert np.quantile(np.abs(linear - exact) / np.maximum(np.abs(exact), 0.05), 0.95) < 0.1


def test_expected_regulation_is_what_the_judge_finds(problem):
    problem, world = problem
    grid, p_mw, q_mvar = problem.grid, problem.p_mw[0], problem.q_mvar[0]
    flows = Judge(world.circuit, grid).solve(Demand(p_mw, q_mvar))
    added, checks = grid.regulation(p_mw, q_mvar), len(grid.checks.start)
    expected = np.abs(grid.limits.phasors(grid.voltages(p_mw, q_mvar))) + added
    np.testing.assert_allclose(expected[:, :checks], grid.checks.vm_pu(flows.voltage), atol=1e-5)
    assert np.abs(added[:, :checks]).max() > 0.01
