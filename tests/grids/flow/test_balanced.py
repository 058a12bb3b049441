import copy
import warnings

import numpy as np
import pandapower as pp
import pandapower.networks as networks
import pytest

from gridlag.grids.formats.pandapower.circuit import BalancedCircuit
from gridlag.grids.judge import Judge
from gridlag.grids.model import build_grid
from gridlag.grids.nodes import Demand, Nodes
from gridlag.grids.violations import Verdict


def meshed_cigre():
    net = networks.create_cigre_network_mv()
    net.switch["closed"] = True
    return net


def with_compensator():
    net = networks.case33bw()
    pp.create_svc(net, 17, 40, -400, 0.93, 140)
    return net


CASES = {
    "radial": networks.case33bw,
    "transformers and open switches": networks.create_cigre_network_mv,
    "meshed": meshed_cigre,
    "two sources and taps": networks.mv_oberrhein,
    "three windings, wards and a regulating generator": networks.example_multivoltage,
}


def split(make):
    """A network, and the same as a grid with its demands by node."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", DeprecationWarning)
        net = make()
        net.sgen["scaling"] = 0.1
        for table in (net.trafo, net.trafo3w):
            table["tap_dependency_table"] = False
    demand = net.load[["p_mw", "q_mvar"]].mul(net.load.scaling, axis=0).groupby(net.load.bus).sum()
    demand = demand.sub(0.1 * net.sgen.groupby("bus")[["p_mw", "q_mvar"]].sum(), fill_value=0).astype(float)
    bare = copy.deepcopy(net)
    bare.load, bare.sgen = bare.load.iloc[:0], bare.sgen.iloc[:0]
    circuit = BalancedCircuit(bare)
    grid = build_grid(
        circuit, Nodes.at_buses(demand.index.to_numpy()), np.full(len(net.bus), 0.95), np.full(len(net.bus), 1.05)
    )
    return net, Judge(circuit, grid), demand.p_mw.to_numpy()[None], demand.q_mvar.to_numpy()[None]


@pytest.mark.parametrize("name", CASES)
def test_voltages_loadings_and_import_are_pandapowers(name):
    net, judge, p_mw, q_mvar = split(CASES[name])
    flows = judge.solve(Demand(p_mw, q_mvar))
    pp.runpp(net, numba=False, tolerance_mva=1e-10)
    model = judge.grid.flow.admittance
    loadings = [
        net[f"res_{kind}"].loading_percent[element]
        for kind, element in zip(model.ratings.kind, model.ratings.element, strict=True)
    ]
    assert not judge.only_reference
    assert judge.rescued == 0
    assert abs(flows.voltage[0]) == pytest.approx(net.res_bus.vm_pu[model.conductors.bus].to_numpy(), abs=1e-8)
    assert flows.loading_percent[0] == pytest.approx(loadings, abs=1e-4)
    assert flows.p_mw[0] == pytest.approx(net.res_ext_grid.p_mw.sum(), abs=1e-5)


@pytest.mark.parametrize("by", ["by_mw", "by_mvar"])
@pytest.mark.parametrize("name", CASES)
def test_derivatives_match_finite_differences(name, by):
    _, judge, p_mw, q_mvar = split(CASES[name])
    grid, step = judge.grid, 1e-6
    nodes = np.arange(p_mw.shape[1])
    moved = p_mw + 1j * q_mvar + np.vstack([0 * nodes, np.eye(len(nodes))]) * step * (1 if by == "by_mw" else 1j)
    linear = grid.linearised(moved.real, moved.imag, 1e-13)
    magnitude, loss_mw = np.abs(grid.limits.phasors(linear.voltage)), grid.loss_mw(linear.voltage, moved.real)
    limit = np.flatnonzero(magnitude[0] > 0.05)
    expected = (magnitude[1:] - magnitude[0])[:, limit].T / step
    slopes = linear.slopes(np.zeros_like(limit), limit, nodes)
    share = 0.003
    assert (np.abs(getattr(slopes, by) - expected).max(axis=1) <= share * np.abs(expected).max(axis=1) + 1e-4).all()
    np.testing.assert_array_equal(grid.sensitivity(linear.voltage, np.zeros_like(limit), limit, nodes), slopes.by_mw)
    assert getattr(linear.loss_slopes(nodes), by)[0] == pytest.approx((loss_mw[1:] - loss_mw[0]) / step, abs=share)


def test_what_the_fast_power_flow_cannot_model_goes_to_pandapower():
    net, judge, p_mw, q_mvar = split(with_compensator)
    pp.runpp(net, numba=False)
    assert judge.grid.flow.admittance.unmodelled == ("svc",)
    assert abs(judge.solve(Demand(p_mw, q_mvar)).voltage[0]) == pytest.approx(net.res_bus.vm_pu.to_numpy(), abs=1e-8)


def test_a_collapse_is_a_violation_and_spares_the_other_cases():
    _, judge, p_mw, q_mvar = split(networks.case33bw)
    scale = np.array([[0.1], [30.0], [0.1]])
    flows = judge.solve(Demand(scale * p_mw, scale * q_mvar))
    assert flows.converged.tolist() == [True, False, True]
    assert np.isnan(flows.voltage[1]).all()
    assert Verdict(judge.grid, flows).table(by_phase=False)[["case", "kind"]].to_numpy().tolist() == [[1, "power_flow"]]
