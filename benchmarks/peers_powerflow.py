"""Batch power flow beside the fastest iterative method of power-grid-model, at one tolerance."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandapower as pp
import power_grid_model as pgm
from measure import timed
from peers_race import Row, row

from gridlag.core.arrays import FloatArray, IntArray
from gridlag.grids.formats.pandapower.circuit import BalancedCircuit
from gridlag.grids.formats.pandapower.sce47 import sce47
from gridlag.grids.model import build_grid
from gridlag.grids.nodes import Nodes

TOLERANCE_PU = 1e-8
METHODS = ("newton_raphson", "iterative_current")  # its linear methods are approximations, with no tolerance


def many_feeders(copies: int) -> Any:
    """Copies of `sce47` that share its source."""
    one, net = sce47(), pp.create_empty_network()
    others = len(one.bus) - 1
    pp.create_buses(net, 1 + copies * others, one.bus.vn_kv.iloc[0], index=np.arange(1, 2 + copies * others))
    pp.create_ext_grid(net, 1, one.ext_grid.vm_pu.iloc[0])
    line, switch, load = one.line, one.switch, one.load
    for shift in range(0, copies * others, others):
        start = np.where(line.from_bus == 1, 1, line.from_bus + shift)
        pp.create_lines_from_parameters(
            net, start, line.to_bus + shift, 1.0, *line[["r_ohm_per_km", "x_ohm_per_km"]].T.values, 0.0, np.nan
        )
        pp.create_switches(net, switch.bus.values + shift, switch.element.values + shift, "b")
        pp.create_loads(net, load.bus.values + shift, load.p_mw.values, load.q_mvar.values)
    return net


def their_model(net: Any, junction: IntArray, nodes: IntArray) -> pgm.PowerGridModel:
    """The same network. Buses that a closed switch joins are one node, as they are for us."""
    sizes = {"node": junction.max() + 1, "line": len(net.line), "source": 1, "sym_load": len(nodes)}
    data, first = {}, 0
    for kind, size in sizes.items():
        data[kind] = pgm.initialize_array("input", kind, size)
        data[kind]["id"], first = first + np.arange(size), first + size
    line, at = net.line, lambda buses: junction[net.bus.index.get_indexer(buses)]
    columns = {
        "node": {"u_rated": 1e3 * net.bus.vn_kv.iloc[0]},
        "line": {"from_node": at(line.from_bus), "to_node": at(line.to_bus), "from_status": 1, "to_status": 1}
        | {"r1": line.r_ohm_per_km, "x1": line.x_ohm_per_km, "c1": 0.0, "tan1": 0.0},
        "source": {"node": at(net.ext_grid.bus), "status": 1, "u_ref": net.ext_grid.vm_pu, "sk": 1e30},
        "sym_load": {"node": at(nodes), "status": 1, "type": pgm.LoadGenType.const_power},
    }
    for kind, values in columns.items():
        for name, value in values.items():
            data[kind][name] = value
    return pgm.PowerGridModel(data)


def race(copies: int, cases: int) -> Row:
    net = many_feeders(copies)
    nodes, scale = net.load.bus.to_numpy(np.int64), np.random.default_rng(0).uniform(-0.5, 1, (cases, len(net.load)))
    p_mw, q_mvar = scale * net.load.p_mw.to_numpy(), np.abs(scale) * net.load.q_mvar.to_numpy()
    net.load = net.load.iloc[:0]
    grid = build_grid(BalancedCircuit(net), Nodes.at_buses(nodes), np.zeros(len(net.bus)), np.full(len(net.bus), 2.0))
    ours_s, ours_pu = timed(lambda: np.abs(grid.voltages(p_mw, q_mvar, TOLERANCE_PU)), repeats=4)

    model = their_model(net, grid.flow.admittance.conductors.junction, nodes)
    update = {"sym_load": {"p_specified": 1e6 * p_mw, "q_specified": 1e6 * q_mvar}}  # columnar, and without ids

    def theirs(method: str) -> FloatArray:
        options = {"error_tolerance": TOLERANCE_PU, "threading": -1, "output_component_types": {"node": ["u_pu"]}}
        return model.calculate_power_flow(calculation_method=method, update_data=update, **options)["node"]["u_pu"]

    results = {method: timed(lambda method=method: theirs(method), repeats=3) for method in METHODS}
    method = min(results, key=lambda method: results[method][0])
    theirs_s, theirs_pu = results[method]
    work, gap = f"{cases} power flows on {len(net.bus)} buses", np.abs(ours_pu - theirs_pu).max()
    return row(work, f"power-grid-model, `{method}`", ours_s, theirs_s, 1, gap, 1e-7, "pu")


def races(quick: bool) -> Iterator[Row]:
    for copies, cases in ((1, 8760), (25, 2000)):
        yield race(copies, cases // 8 if quick else cases)
