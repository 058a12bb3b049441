"""A pandapower network split into its wires, and the loads, generators and batteries that a run drives."""

import re
from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ....core.arrays import FloatArray
from ....core.wording import listing
from ...feeder import Devices, Feeder, FeederOptions, OwnStorage
from ...nodes import Connection
from ...sources import names_a_file
from .circuit import BalancedCircuit, supplied_buses
from .sources import NetworkSource, read_network

_DRIVEN = ("load", "sgen", "storage", "motor", "asymmetric_load", "asymmetric_sgen")
_UNUSED = ("controller", "protection", "output_writer", "measurement", "poly_cost", "pwl_cost", "group")
_VOLTAGE_SHARES = ("const_z_p_percent", "const_i_p_percent", "const_z_q_percent", "const_i_q_percent")


def read_pandapower(spec: str, options: FeederOptions) -> Feeder:
    source = read_network(spec)
    if options.source_vm_pu is not None:
        source.net.ext_grid["vm_pu"] = options.source_vm_pu
        source.net.gen.loc[source.net.gen.slack.astype(bool), "vm_pu"] = options.source_vm_pu
    for table in ("line", "trafo", "trafo3w") if options.max_loading_percent is not None else ():
        source.net[table]["max_loading_percent"] = options.max_loading_percent
    return replace(split_network(source), files=(Path(spec),) if names_a_file(spec) else ())


def split_network(source: NetworkSource) -> Feeder:
    """Take the devices out of `source.net`, which becomes the feeder's network. The notes say what is left out."""
    net, notes = source.net, list(source.notes)
    supplied = supplied_buses(net)
    if dead := sorted(set(net.bus.index) - supplied):
        notes.append(f"Out of service or cut off from every source, and so without voltage: {listing('bus', dead)}.")
    tables = {name: _working(net, name, supplied, notes) for name in _DRIVEN}
    storage, fixed_storage = _batteries(tables["storage"], notes)

    own_profiles = source.simbench_scenario is not None
    load, sgen = tables["load"], tables["sgen"]
    load["profile"] = (
        load["profile"].fillna("constant") if own_profiles else np.where(load.p_mw > 0, "customers", "constant")
    )
    technologies = [_technology(row) for row in sgen.to_dict("records")]
    sgen["profile"] = sgen["profile"].fillna("constant") if own_profiles else technologies
    loads = [load, _motors(tables["motor"]), _balanced(tables["asymmetric_load"], "customers"), fixed_storage]
    generators = [sgen, _balanced(tables["asymmetric_sgen"], "constant")]
    notes += _conversions(net, tables)
    counts = {name: len(net[name]) for name in ("line", "trafo", "ext_grid", "load", "sgen", "gen", "storage")}
    shares = np.array([np.concatenate([_column(table, key, 0) for table in loads]) for key in _VOLTAGE_SHARES]) / 100
    _strip(net)
    return Feeder(
        circuit=BalancedCircuit(net),
        loads=_devices(loads),
        generators=_devices(generators),
        storage=storage,
        notes=tuple(notes),
        checksum=source.checksum,
        counts=counts,
        stated_flow=source.stated_flow,
        voltage_shares=shares if shares.any() else None,
        simbench_scenario=source.simbench_scenario,
    )


def _column(table: pd.DataFrame, name: str, default: float = np.nan) -> FloatArray:
    """A column of numbers that may be absent or have gaps."""
    values = pd.to_numeric(table[name], errors="coerce") if name in table else np.full(len(table), np.nan)
    numbers = np.asarray(values, dtype=float)
    return np.where(np.isnan(numbers), default, numbers)


def _working(net: Any, name: str, supplied: frozenset[int], notes: list[str]) -> pd.DataFrame:
    table = net[name]
    on, reached = table.in_service.astype(bool), table.bus.isin(supplied)
    for left_out, why in ((~on, "out of service"), (on & ~reached, "at a bus without supply")):
        if left_out.any():
            notes.append(f"Left out, being {why}: {listing(name, table.index[left_out])}.")
    return table[on & reached].copy()


def _technology(generator: dict[str, object]) -> str:
    for label in (str(generator.get(key)).lower() for key in ("type", "name")):
        if re.search(r"(?<![a-z])pv|solar|photovolt", label):
            return "solar"
        if re.search(r"wind|(?<![a-z])(wp|wt|wka|wea)(?![a-z])", label):
            return "wind"
    return "constant"


def _motors(motor: pd.DataFrame) -> pd.DataFrame:
    p_mw = _column(motor, "pn_mech_mw") * _column(motor, "loading_percent") / _column(motor, "efficiency_percent")
    return motor.assign(p_mw=p_mw, q_mvar=p_mw * np.tan(np.arccos(_column(motor, "cos_phi"))), profile="constant")


def _balanced(table: pd.DataFrame, profile: str) -> pd.DataFrame:
    p_mw, q_mvar = (sum(_column(table, key.format(phase), 0) for phase in "abc") for key in ("p_{}_mw", "q_{}_mvar"))
    return table.assign(p_mw=p_mw, q_mvar=q_mvar, profile=np.where(np.greater(p_mw, 0), profile, "constant"))


def _batteries(storage: pd.DataFrame, notes: list[str]) -> tuple[OwnStorage, pd.DataFrame]:
    """The storage that can be controlled, and that which states no capacity and so stays a constant load."""
    top_mwh, floor_mwh = _column(storage, "max_e_mwh", 0), _column(storage, "min_e_mwh", 0)
    max_p_mw = np.full(len(storage), np.nan)
    stated = np.fmin(
        *(np.where(v > 0, v, np.nan) for v in (_column(storage, "max_p_mw"), -_column(storage, "min_p_mw")))
    )
    for rating in (stated, _column(storage, "sn_mva"), np.abs(_column(storage, "p_mw"))):
        max_p_mw = np.where(np.isnan(max_p_mw) & (rating > 0), rating, max_p_mw)
    capacity_mwh = top_mwh - floor_mwh
    initial_mwh = np.clip(_column(storage, "soc_percent") / 100 * top_mwh - floor_mwh, 0, capacity_mwh)
    sized = (capacity_mwh > 0) & np.isfinite(capacity_mwh)
    if not sized.all():
        notes.append(f"Held at constant power, for want of a capacity: {listing('storage', storage.index[~sized])}.")
    sizes, unstated = (capacity_mwh[sized], max_p_mw[sized], initial_mwh[sized]), np.full(sized.sum(), np.nan)
    batteries = OwnStorage(tuple(Connection(int(bus)) for bus in storage.bus[sized]), *sizes, unstated, unstated)
    return batteries, storage[~sized].assign(profile="constant")


def _conversions(net: Any, tables: dict[str, pd.DataFrame]) -> Iterable[str]:
    if len(tables["motor"]):
        yield f"Taken as constant loads: {listing('motor', tables['motor'].index)}."
    for name in ("asymmetric_load", "asymmetric_sgen"):
        if len(tables[name]):
            yield f"Spread evenly over the three phases: {listing(name, tables[name].index)}."
    for name in ("load", "sgen"):
        if len(off := tables[name].index[_column(tables[name], "scaling", 1) == 0]):
            yield f"Without power, because the network scales them by 0: {listing(name, off)}."
    for name in ("gen", "ward", "xward", "dcline"):
        if net[name].in_service.any():
            yield f"Held at their set-points throughout: {listing(name, net[name].index[net[name].in_service])}."
    if len(net.controller):
        yield f"The network's {len(net.controller)} pandapower controllers do not run; taps stay where they are."


def _devices(tables: list[pd.DataFrame]) -> Devices:
    def scaled(name: str) -> FloatArray:
        return np.concatenate([_column(table, name, 0) * _column(table, "scaling", 1) for table in tables])

    return Devices(
        connections=tuple(Connection(int(bus)) for table in tables for bus in table.bus),
        p_mw=scaled("p_mw"),
        q_mvar=scaled("q_mvar"),
        names=tuple(str(name) for table in tables for name in table["name"]),
        profiles=tuple(str(name) for table in tables for name in table["profile"]),
        shapes=(None,) * sum(map(len, tables)),
    )


def _strip(net: Any) -> None:
    """Empty the tables of devices, of what refers to them, and of old results."""
    for name, table in list(net.items()):
        if isinstance(table, pd.DataFrame) and (name in _DRIVEN + _UNUSED or name.startswith("res_")):
            net[name] = table.iloc[:0].copy()
    for name in ("profiles", "loadcases"):
        net.pop(name, None)
