import numpy as np
import pytest
from scipy.optimize import linprog

from gridlag.dispatch.rld.storage import Store, brownian_shortfall, shortfall


def least_shortfall(deficit, supply, store):
    """The linear program with the whole path known. Columns: charge, discharge, shortfall."""
    steps = len(deficit)
    one, none = np.eye(steps), np.zeros((steps, steps))
    carried = np.tril(store.retention ** np.abs(np.subtract.outer(np.arange(steps), np.arange(steps))))
    level = np.hstack([carried * store.charge_efficiency, -carried / store.discharge_efficiency, none])
    rows = np.vstack([np.hstack([one, -one, -one]), level, -level])
    limits = np.r_[supply / steps - deficit, np.full(steps, store.capacity_mwh), np.zeros(steps)]
    bounds = [(0, store.max_step_mwh)] * (2 * steps) + [(0, None)] * steps
    return linprog(np.r_[np.zeros(2 * steps), np.ones(steps)], rows, limits, bounds=bounds).fun


@pytest.mark.parametrize("seed", range(30))
def test_the_storage_rule_equals_a_linear_program_on_random_paths(seed):
    rng = np.random.default_rng(seed)
    store = Store(rng.uniform(0, 3), *rng.uniform(0.6, 1, 3), max_step_mwh=0.7 if seed % 3 == 0 else np.inf)
    deficit, supplies = rng.normal(size=20), rng.normal(scale=5, size=2)
    expected = [least_shortfall(deficit, supply, store) for supply in supplies]
    assert shortfall(deficit[None], supplies, store)[0] == pytest.approx(expected, abs=1e-8)


def test_the_brownian_formula_is_the_limit_of_many_small_steps():
    rng = np.random.default_rng(0)
    deficit = rng.normal(size=(20, 100_000)) / np.sqrt(100_000)
    surplus = np.array([-3.0, 0.0, 3.0])
    simulated = shortfall(deficit, surplus, Store(0.1)).mean(axis=0)
    assert simulated == pytest.approx(brownian_shortfall(surplus, 1.0, 0.1), rel=0.08)


def test_the_brownian_formula_is_stable_near_zero_and_far_away():
    found = brownian_shortfall(np.array([-1e6, -1e-13, 0, 1e-13, 1e6]), 1.0, 0.5)
    assert found == pytest.approx([1e6, 1, 1, 1, 0], abs=1e-12)
