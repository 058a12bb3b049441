from dataclasses import replace

import casadi
import numpy as np
import pandapower as pp
import pytest
from pypower.ext2int import ext2int
from pypower.makeYbus import makeYbus

from gridlag.core.errors import SolveError
from gridlag.dispatch.areas.newton import Options, optimum, solve_central
from gridlag.grids.formats.pandapower.standard import standard_case, standard_network

SHAPE = np.array([0.6, 0.7, 1.0, 0.95])  # cheap steps before dear ones, so that the battery works


@pytest.mark.parametrize("inequalities", ["interior", "unlimited"])
@pytest.mark.parametrize(("name", "cost_per_h"), [("case9", 5296.69), ("case14", 8081.53), ("case57", 41737.79)])
def test_single_period_optima_are_the_standard_ones(network, problem, name, cost_per_h, inequalities):
    model, outlook = problem(network(name), [1.0])
    solution = solve_central(model, outlook, Options(inequalities))
    assert solution.converged
    cost = model.grid.generation_cost(solution.point.unknowns[model.index["p"][0]])
    assert 6 * cost == pytest.approx(cost_per_h, rel=1e-5)


def by_ipopt(name, battery):
    """The problem from PYPOWER's own tables, in rectangular voltages and MW. Returns cost, P, |V| and energy."""
    case = ext2int(standard_case(name))
    base, bus, gen, branch = case["baseMVA"], case["bus"], case["gen"], case["branch"]
    to_bus, *to_ends = (matrix.toarray() for matrix in makeYbus(base, bus, branch))
    buses, steps = len(bus), len(SHAPE)
    opti = casadi.Opti()
    real, imag, p, q = (opti.variable(rows, steps) for rows in (buses, buses, len(gen), len(gen)))
    charge, discharge = opti.variable(1, steps), opti.variable(1, steps)

    def times(matrix):
        g, b = casadi.sparsify(casadi.DM(matrix.real)), casadi.sparsify(casadi.DM(matrix.imag))
        return g @ real - b @ imag, g @ imag + b @ real

    def within(low, value, high):
        low, high = (np.resize(limit, value.numel()) for limit in (low, high))
        opti.subject_to(opti.bounded(low, casadi.vec(value), high))

    i_real, i_imag = times(to_bus)
    placed = casadi.sparsify(casadi.DM(np.eye(buses)[:, gen[:, 0].astype(int)]))
    stored = casadi.DM(np.eye(buses)[:, [battery - 1]]) @ (charge - discharge)
    within(0, base * (real * i_real + imag * i_imag) - placed @ p + np.outer(bus[:, 2], SHAPE) + stored, 0)
    within(0, base * (imag * i_real - real * i_imag) - placed @ q + np.outer(bus[:, 3], SHAPE), 0)
    within(0, imag[int(np.argmax(bus[:, 1] == 3)), :], 0)
    within(bus[:, 12] ** 2, real**2 + imag**2, bus[:, 11] ** 2)
    within(gen[:, 9], p, gen[:, 8])
    within(gen[:, 4], q, gen[:, 3])
    for matrix in to_ends:
        within(-np.inf, sum(part**2 for part in times(matrix)), (branch[:, 5] / base) ** 2)
    energy = casadi.cumsum(0.98 * charge - discharge / 0.97, 1) / 6
    within(0, casadi.vertcat(charge, discharge), 25)
    within(0, energy, 8)
    quadratic, linear, constant = case["gencost"][:, 4:7].T
    cost = (casadi.sum2(quadratic[None] @ p**2 + linear[None] @ p) + steps * constant.sum()) / 6
    opti.minimize(cost)
    opti.set_initial(real, 1)
    opti.solver("ipopt", {"print_time": False}, {"print_level": 0, "sb": "yes", "tol": 1e-9})
    value = opti.solve().value
    return value(cost), (placed.full() @ value(p)).T, np.hypot(value(real), value(imag)).T, value(energy)


@pytest.mark.parametrize("name", ["case30", "case57"])
def test_multi_period_solution_matches_ipopt(network, problem, name):
    cost, p_mw, vm_pu, energy_mwh = by_ipopt(name, battery=7)
    model, outlook = problem(network(name, battery=7), SHAPE)
    grid, unknowns = model.grid, optimum(model, outlook, name).unknowns
    p, voltage, energy, loading = (unknowns[model.index[kind]] for kind in ("p", "voltage", "energy", "loading"))
    assert energy_mwh.max() > 3
    assert name != "case30" or loading.max() == pytest.approx(1), "a rating should bind"
    assert grid.generation_cost(p).sum() == pytest.approx(cost, rel=1e-6)
    np.testing.assert_allclose(p * grid.base_mva, p_mw[:, grid.buses.name[grid.generators.at] - 1], atol=0.01)
    np.testing.assert_allclose(voltage, vm_pu[:, grid.buses.name - 1], atol=1e-4)
    np.testing.assert_allclose(energy[:, 0] * grid.base_mva / 6, energy_mwh, atol=1e-3)


def test_multi_period_solution_replays_in_pandapower(network, problem):
    ours, net = network("case57", battery=7), standard_network("case57")
    model, outlook = problem(ours, SHAPE)
    unknowns, base = optimum(model, outlook, "case57").unknowns, ours.grid.base_mva
    of = {kind: unknowns[where] for kind, where in model.index.items()}
    pp.create_storage(net, 7, 0.0, 8.0)
    for step, scale in enumerate(SHAPE):
        net.load["scaling"] = scale
        net.storage["p_mw"] = base * (of["charge"] - of["discharge"])[step]
        for unit, (table, element) in enumerate(ours.generator_elements):
            net[table].loc[element, "vm_pu"] = of["voltage"][step, ours.grid.generators.at[unit]]
            if table == "gen":
                net.gen.loc[element, "p_mw"] = base * of["p"][step, unit]
        pp.runpp(net, numba=False)
        result = net.res_bus.loc[ours.grid.buses.name]
        np.testing.assert_allclose(result.vm_pu, of["voltage"][step], atol=1e-6)
        np.testing.assert_allclose(np.radians(result.va_degree), of["angle"][step], atol=1e-6)
        output = [net[f"res_{table}"].loc[row, ["p_mw", "q_mvar"]] for table, row in ours.generator_elements]
        np.testing.assert_allclose(output, base * np.c_[of["p"][step], of["q"][step]], atol=1e-3)


def test_a_warm_start_saves_iterations(network, problem):
    case = network("case57", battery=7)
    before = optimum(*problem(case, [0.80, 0.81, 0.82]), "case57")
    model, outlook = problem(case, [0.81, 0.82, 0.83])
    cold, warm = (solve_central(model, outlook, Options(), start) for start in (None, before.shifted(3)))
    assert warm.converged
    assert warm.iterations < cold.iterations
    np.testing.assert_allclose(model.physical(warm.point.unknowns), model.physical(cold.point.unknowns), atol=1e-4)


def test_more_load_than_generation_is_no_solution(network, problem):
    model, outlook = problem(network("case9"), [1.0])
    with pytest.raises(SolveError, match="of noon found no solution"):
        optimum(model, replace(outlook, demand=3 * outlook.demand), "noon")
