import numpy as np
import pandapower as pp
import pandapower.networks
import pytest

from gridlag.core.errors import InputError
from gridlag.grids.dc import dc_grid, network_generators
from gridlag.grids.formats.pandapower.standard import standard_network

pytestmark = pytest.mark.filterwarnings("ignore:tap_dependency_table is missing")


def shifted_case14():
    net = standard_network("case14")
    net.trafo.loc[0, "shift_degree"] = 5.0
    net.line.loc[3, "in_service"] = False
    pp.create_shunt(net, 9, q_mvar=0, p_mw=3.0)
    pp.create_motor(net, 10, pn_mech_mw=2.0, cos_phi=0.9, efficiency_percent=80, loading_percent=50)
    return net


@pytest.mark.parametrize("make", [shifted_case14, pandapower.networks.example_multivoltage])
def test_flows_equal_pandapowers(make):
    net = make()
    grid = dc_grid(net)
    pp.rundcpp(net)
    injection_mw = -grid.load_mw - grid.fixed_mw
    for table in ("ext_grid", "gen"):
        np.add.at(injection_mw, grid.positions(net[table].bus.to_numpy()), net[f"res_{table}"].p_mw.to_numpy())
    assert injection_mw.sum() == pytest.approx(0, abs=1e-6)
    for name, flow_mw in zip(grid.branch, grid.flows_mw(injection_mw), strict=True):
        table, index, *winding = name.split()
        side = winding[0] if winding else "hv" if table == "trafo" else "from"
        sign = -1 if side in ("mv", "lv") else 1
        assert flow_mw == pytest.approx(sign * net[f"res_{table}"].at[int(index), f"p_{side}_mw"], abs=1e-6), name


def test_limits_and_costs_are_the_cases():
    net = standard_network("case9")
    grid = dc_grid(net)
    generators = network_generators(net, grid)
    np.testing.assert_allclose(grid.limit_mw, [250, 250, 150, 300, 150, 250, 250, 250, 250])
    np.testing.assert_allclose(generators.cost_quadratic, [0.11, 0.085, 0.1225])
    np.testing.assert_allclose(generators.max_p_mw, [250, 300, 270])
    assert np.isinf(dc_grid(standard_network("case14")).limit_mw).all()


def test_islands_and_a_line_without_reactance():
    net = pp.create_empty_network()
    pp.create_buses(net, 5, 20.0)
    for start, end, x in ((0, 1, 0.0), (2, 3, 0.3)):
        pp.create_ext_grid(net, start)
        pp.create_line_from_parameters(net, start, end, 1.0, 0.1, x, 0.0, 0.2)
    grid = dc_grid(net)
    assert grid.bus.tolist() == [0, 1, 2, 3]
    assert grid.island.tolist() == [0, 0, 1, 1]
    np.testing.assert_allclose(grid.flows_mw(np.array([1.0, -1.0, 2.0, -2.0])), [1, 2])
    with pytest.raises(InputError, match="ext_grid 1 at bus 2 has no convex polynomial cost"):
        network_generators(net, grid)
