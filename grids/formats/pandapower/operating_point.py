"""A pandapower network at its own power flow, as the plain arrays from which an optimal power flow starts."""

import copy
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandapower as pp
import pandas as pd
from pandapower.pypower.idx_brch import F_BUS, T_BUS
from pandapower.pypower.idx_bus import BASE_KV, BS, GS, PD, QD

from ....core.arrays import ComplexArray, FloatArray, IntArray
from ....core.errors import InputError
from ....core.wording import listing
from .tables import column

DEFAULT_VM_PU = (0.9, 1.1)  # where a bus has no limits of its own
_UNSUPPORTED = ("dcline", "xward", "svc", "tcsc", "ssc", "vsc", "pwl_cost")


@dataclass(frozen=True)
class SolvedBuses:
    """Every array has the axis (bus,). Closed switches fuse buses."""

    name: IntArray  # pandapower index; negative for its auxiliary buses, which have none
    shunt_mva: ComplexArray
    vm_min_pu: FloatArray
    vm_max_pu: FloatArray
    fixed_angle: FloatArray  # radians at a reference bus, NaN elsewhere
    voltage: ComplexArray
    load_mva: ComplexArray
    demand_mva: ComplexArray  # of the loads, and of all else that is not among the units


@dataclass(frozen=True)
class BranchEnds:
    """Two for each branch: the current into it is y_self·V[near] + y_mutual·V[far], on 1 MVA. The axis is (end,)."""

    near: IntArray
    far: IntArray
    y_self: ComplexArray
    y_mutual: ComplexArray
    rating_mva: FloatArray  # its current limit at nominal voltage


@dataclass(frozen=True)
class OperatingPoint:
    position: dict[int, int]  # of each supplied pandapower bus among `buses`
    buses: SolvedBuses
    ends: BranchEnds
    # A row for each generating unit: `table`, `element`, `bus`, and pandapower's columns of output, limits and cost.
    units: pd.DataFrame
    nominal_mva: float


def operating_point(net: Any, origin: str, cost_per_mwh: float | None) -> OperatingPoint:
    """The units are external grids, generators and controllable static generators, at `cost_per_mwh` if unpriced."""
    used = [name for name in _UNSUPPORTED if name in net and np.any(net[name].get("in_service", len(net[name])))]
    if used:
        raise InputError(f"{origin}: the optimal power flow has no model for {', '.join(used)}; remove or replace them")
    net = copy.deepcopy(net)
    _run_power_flow(net, origin)
    case, lookup = net._ppc["internal"], net._pd2ppc_lookups["bus"]
    count = len(case["bus"])
    position = {int(bus): int(lookup[bus]) for bus in net.bus.index if 0 <= lookup[bus] < count}

    units = _units(net, origin, position, cost_per_mwh)
    return OperatingPoint(position, _buses(net, position, units), _ends(net), units, float(net.sn_mva))


def _run_power_flow(net: Any, origin: str) -> None:
    for init in ("dc", "flat"):  # the first copes with phase shifts, the second with lines that have no reactance
        try:
            with np.errstate(divide="raise"):
                pp.runpp(net, init=init, numba=False, voltage_depend_loads=False, lightsim2grid=False)
        except (pp.LoadflowNotConverged, FloatingPointError):
            continue
        return
    raise InputError(f"{origin}: its power flow does not converge, so there is no starting point; check its loads")


def _units(net: Any, origin: str, position: dict[int, int], cost_per_mwh: float | None) -> pd.DataFrame:
    """One row for each generating unit, with its limits, cost and output in the power flow."""
    parts = []
    for table in ("ext_grid", "gen", "sgen"):
        units = net[table].assign(table=table, element=net[table].index, **net[f"res_{table}"][["p_mw", "q_mvar"]])
        controllable = column(units, "controllable", table != "sgen") > 0
        if table == "gen":
            for key in ("min_p_mw", "max_p_mw"):
                units[key] = np.where(controllable, column(units, key), units.p_mw)
        units["dispatched"] = controllable | (table == "ext_grid")
        parts.append(units[units.in_service & units.bus.isin(position) & (controllable | (table != "sgen"))])
    columns = ["table", "element", "bus", "p_mw", "q_mvar", "dispatched"]
    columns += ["min_p_mw", "max_p_mw", "min_q_mvar", "max_q_mvar"]
    units = pd.DataFrame([row for part in parts for row in part.reindex(columns=columns).to_dict("records")])
    costs = net.poly_cost.rename(columns={"et": "table"}).astype({"element": int})
    if np.any(costs.filter(like="cq").fillna(0.0).to_numpy(float)):
        raise InputError(f"{origin}: poly_cost prices reactive power, which is not modelled; set those costs to 0")
    units = units.merge(costs.drop_duplicates(["table", "element"]), how="left", on=["table", "element"])
    unpriced = units.dispatched & units.cp1_eur_per_mw.isna()
    if cost_per_mwh is not None:
        units.loc[unpriced, "cp1_eur_per_mw"] = cost_per_mwh
    elif unpriced.any():
        raise InputError(
            f"{origin}: no cost for {', '.join(unit_names(units[unpriced]))}; "
            "set grid.cost_per_mwh, or add costs to the network with pandapower's create_poly_cost"
        )
    return units


def unit_names(units: pd.DataFrame) -> list[str]:
    return [listing(table, rows.element) for table, rows in units.groupby("table")]


def _buses(net: Any, position: dict[int, int], units: pd.DataFrame) -> SolvedBuses:
    case = net._ppc["internal"]
    count, at = len(case["bus"]), list(position.values())
    name = -1 - np.arange(count)
    name[at[::-1]] = list(position)[::-1]
    vm_min, vm_max = np.full(count, -np.inf), np.full(count, np.inf)
    supplied = net.bus.loc[list(position)]
    lowest, highest = column(supplied, "min_vm_pu", 0.0), column(supplied, "max_vm_pu", 2.0)  # pandapower's blanks
    np.maximum.at(vm_min, at, np.where(lowest > 0, lowest, DEFAULT_VM_PU[0]))
    np.minimum.at(vm_max, at, np.where(highest < 2, highest, DEFAULT_VM_PU[1]))
    fixed_angle = np.full(count, np.nan)
    fixed_angle[case["ref"]] = np.angle(case["V"][case["ref"]])

    def at_buses(table: str, rows: pd.Index) -> ComplexArray:
        total, result = np.zeros(count, complex), net[f"res_{table}"].loc[rows]
        np.add.at(total, net._pd2ppc_lookups["bus"][net[table].bus[rows]], result.p_mw + 1j * result.q_mvar)
        return total

    load_mva = at_buses("load", net.load.index[net.load.bus.isin(position)])
    demand_mva = case["bus"][:, PD] + 1j * case["bus"][:, QD]
    demand_mva += at_buses("sgen", pd.Index(units.element[units.table == "sgen"]))
    shunt_mva = case["bus"][:, GS] + 1j * case["bus"][:, BS]
    return SolvedBuses(name, shunt_mva, vm_min, vm_max, fixed_angle, case["V"], load_mva, demand_mva)


def _ends(net: Any) -> BranchEnds:
    case = net._ppc["internal"]
    start, end = case["branch"][:, [F_BUS, T_BUS]].real.astype(np.int64).T
    near, far, branch = np.r_[start, end], np.r_[end, start], np.arange(len(start))

    def admittance(of_start: IntArray, of_end: IntArray) -> ComplexArray:
        entries = np.r_[case["Yf"].tocsr()[branch, of_start].A1, case["Yt"].tocsr()[branch, of_end].A1]
        return np.asarray(entries * case["baseMVA"])

    rating_mva = _rated_current_ka(net)[:, case["branch_is"]].ravel() * np.sqrt(3) * case["bus"][near, BASE_KV]
    return BranchEnds(near, far, admittance(start, end), admittance(end, start), rating_mva)


def _rated_current_ka(net: Any) -> FloatArray:
    """(side, branch): the currents at which pandapower reports `max_loading_percent`, or 100%."""
    line, trafo, trafo3w = net.line, net.trafo, net.trafo3w
    outer = [trafo3w[f"sn_{side}_mva"] / trafo3w[f"vn_{side}_kv"] / np.sqrt(3) for side in ("hv", "mv", "lv")]
    inner = np.full(len(trafo3w), np.inf)
    ratings = {
        "line": [line.max_i_ka * line.df * line.parallel] * 2,
        "trafo": [trafo.sn_mva * trafo.df * trafo.parallel / trafo[kv] / np.sqrt(3) for kv in ("vn_hv_kv", "vn_lv_kv")],
        "trafo3w": [np.r_[outer[0], inner, inner], np.r_[inner, outer[1], outer[2]]],
    }
    current_ka = np.full((2, len(net._ppc["branch"])), np.inf)
    for table, (first, last) in net._pd2ppc_lookups["branch"].items():
        if table in ratings:
            share = np.resize(column(net[table], "max_loading_percent", 100.0), last - first) / 100
            current_ka[:, first:last] = np.array(ratings[table], float) * share
    return current_ka
