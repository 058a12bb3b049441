import numpy as np
import pytest

from gridlag.dispatch.areas.model import AreaOutlook, Model, ahead


@pytest.fixture(scope="module")
def everything(network):
    """Ratings, shunts, a leaking battery and a schedule, at a point that solves nothing."""
    grid = network("case30", battery=7, self_discharge_per_h=0.1, standby_share=0.02).grid
    rng = np.random.default_rng(0)
    model = Model(grid, 2, (np.arange(30) < 12)[None])
    outlook = AreaOutlook(rng.normal(size=(2, 30)) + 1j * rng.normal(size=(2, 30)), np.array([3.0]), np.ones((2, 1)))
    return model, outlook, model.first_guess() + 0.1 * rng.normal(size=model.size)


def lagrangian(model, outlook, unknowns):
    """The same problem in complex arithmetic, in the model's units."""
    grid, of = model.grid, {kind: unknowns[where] for kind, where in model.index.items()}
    ends, batteries = grid.ends, grid.batteries
    voltage = of["voltage"] * np.exp(1j * of["angle"])
    current = ends.y_self * voltage[:, ends.near] + ends.y_mutual * voltage[:, ends.far]
    at_bus = np.eye(voltage.shape[1])
    supply = (of["p"] + 1j * of["q"]) @ at_bus[grid.generators.at] - outlook.demand
    supply -= (of["charge"] - of["discharge"]) @ at_bus[grid.battery_at]
    balance = voltage * np.conj(current @ at_bus[ends.near] + grid.buses.shunt * voltage) - supply
    kept, inflow_h = batteries.decay(grid.step_h)
    before = np.vstack([outlook.energy_mwh / (grid.base_mva * grid.step_h), of["energy"][:-1]])
    inflow = 0.98 * of["charge"] - of["discharge"] / 0.97 - grid.standby_mw / grid.base_mva
    export = supply.real[:, :12].sum(axis=1, keepdims=True)
    terms = (
        grid.generation_cost(of["p"]) / (grid.step_h * grid.base_mva) + 1000 * (of["over"] + of["under"]).T,
        of["price_p"] * balance.real + of["price_q"] * balance.imag,
        of["price_energy"] * (of["energy"] - kept * before - inflow * inflow_h / grid.step_h),
        of["price_loading"] * (np.abs(current / ends.max_current)[:, model.rated] ** 2 - of["loading"]),
        of["price_export"] * (export - of["over"] + of["under"] - outlook.export),
    )
    return sum(term.sum() for term in terms)


def differences(function, point, step=1e-6):
    return np.array([function(point + move) - function(point - move) for move in step * np.eye(len(point))]) / (
        2 * step
    )


def test_gradient_matches_finite_differences(everything):
    model, outlook, point = everything
    gradient, _ = model.derivatives(point, model.linear_part(outlook))
    expected = differences(lambda unknowns: lagrangian(model, outlook, unknowns), point)
    assert len(model.rated) > 0
    np.testing.assert_allclose(gradient, expected, rtol=1e-6, atol=1e-4)


def test_second_derivatives_match_finite_differences_and_are_sparse(everything):
    model, outlook, point = everything
    linear = model.linear_part(outlook)
    matrix = model.matrix(model.derivatives(point, linear)[1])
    expected = differences(lambda unknowns: model.derivatives(unknowns, linear)[0], point)
    np.testing.assert_allclose(matrix.toarray(), expected, rtol=1e-6, atol=1e-4)
    assert matrix.nnz < 0.02 * model.size**2


def test_the_last_row_goes_on_beyond_a_series():
    assert ahead(np.arange(5), 3, 4).tolist() == [3, 4, 4, 4]
