"""What each position of a regulator does to the wires, tabulated from pandapower's own branch model."""

import copy
from collections.abc import Sequence

import numpy as np

from ....core.arrays import ComplexArray, IntArray
from ...controls import CapacitorRule, Controls, Probe, Switched, TapRule
from .conversion import Conversion
from .regulation import Regulator
from .tables import column

_DELAY_S = 15.0  # of the lowest level; delays only order the moves within a step


def tabulate(conversion: Conversion, regulators: Sequence[Regulator]) -> Controls:
    levels = sorted({one.level for one in regulators})
    taps, elements = _tap_tables(conversion, [one for one in regulators if one.table != "shunt"]), []
    for one in regulators:
        probe = Probe(conversion.junctions_at(one.bus), np.eye(conversion.phases, dtype=complex)[None])
        delay_s = _DELAY_S * (1 + levels.index(one.level))
        if one.table == "shunt":
            elements.append(_capacitor_bank(conversion, one, probe, delay_s))
        else:
            elements.append(_transformer(conversion, one, *taps[one], probe, delay_s))
    return Controls(tuple(elements))


def _tap_tables(conversion: Conversion, taps: list[Regulator]) -> dict[Regulator, tuple[IntArray, ComplexArray]]:
    """Each one's branches, and their admittances (position, case, branch, end, end). All move at once, for speed."""
    if not taps:
        return {}
    branches = [conversion.branches_of(one.table, one.row) for one in taps]
    net, found = copy.copy(conversion.net), []
    net["trafo"], net["trafo3w"] = net.trafo.copy(), net.trafo3w.copy()
    for up in range(max(one.highest - one.lowest for one in taps) + 1):
        for one in taps:
            net[one.table].at[one.row, "tap_pos"] = min(one.lowest + up, one.highest)
        found.append(conversion.branch_admittances(net, np.concatenate(branches)))
    tables = np.split(np.array(found), np.cumsum([len(rows) for rows in branches])[:-1], axis=2)
    return {
        one: (rows, table[: one.highest - one.lowest + 1])
        for one, rows, table in zip(taps, branches, tables, strict=True)
    }


def _transformer(
    conversion: Conversion, one: Regulator, branches: IntArray, table: ComplexArray, probe: Probe, delay_s: float
) -> Switched:
    ends, buses = conversion.rated_ends, np.unique(conversion.branch_buses[branches])
    joined = conversion.branch_buses[branches][..., None] == buses  # (branch, end, bus)
    into = np.einsum("pcbef,bfk->pcbek", table, joined)
    rated = np.flatnonzero(np.isin(ends.branch, branches))
    per_mw = conversion.phases * ends.per_mw[rated, None]
    current = into[:, :, np.searchsorted(branches, ends.branch[rated]), ends.end[rated]] * per_mw
    band = one.upper_pu - one.lower_pu
    # A TapRule stands still within half of `per_tap` of its target, and pandapower's controller only within the band.
    per_tap = float(np.clip(one.step_pu, -band, band))
    return Switched(
        name=one.name,
        kind="tap",
        bus=one.bus,
        junctions=conversion.spread(buses),
        lowest=one.lowest,
        first=one.first,
        admittance=np.array([conversion.in_phases(at) for at in np.einsum("bej,pcbek->pcjk", joined, into)]),
        terminals=conversion.spread(rated),
        current=np.array([conversion.in_phases(at) for at in current]),
        rule=TapRule(probe, one.lower_pu + band / 2, band, per_tap, most_taps=1, delay_s=delay_s),
    )


def _capacitor_bank(conversion: Conversion, one: Regulator, probe: Probe, delay_s: float) -> Switched:
    shunt, phases = conversion.net.shunt.loc[[one.row]], conversion.phases
    bus = int(shunt.bus.iloc[0])
    bus_kv = conversion.net.bus.vn_kv[bus]
    step_mva = (column(shunt, "p_mw") - 1j * column(shunt, "q_mvar")) * (bus_kv / column(shunt, "vn_kv", bus_kv)) ** 2
    return Switched(
        name=one.name,
        kind="capacitor",
        bus=bus,
        junctions=conversion.junctions_at(bus),
        lowest=0,
        first=one.first,
        admittance=np.arange(one.highest + 1)[:, None, None] * step_mva / phases * np.eye(phases),
        terminals=np.zeros(0, dtype=np.int64),
        current=np.zeros((one.highest + 1, 0, phases), dtype=complex),
        rule=CapacitorRule(
            "voltage", probe, one.lower_pu, one.upper_pu, on_delay_s=delay_s, off_delay_s=delay_s, dead_time_s=0.0
        ),
    )
