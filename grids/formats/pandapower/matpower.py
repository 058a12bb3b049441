"""MATPOWER cases, from .m and .mat files."""

import io
from typing import Any

import numpy as np
from pypower.idx_brch import BR_R, BR_STATUS, BR_X, F_BUS, RATE_A, T_BUS, TAP
from pypower.idx_bus import BASE_KV, BUS_I, BUS_TYPE, REF, VMIN
from pypower.idx_gen import GEN_BUS, GEN_STATUS, PMIN

from ....core.arrays import FloatArray
from ....core.documents import decode_text
from ....core.wording import listing
from .matlab import read_variables
from .soundness import NEGLIGIBLE_X_OVER_R

_COLUMNS = {"bus": VMIN + 1, "gen": PMIN + 1, "branch": BR_STATUS + 1}  # those that a power flow needs


def read_m(data: bytes) -> Any:
    variables = read_variables(decode_text(data)[0])
    holder = next((name.removesuffix("bus") for name in variables if name.endswith(".bus")), "")
    return _network({name.removeprefix(holder): value for name, value in variables.items() if name.startswith(holder)})


def read_mat(data: bytes) -> Any:
    from scipy.io import loadmat

    try:
        variables = loadmat(io.BytesIO(data), simplify_cells=True)
    except NotImplementedError as error:
        raise ValueError("it is in MATLAB's format 7.3; save it with the option -v7") from error
    cases = [value for value in (variables, *variables.values()) if isinstance(value, dict) and "bus" in value]
    if len(cases) > 1:
        raise ValueError(f"it holds {len(cases)} cases; save only one")
    return _network(cases[0] if cases else {})


def _network(fields: dict[str, Any]) -> Any:
    """A pandapower network whose bus indices are the case's bus numbers."""
    from .standard import network_from_case

    if missing := [name for name in ("baseMVA", *_COLUMNS) if not np.size(fields.get(name, []))]:
        raise ValueError(f"it has no mpc.{missing[0]}; name a MATPOWER case")
    if np.size(fields.get("dcline", [])):
        raise ValueError("it has DC lines (mpc.dcline), which are not converted; replace them with generators")
    case: dict[str, Any] = {"version": "2", "baseMVA": float(np.asarray(fields["baseMVA"]).item())}
    for name, columns in _COLUMNS.items():
        case[name] = np.array(fields[name], dtype=float, ndmin=2)[:, :columns]
        if case[name].shape[1] < columns or np.isnan(case[name]).any():
            raise ValueError(f"mpc.{name} needs numbers in each of its first {columns} columns")
    numbers = case["bus"][:, BUS_I]
    if len(set(numbers)) < len(numbers):
        raise ValueError("mpc.bus lists a bus number twice; give each bus its own")
    if unknown := {*case["gen"][:, GEN_BUS], *case["branch"][:, [F_BUS, T_BUS]].ravel()} - set(numbers):
        raise ValueError(f"mpc.gen or mpc.branch names {listing('bus', unknown)}, which mpc.bus lacks")
    if not np.isin(numbers[case["bus"][:, BUS_TYPE] == REF], case["gen"][:, GEN_BUS]).any():
        raise ValueError("it has no source; give a bus type 3 and a generator")
    _mark_transformers(case)
    _order_generators(case, np.array(fields.get("gencost", []), dtype=float, ndmin=2))
    net = network_from_case(case)
    names = [str(name).strip() for name in np.ravel(fields.get("bus_name", []))]
    net.bus["name"] = names if len(names) == len(numbers) else [str(int(number)) for number in numbers]
    return net


def _mark_transformers(case: dict[str, Any]) -> None:
    """pandapower's converter drops the rating of a branch between voltage levels, unless it has a tap."""
    branch, level_kv = case["branch"], dict(case["bus"][:, [BUS_I, BASE_KV]])
    between = np.array([level_kv[start] != level_kv[end] for start, end in branch[:, [F_BUS, T_BUS]]])
    untapped = np.isin(branch[:, TAP], (0, 1))
    branch[between & untapped & (branch[:, RATE_A] > 0), TAP] = 1 + 1e-12
    resistive = (between | ~untapped) & (branch[:, BR_X] == 0)
    branch[resistive, BR_X] = NEGLIGIBLE_X_OVER_R * branch[resistive, BR_R]


def _order_generators(case: dict[str, Any], costs: FloatArray) -> None:
    """The converter lets the first generator at a bus hold its voltage, so one in service must come first."""
    buses, working = case["gen"][:, GEN_BUS], case["gen"][:, GEN_STATUS] > 0
    order = np.argsort(~working & np.isin(buses, buses[working]), kind="stable")
    case["gen"] = case["gen"][order]
    if costs.size and len(costs) in (len(order), 2 * len(order)):  # a second block prices reactive power
        case["gencost"] = np.vstack([block[order] for block in np.split(costs, len(costs) // len(order))])
