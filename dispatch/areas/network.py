"""A pandapower network as the optimal power flow sees it, with pandapower's own admittances."""

import copy
import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandapower as pp
import pandas as pd
from pandapower.pypower.idx_brch import F_BUS, T_BUS
from pandapower.pypower.idx_bus import BASE_KV, BS, GS, PD, QD

from ...core.arrays import ComplexArray, FloatArray, IntArray
from ...core.battery import Batteries
from ...core.errors import InputError
from ...core.wording import listing, spans
from .grid import AcBuses, AcGenerators, AcGrid, Ends

DEFAULT_VM_PU = (0.9, 1.1)  # where a bus has no limits of its own
_UNSUPPORTED = ("dcline", "xward", "svc", "tcsc", "ssc", "vsc", "pwl_cost")
_OUT_OF_REACH = 50  # a limit of this many times the whole load stands for no limit


@dataclass(frozen=True)
class AcNetwork:
    """A grid, the demand that its file states, and where its pandapower elements went."""

    grid: AcGrid
    load: ComplexArray  # (bus,) in per unit
    other_demand: ComplexArray  # (bus,) static generators, wards and the like, which keep their values
    position: dict[int, int]  # of each supplied pandapower bus in grid.buses; closed switches fuse buses
    generator_elements: tuple[tuple[str, int], ...]  # table and index

    def locate(self, buses: list[int] | IntArray, key: str) -> IntArray:
        """Positions of pandapower buses, which the setting `key` names."""
        self.check({key: buses})
        return np.array([self.position[bus] for bus in buses], dtype=np.int64)

    def check(self, named: Mapping[str, Iterable[int]]) -> None:
        """Refuse, all at once, the settings that name a bus which is missing or unsupplied."""
        unknown = {key: set(buses) - self.position.keys() for key, buses in named.items()}
        faults = [
            f"{key}: the network has no supplied {listing('bus', buses)}; choose from {spans(self.position)}"
            for key, buses in unknown.items()
            if buses
        ]
        if faults:
            raise InputError(*faults)

    def with_batteries(self, batteries: Batteries) -> "AcNetwork":
        at = self.locate(batteries.bus, "storage.buses")
        return replace(self, grid=replace(self.grid, batteries=batteries, battery_at=at))


def read_grid(net: Any, origin: str, step_h: float, cost_per_mwh: float | None = None) -> AcNetwork:
    """Convert a network. External grids, generators and controllable static generators are dispatched by cost.

    `cost_per_mwh` serves for those that have none.
    """
    used = [name for name in _UNSUPPORTED if name in net and np.any(net[name].get("in_service", len(net[name])))]
    if used:
        raise InputError(f"{origin}: the optimal power flow has no model for {', '.join(used)}; remove or replace them")
    net = copy.deepcopy(net)
    _run_power_flow(net, origin)
    case, lookup = net._ppc["internal"], net._pd2ppc_lookups["bus"]
    count = len(case["bus"])
    position = {int(bus): int(lookup[bus]) for bus in net.bus.index if 0 <= lookup[bus] < count}

    def at_buses(table: str, rows: pd.Index) -> ComplexArray:
        total, result = np.zeros(count, complex), net[f"res_{table}"].loc[rows]
        np.add.at(total, lookup[net[table].bus[rows]], result.p_mw + 1j * result.q_mvar)
        return total

    units = _units(net, origin, position, cost_per_mwh)
    load_mva = at_buses("load", net.load.index[net.load.bus.isin(position)])
    demand_mva = case["bus"][:, PD] + 1j * case["bus"][:, QD]
    demand_mva += at_buses("sgen", pd.Index(units.element[units.table == "sgen"]))
    size_mva = max(float(np.abs(load_mva).sum()), float(np.abs(demand_mva).sum())) or float(net.sn_mva)
    base_mva = 10.0 ** math.ceil(math.log10(size_mva / 20))  # tolerances then mean the same on any network

    def limit(column: str, sign: float) -> FloatArray:
        values = _column(units, column, sign * np.inf)
        return np.where(np.abs(values) > _OUT_OF_REACH * size_mva, sign * np.inf, values) / base_mva

    generators = AcGenerators(
        at=lookup[units.bus].astype(np.int64),
        p_min=limit("min_p_mw", -1),
        p_max=limit("max_p_mw", 1),
        q_min=limit("min_q_mvar", -1),
        q_max=limit("max_q_mvar", 1),
        cost=units[["cp0_eur", "cp1_eur_per_mw", "cp2_eur_per_mw2"]].fillna(0.0).to_numpy(float),
        start=(units.p_mw + 1j * units.q_mvar).to_numpy() / base_mva,
    )
    buses, ends = _buses(net, position, base_mva), _ends(net, base_mva, size_mva)
    crossed = (generators.p_min > generators.p_max) | (generators.q_min > generators.q_max)
    narrow = buses.name[buses.vm_min > buses.vm_max]
    if names := _names(units[crossed]) + ([listing("bus", narrow)] if len(narrow) else []):
        raise InputError(f"{origin}: {', '.join(names)}: a lower limit is above the upper one; correct it")
    none = np.zeros(0, np.int64)
    grid = AcGrid(base_mva, step_h, buses, ends, generators, Batteries(none, *np.zeros((7, 0))), none)
    elements = tuple(zip(units.table, map(int, units.element), strict=True))
    return AcNetwork(grid, load_mva / base_mva, (demand_mva - load_mva) / base_mva, position, elements)


def _run_power_flow(net: Any, origin: str) -> None:
    for init in ("dc", "flat"):  # the first copes with phase shifts, the second with lines that have no reactance
        try:
            with np.errstate(divide="raise"):
                pp.runpp(net, init=init, numba=False, voltage_depend_loads=False, lightsim2grid=False)
        except (pp.LoadflowNotConverged, FloatingPointError):
            continue
        return
    raise InputError(f"{origin}: its power flow does not converge, so there is no starting point; check its loads")


def _column(table: pd.DataFrame, name: str, default: float) -> FloatArray:
    values = table[name].to_numpy(float, na_value=np.nan) if name in table else np.full(len(table), np.nan)
    return np.where(np.isnan(values), default, values)


def _units(net: Any, origin: str, position: dict[int, int], cost_per_mwh: float | None) -> pd.DataFrame:
    """One row for each generating unit, with its limits, cost and output in the power flow."""
    parts = []
    for table in ("ext_grid", "gen", "sgen"):
        units = net[table].assign(table=table, element=net[table].index, **net[f"res_{table}"][["p_mw", "q_mvar"]])
        controllable = _column(units, "controllable", table != "sgen") > 0
        if table == "gen":
            for column in ("min_p_mw", "max_p_mw"):
                units[column] = np.where(controllable, _column(units, column, np.nan), units.p_mw)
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
            f"{origin}: no cost for {', '.join(_names(units[unpriced]))}; "
            "set grid.cost_per_mwh, or add costs to the network with pandapower's create_poly_cost"
        )
    return units


def _names(units: pd.DataFrame) -> list[str]:
    return [listing(table, rows.element) for table, rows in units.groupby("table")]


def _buses(net: Any, position: dict[int, int], base_mva: float) -> AcBuses:
    case = net._ppc["internal"]
    count, at = len(case["bus"]), list(position.values())
    name = -1 - np.arange(count)  # pandapower's auxiliary buses have no index
    name[at[::-1]] = list(position)[::-1]
    vm_min, vm_max = np.full(count, -np.inf), np.full(count, np.inf)
    supplied = net.bus.loc[list(position)]
    lowest, highest = _column(supplied, "min_vm_pu", 0.0), _column(supplied, "max_vm_pu", 2.0)  # pandapower's blanks
    np.maximum.at(vm_min, at, np.where(lowest > 0, lowest, DEFAULT_VM_PU[0]))
    np.minimum.at(vm_max, at, np.where(highest < 2, highest, DEFAULT_VM_PU[1]))
    fixed_angle = np.full(count, np.nan)
    fixed_angle[case["ref"]] = np.angle(case["V"][case["ref"]])
    shunt = (case["bus"][:, GS] + 1j * case["bus"][:, BS]) / base_mva
    return AcBuses(name, shunt, vm_min, vm_max, fixed_angle, case["V"], np.ones(count, bool))


def _ends(net: Any, base_mva: float, size_mva: float) -> Ends:
    case = net._ppc["internal"]
    start, end = case["branch"][:, [F_BUS, T_BUS]].real.astype(np.int64).T
    near, far, branch = np.r_[start, end], np.r_[end, start], np.arange(len(start))

    def admittance(of_start: IntArray, of_end: IntArray) -> ComplexArray:
        entries = np.r_[case["Yf"].tocsr()[branch, of_start].A1, case["Yt"].tocsr()[branch, of_end].A1]
        return np.asarray(entries * case["baseMVA"] / base_mva)

    rating_mva = _rated_current_ka(net)[:, case["branch_is"]].ravel() * np.sqrt(3) * case["bus"][near, BASE_KV]
    rated = (rating_mva > 0) & (rating_mva < _OUT_OF_REACH * size_mva)
    max_current = np.where(rated, rating_mva / base_mva, np.inf)
    return Ends(np.arange(len(near)), near, far, admittance(start, end), admittance(end, start), max_current)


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
            share = np.resize(_column(net[table], "max_loading_percent", 100.0), last - first) / 100
            current_ka[:, first:last] = np.array(ratings[table], float) * share
    return current_ka
