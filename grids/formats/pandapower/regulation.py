"""Which transformers and shunts of a pandapower network regulate a voltage, and within what band."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from ....core.wording import listing
from .controllers import StoredController, stored_controllers
from .tables import column

# Each way from a set-point. Near the end of its range a tap moves the voltage by up to 1.25 of its nominal step, and
# a band narrower than that would hunt.
HALF_BAND_TAPS = 0.75
_SIDES = {"trafo": ("hv", "lv"), "trafo3w": ("hv", "mv", "lv")}
_TABLES = {"trafo": "trafo", "2W": "trafo", "trafo3w": "trafo3w", "3W": "trafo3w"}
_TAP_CONTROLLERS = ("DiscreteTapControl", "ContinuousTapControl")
_SHUNT_CONTROLLER = "DiscreteShuntController"
_MOST_POSITIONS = 201


@dataclass(frozen=True)
class Regulator:
    """It moves one position at a time while the voltage at `bus`, or the mean of its phases, is outside the band."""

    table: str  # "trafo", "trafo3w" or "shunt"
    row: int
    bus: int
    lower_pu: float
    upper_pu: float
    lowest: int
    highest: int
    first: int
    step_pu: float  # about what a position up adds; only its sign is known for a shunt
    level: float = 0.0  # while a lower level moves, the higher ones wait
    name: str = ""

    @property
    def column(self) -> str:
        return "step" if self.table == "shunt" else "tap_pos"

    def move(self, position: int, vm_pu: float) -> int:
        wanted = int(vm_pu < self.lower_pu) - int(vm_pu > self.upper_pu)
        return min(max(position + (wanted if self.step_pu > 0 else -wanted), self.lowest), self.highest) - position


class _HeldError(Exception):
    """Why an element stays where it is."""


def find_regulators(net: Any, supplied: frozenset[int]) -> tuple[tuple[Regulator, ...], list[str]]:
    """The elements that act, and notes on all others. `net` gets their names, and whole first positions."""
    found: dict[tuple[str, int], Regulator] = {}
    remarks: dict[tuple[str, str], list[int]] = {}  # the rows of a table of which something is said
    claimed: set[tuple[str, int]] = set()

    def remark(text: str, table: str, row: int) -> None:
        remarks.setdefault((text, table), []).append(row)

    for controller in stored_controllers(net):
        try:
            for place, (table, row) in enumerate(_elements(net, controller)):
                claimed.add((table, row))
                try:
                    if (table, row) in found and controller.in_service:
                        remark("Not running, as an earlier one has its element", "controller", controller.number)
                        continue
                    found[table, row] = _controlled(net, supplied, controller, table, row, place)
                except _HeldError as why:
                    remark(f"Held where it is, {why}", table, row)
                    continue
                if controller.kind == "ContinuousTapControl":
                    remark(f"Moved in whole taps, to within {HALF_BAND_TAPS} of a tap of vm_set_pu", table, row)
        except _HeldError as why:
            remark(f"Not running, {why}", "controller", controller.number)
    for table, row, side, target_pu in _flagged(net):
        if (table, row) not in claimed:
            try:
                found[table, row] = _tap_changer(net, supplied, table, row, side, target_pu, target_pu, widen=True)
            except _HeldError as why:
                remark(f"Held where it is, {why}", table, row)
                continue
            band = f"keep the {side} side within {HALF_BAND_TAPS} of a tap of {target_pu:g} pu"
            remark(f"On-load tap changers without a controller {band}", table, row)

    regulators = _named(net, list(found.values()))
    for one in regulators:
        for text in _prepare(net, one):
            remark(text, one.table, one.row)
    notes = [f"{text}: {listing(table, rows)}." for (text, table), rows in remarks.items()]
    if len({one.level for one in regulators}) > 1:
        notes.append("Controllers of a lower level act first and, unlike in pandapower, again after a higher one has.")
    if not regulators:
        notes.append(
            "grid.controls is true, but nothing in the network can act. Give a transformer a DiscreteTapControl, "
            "or set its oltc to True, and save the network again."
        )
    return regulators, notes


def _elements(net: Any, controller: StoredController) -> list[tuple[str, int]]:
    if controller.kind not in (*_TAP_CONTROLLERS, _SHUNT_CONTROLLER):
        raise _HeldError(f"as gridlag has no rule for its kind ({controller.kind})")
    stated = str(controller.settings.get("table", "trafo"))
    table, rows = "shunt" if controller.kind == _SHUNT_CONTROLLER else _TABLES.get(stated), controller.values("rows")
    if table is None or not set(rows) <= set(net[table].index):
        raise _HeldError("as it names no element of the network")
    return [(table, int(row)) for row in rows]


def _controlled(
    net: Any, supplied: frozenset[int], controller: StoredController, table: str, row: int, place: int
) -> Regulator:
    def setting(key: str) -> float:
        values = controller.values(key)
        return values[0] if len(values) == 1 else values[place] if place < len(values) else np.nan

    if not controller.in_service:
        raise _HeldError("as its controller is out of service")
    if controller.kind == "DiscreteTapControl":
        lower_pu, upper_pu = setting("vm_lower_pu"), setting("vm_upper_pu")
    else:
        lower_pu, upper_pu = (setting("vm_set_pu") + sign * setting("tol") for sign in (-1, 1))
    if table != "shunt":
        side, widen = str(controller.settings.get("side", "lv")), controller.kind == "ContinuousTapControl"
        one = _tap_changer(net, supplied, table, row, side, lower_pu, upper_pu, widen=widen)
    elif setting("increment") != 1 or setting("reset_at_init") == 1:
        raise _HeldError("as its controller needs increment = 1 and reset_at_init = False")
    else:
        one = _capacitor(net, supplied, row, setting("controlled_bus"), lower_pu, upper_pu)
    return replace(one, level=controller.level)


def _flagged(net: Any) -> Iterator[tuple[str, int, str, float]]:
    """On-load tap changers by pandapower's flag or SimBench's, each with its regulated side and set-point."""
    for name in _SIDES:
        table = net[name]
        targets = column(table, "autoTapSetp")
        targets = np.where(targets > 0, targets, column(table, "tap_set_vm_pu", 1.0))
        for place in np.flatnonzero((column(table, "oltc") > 0) | (column(table, "autoTap") > 0)):
            side = table.iloc[place].get("autoTapSide")
            yield name, int(table.index[place]), side.lower() if isinstance(side, str) else "lv", float(targets[place])


def _numbers(net: Any, table: str, row: int, *keys: str) -> list[float]:
    return [float(column(net[table].loc[[row]], key)[0]) for key in keys]


def _tap_changer(
    net: Any, supplied: frozenset[int], table: str, row: int, side: str, lower: float, upper: float, *, widen: bool
) -> Regulator:
    trafo = net[table].loc[row]
    if side not in _SIDES[table] or str(trafo.get("tap_side")) not in _SIDES[table]:
        raise _HeldError(f"as tap_side and the regulated side must each be {' or '.join(_SIDES[table])}")
    switches = net.switch[(net.switch.et == ("t" if table == "trafo" else "t3")) & (net.switch.element == row)]
    live = {int(trafo[f"{end}_bus"]) for end in _SIDES[table]} & supplied
    live -= set(switches.bus[~switches.closed.astype(bool)])
    if not trafo["in_service"] or len(live) < 2 or (bus := int(trafo[f"{side}_bus"])) not in live:
        raise _HeldError("being out of service or switched off")
    keys = "tap_min", "tap_max", "tap_neutral", "tap_pos", "tap_step_percent", "tap_step_degree"
    lowest, highest, neutral, position, percent, degree = _numbers(net, table, row, *keys)
    if str(trafo.get("tap_changer_type")) == "Ideal":
        raise _HeldError("as an Ideal tap changer only shifts the phase")
    if not (np.isfinite([neutral, percent]).all() and percent and 1 <= highest - lowest < _MOST_POSITIONS):
        raise _HeldError("for want of a usable tap_min, tap_max, tap_neutral or tap_step_percent")
    # The direction is that of pandapower's controllers.
    step_pu = percent / 100 * (1 if (trafo["tap_side"] == "hv") == (side == "hv") else -1)
    step_pu *= -1 if np.cos(np.deg2rad(degree)) < 0 else 1
    if widen:
        more = max(HALF_BAND_TAPS * abs(step_pu) - (upper - lower) / 2, 0)
        lower, upper = lower - more, upper + more
    ends = int(np.ceil(lowest)), int(np.floor(highest))
    first = int(np.clip(np.rint(position if np.isfinite(position) else neutral), *ends))
    return _checked(net, Regulator(table, row, bus, lower, upper, *ends, first, step_pu))


def _capacitor(net: Any, supplied: frozenset[int], row: int, bus: float, lower: float, upper: float) -> Regulator:
    shunt = net.shunt.loc[row]
    q_mvar, step, most, tabulated = _numbers(net, "shunt", row, "q_mvar", "step", "max_step", "step_dependency_table")
    if not shunt["in_service"] or not {shunt["bus"], bus} <= supplied:
        raise _HeldError("being out of service or switched off")
    if not (q_mvar < 0 and 1 <= most < _MOST_POSITIONS and np.isfinite(step)) or tabulated > 0:
        raise _HeldError("as only a capacitor with equal steps up to a max_step can be switched")
    first = int(np.clip(np.rint(step), 0, int(most)))
    return _checked(net, Regulator("shunt", row, int(bus), lower, upper, 0, int(most), first, 1.0))


def _checked(net: Any, regulator: Regulator) -> Regulator:
    if not 0 < regulator.lower_pu < regulator.upper_pu < np.inf:
        raise _HeldError("for want of a voltage band whose lower limit is below its upper one")
    if regulator.bus in set(net.ext_grid.bus[net.ext_grid.in_service.astype(bool)]):
        raise _HeldError("as an ext_grid holds the voltage that it would regulate")
    return regulator


def _named(net: Any, regulators: list[Regulator]) -> tuple[Regulator, ...]:
    """Each has its own name, unless another transformer or shunt has that too, or has it as its table and row."""
    own = {
        (table, row): "" if pd.isna(name) else str(name).strip()
        for table in (*_SIDES, "shunt")
        for row, name in net[table]["name"].items()
    }
    uses = Counter([*own.values(), *(f"{table} {row}" for table, row in own), ""])
    names = {key: name if name and uses[name] == 1 else f"{key[0]} {key[1]}" for key, name in own.items()}
    return tuple(replace(one, name=names[one.table, one.row]) for one in regulators)


def _prepare(net: Any, one: Regulator) -> Iterator[str]:
    """Make the network agree with a regulator, and say what that changes."""
    table = net[one.table]
    if "control_name" not in table:
        table["control_name"] = None
    table.loc[one.row, "control_name"] = one.name
    table[one.column] = column(table, one.column)
    if abs(table.at[one.row, one.column] - one.first) > 0:
        yield "Started from the nearest whole position within its range"
    table.at[one.row, one.column] = one.first
    if one.table != "shunt" and not _numbers(net, one.table, one.row, "tap_dependency_table")[0] > 0:
        kinds = table.get("tap_changer_type", pd.Series(None, table.index)).astype(object)
        if str(kinds[one.row]) not in ("Ratio", "Symmetrical"):
            table["tap_changer_type"] = kinds.mask(table.index == one.row, "Ratio")
            yield "Given the tap_changer_type Ratio, since pandapower ignores the taps of a transformer without one"
