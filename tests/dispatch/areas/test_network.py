import numpy as np
import pandapower as pp
import pytest

from gridlag.core.errors import InputError
from gridlag.dispatch.areas.control import setpoints
from gridlag.dispatch.areas.decomposition import local_outlook, negotiate, solve_in_step, split
from gridlag.dispatch.areas.network import read_grid
from gridlag.dispatch.areas.newton import Options, optimum
from gridlag.dispatch.areas.partition import given_areas
from gridlag.dispatch.areas.plant import PowerSystem


@pytest.fixture
def net():
    """A cheap grid behind a small phase-shifting transformer, a dear generator, two switches and a dead bus."""
    net = pp.create_empty_network()
    pp.create_bus(net, 110, index=100)
    pp.create_buses(net, 4, 20, index=[7, 8, 20, 30])
    pp.create_ext_grid(net, 100)
    pp.create_transformer(net, 100, 7, "25 MVA 110/20 kV", tap_pos=-1, max_loading_percent=20)
    pp.create_switch(net, 7, 8, "b")
    pp.create_lines(net, [8, 8], [20, 20], 2.0, "NA2XS2Y 1x185 RM/25 12/20 kV")
    pp.create_switch(net, 20, 1, "l", closed=False)
    pp.create_loads(net, [8, 20], [3.0, 5.0], q_mvar=[0.5, 1.0])
    pp.create_sgen(net, 8, 0.4)
    pp.create_sgen(net, 20, 1.0, controllable=True, min_p_mw=0, max_p_mw=6, min_q_mvar=-2, max_q_mvar=2)
    pp.create_poly_cost(net, 1, "sgen", 90)
    return net


def test_a_users_network_replays_in_pandapower_at_its_rating(net, problem):
    network = read_grid(net, "mine.json", 1.0, cost_per_mwh=40)
    model, outlook = problem(network, [1.0])
    unknowns, base = optimum(model, outlook, "mine.json").unknowns, network.grid.base_mva
    p, q, voltage = (unknowns[model.index[kind][0]] for kind in ("p", "q", "voltage"))
    assert network.generator_elements == (("ext_grid", 0), ("sgen", 1))
    assert network.position[7] == network.position[8]
    assert 30 not in network.position
    net.ext_grid["vm_pu"] = voltage[network.position[100]]
    net.sgen.loc[1, ["p_mw", "q_mvar"]] = base * p[1], base * q[1]
    pp.runpp(net, numba=False)
    buses = list(network.position)
    np.testing.assert_allclose(net.res_bus.vm_pu[buses], voltage[network.locate(buses, "")], atol=1e-6)
    assert net.res_trafo.loading_percent[0] == pytest.approx(20, abs=1e-3)

    plant, orders = PowerSystem(network.grid), setpoints(model, unknowns)
    state = plant.step(outlook.demand[0], orders)
    assert not state.violation
    assert state.generation_mw[0] == pytest.approx(net.res_ext_grid.p_mw[0], abs=1e-5)
    assert plant.step(1.2 * outlook.demand[0], orders).violation
    failed = plant.step(500 * outlook.demand[0], orders)
    assert failed.violation
    assert np.isnan(failed.voltage).all()


def test_areas_need_no_tie_line(net, problem):
    pp.create_ext_grid(net, 30)
    pp.create_load(net, 30, 2.0)
    network = read_grid(net, "mine.json", 1.0, cost_per_mwh=40)
    outlook, area_of = problem(network, [1.0, 0.9])[1], given_areas(network, [[30]], "areas")
    areas = split(network.grid, area_of, 2)
    sides = [
        negotiate(a, local_outlook(outlook, network.grid, area_of, a), "equivalent", Options(), None) for a in areas
    ]
    island = solve_in_step(sides).solutions[0]
    assert island.converged
    np.testing.assert_allclose(network.grid.base_mva * island.point.unknowns[areas[0].model.index["p"]], [[2], [1.8]])


def without_cost(net):
    net.poly_cost = net.poly_cost[:0]


def crossed(net):
    net.sgen.loc[1, "min_p_mw"] = 7


def overloaded(net):
    net.load["scaling"] = 1000.0


@pytest.mark.parametrize(
    ("spoil", "cost_per_mwh", "message"),
    [
        (without_cost, None, "no cost for ext_grid 0, sgen 1; set grid.cost_per_mwh"),
        (crossed, 40, "sgen 1: a lower limit is above the upper one"),
        (overloaded, 40, "its power flow does not converge"),
        (lambda net: pp.create_pwl_cost(net, 0, "ext_grid", [[0, 9, 1]]), 40, "has no model for pwl_cost"),
        (lambda net: pp.create_poly_cost(net, 0, "ext_grid", 1, cq1_eur_per_mvar=1), 40, "prices reactive power"),
    ],
)
def test_faults_name_the_file_and_the_cure(net, spoil, cost_per_mwh, message):
    spoil(net)
    with pytest.raises(InputError, match=f"^mine.json: .*{message}"):
        read_grid(net, "mine.json", 1.0, cost_per_mwh)
