"""A pandapower network as the matrices of a balanced feeder."""

import copy
from contextlib import suppress
from typing import Any

import numpy as np
import pandapower as pp
from pandapower.pd2ppc import _pd2ppc
from pandapower.pypower import idx_brch, idx_bus, idx_gen
from pandapower.pypower.makeYbus import makeYbus
from scipy import sparse

from ...admittance import Admittance, Conductors, Ratings

# Their own control loops change the admittances or injections, which only pandapower's solver follows.
_CONTROLLED_ELEMENTS = ("svc", "tcsc", "ssc", "vsc", "dcline")
_CONTROLLING_OPTIONS = ("enforce_q_lims", "distributed_slack", "tdpf")
_UNRATED_KA = 1e3  # converters write 99999 for "no limit"


def admittance_of(network: Any) -> Admittance:
    """Take the admittance model from pandapower, so that every element means what it means there."""
    net = copy.deepcopy(network)
    with suppress(pp.LoadflowNotConverged):  # this run only settles the options, the network's own included
        pp.runpp(net, numba=False)
    _, case = _pd2ppc(net)
    buses, branches, generators = case["bus"], case["branch"], case["gen"]
    matrix, from_side, to_side = (case["baseMVA"] * part for part in makeYbus(case["baseMVA"], buses, branches))

    junction = net._pd2ppc_lookups["bus"][net.bus.index.to_numpy()].astype(np.int64)
    supplied = (junction >= 0) & (junction < len(buses)) & net.bus.in_service.to_numpy(dtype=bool)
    sources = np.flatnonzero(buses[:, idx_bus.BUS_TYPE] == idx_bus.REF)
    regulated = np.flatnonzero(buses[:, idx_bus.BUS_TYPE] == idx_bus.PV)
    at = generators[:, idx_gen.GEN_BUS].astype(np.int64)
    held_pu = np.ones(len(buses))
    held_pu[at] = generators[:, idx_gen.VG]
    fixed_mva = -(buses[:, idx_bus.PD] + 1j * buses[:, idx_bus.QD])
    np.add.at(fixed_mva, at, np.where(np.isin(at, sources), 0.0, generators[:, idx_gen.PG]))

    unmodelled = [name for name in _CONTROLLED_ELEMENTS if name in net and net[name].in_service.any()]
    unmodelled += [name for name in _CONTROLLING_OPTIONS if net._options.get(name)]
    return Admittance(
        matrix=sparse.csr_matrix(matrix),
        conductors=Conductors.balanced(net.bus.index.to_numpy(dtype=np.int64)[supplied], junction[supplied]),
        sources=sources,
        source_pu=held_pu[sources] * np.exp(1j * np.deg2rad(buses[sources, idx_bus.VA])),
        regulated=regulated,
        regulated_pu=held_pu[regulated],
        fixed_mva=fixed_mva,
        ratings=_ratings(net, case, sparse.vstack([from_side, to_side], format="csr")),
        unmodelled=tuple(unmodelled),
    )


def _terminals(kind: str, table: Any) -> list[tuple[int, int, Any]]:
    """For each terminal of a kind: its block among pandapower's branches, its end, and the rated currents in kA."""
    if kind == "line":
        rated_ka = table.max_i_ka * table.df * table.parallel
        return [(0, 0, rated_ka), (0, 1, rated_ka)]
    if kind == "trafo":
        rated_mva = table.sn_mva * table.df * table.parallel / np.sqrt(3)
        return [(0, 0, rated_mva / table.vn_hv_kv), (0, 1, rated_mva / table.vn_lv_kv)]
    windings = enumerate(("hv", "mv", "lv"))
    return [(i, min(i, 1), table[f"sn_{side}_mva"] / table[f"vn_{side}_kv"] / np.sqrt(3)) for i, side in windings]


def _ratings(net: Any, case: dict[str, Any], current: sparse.csr_matrix) -> Ratings:
    in_service = case["internal"]["branch_is"]
    position = np.cumsum(in_service) - 1
    branches = case["branch"]
    named: list[tuple[str, int, float]] = []
    found: list[tuple[int, int, int, float]] = []  # branch, row of `current`, junction, per unit to share of rating
    for kind in ("line", "trafo", "trafo3w"):
        if kind not in net._pd2ppc_lookups["branch"]:
            continue
        table, first = net[kind], net._pd2ppc_lookups["branch"][kind][0]
        terminals = [(block, end, ka.to_numpy(dtype=float)) for block, end, ka in _terminals(kind, table)]
        limits = np.asarray(table.get("max_loading_percent", np.full(len(table), 100.0)), dtype=float)
        for row, element in enumerate(table.index):
            before = len(found)
            for block, end, rated_ka in terminals:
                index = first + block * len(table) + row
                if in_service[index] and 0 < rated_ka[row] < _UNRATED_KA:
                    junction = int(branches[position[index], idx_brch.T_BUS if end else idx_brch.F_BUS].real)
                    base_ka = 1 / (np.sqrt(3) * case["bus"][junction, idx_bus.BASE_KV])
                    found.append((len(named), position[index] + end * len(branches), junction, base_ka / rated_ka[row]))
            if len(found) > before:
                named.append((kind, element, limits[row] if limits[row] > 0 else 100.0))
    branch, rows, junctions, scale = np.array(found, dtype=float).reshape(-1, 4).T
    return Ratings(
        kind=tuple(kind for kind, _, _ in named),
        element=np.array([element for _, element, _ in named], dtype=np.int64),
        limit_percent=np.array([limit for _, _, limit in named], dtype=float),
        branch=branch.astype(np.int64),
        junction=junctions.astype(np.int64),
        per_mw=scale,
        current=sparse.csr_matrix(current[rows.astype(np.int64)].multiply(scale[:, None])),
    )
