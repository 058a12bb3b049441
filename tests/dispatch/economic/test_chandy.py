from dataclasses import replace

import cvxpy as cp
import numpy as np
import pytest

from gridlag.core.errors import InputError
from gridlag.dispatch.economic.chandy import SingleBus, closed_form

STEPS = 12


def random_case(seed):
    rng = np.random.default_rng(seed)
    level_cost, curvature = rng.uniform(0.2, 3), rng.uniform(0.7, 1.4, STEPS)
    marginal = np.cumsum(rng.uniform(-0.99, 1.0, STEPS)) * level_cost
    marginal += rng.uniform(0.1, 8) * level_cost - marginal.min()
    capacity = 10 ** rng.uniform(0, 2.3)
    terminal_cost = rng.choice([0, rng.uniform(0, 15)])
    return SingleBus(
        marginal / curvature, curvature, capacity, capacity * rng.uniform(0.01, 0.99), level_cost, terminal_cost
    )


@pytest.fixture(scope="module")
def convex_program():
    demand, curvature, scalars = cp.Parameter(STEPS), cp.Parameter(STEPS, nonneg=True), cp.Parameter(4)
    capacity, initial, level_cost, terminal_cost = scalars
    generation, room = cp.Variable(STEPS, nonneg=True), cp.Variable(STEPS, nonneg=True)
    cost = curvature @ cp.square(generation) / 2 + level_cost * cp.sum(room) + terminal_cost * room[-1]
    rules = [capacity - room == initial + cp.cumsum(generation - demand), room <= capacity]
    program = cp.Problem(cp.Minimize(cost), rules)

    def solve(case):
        demand.value, curvature.value = case.demand_mwh, case.curvature
        scalars.value = np.array([case.capacity_mwh, case.initial_mwh, case.level_cost, case.terminal_cost])
        return program.solve(cp.CLARABEL), generation.value

    return solve


def test_the_closed_form_equals_the_convex_program_in_every_case_of_the_theorem(convex_program):
    shapes = set()
    for case in map(random_case, range(200)):
        found, (cost, generation) = closed_form(case), convex_program(case)
        assert found.cost == pytest.approx(cost, rel=1e-6)
        np.testing.assert_allclose(found.generation_mwh, generation, atol=0.02)
        assert -1e-9 < found.energy_mwh.min() <= found.energy_mwh.max() < case.capacity_mwh + 1e-9
        side = np.sign((found.generation_mwh - case.demand_mwh).round(9))
        assert (np.diff(side) <= 0).all()  # it crosses demand at most once, from above
        shapes.add((found.full and found.full[1] == STEPS - 1, found.energy_mwh[-1] < 1e-9))
    assert shapes == {(None, True), (None, False), (False, True), (False, False), (True, False)}


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"demand_mwh": np.array([0.0, 5, 6])}, "A0: demand is not above zero at step 0"),
        ({"curvature": np.array([1.0, 1, 0])}, "A0: the quadratic cost is not above zero at step 2"),
        ({"level_cost": 0.0}, "A0: the level cost"),
        ({"demand_mwh": np.array([5.0, 8, 6])}, "A1: .* falls by up to 2 .* after step 1"),
        ({"initial_mwh": 4.0}, "neither empty nor full"),
    ],
)
def test_a_broken_assumption_is_named(change, message):
    with pytest.raises(InputError, match=message):
        closed_form(replace(SingleBus(np.array([5.0, 5, 6]), np.ones(3), 4.0, 2.0, 1.0), **change))
