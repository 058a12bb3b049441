"""Reading a loaded circuit out of OpenDSS. This runs in the child process, where `dss` is the engine."""

from collections import Counter
from collections.abc import Iterator
from typing import Any

import numpy as np

from ....core.arrays import ComplexArray
from ....core.errors import InputError
from . import properties
from .bases import missing_bases
from .records import Curve, Element, Positions, Survey
from .switching import first_positions, move, solve

DELIVERY = ("line", "transformer", "capacitor", "reactor", "fault", "autotrans", "gictransformer")
POWERED = ("load", "generator", "pvsystem", "storage")
PROTECTION = ("fuse", "recloser", "relay", "swtcontrol")
_OBSERVERS = ("monitor", "energymeter", "sensor")
_WHOLE_MATRIX = 2
_MOST_POINTS = 2_000_000  # of a shape with uneven times, once it is spread evenly


def survey(dss: Any, source_vm_pu: float | None) -> Survey:
    circuit, notes = dss.ActiveCircuit, list[str]()
    controls_on = int(circuit.Solution.ControlMode) >= 0
    if circuit.Settings.CktModel:
        raise InputError(
            "is a positive-sequence equivalent; remove MakePosSeq or CktModel=Positive, and give all phases"
        )
    circuit.Solution.BuildYMatrix(_WHOLE_MATRIX, True)
    amendments = [] if source_vm_pu is None else _hold_sources(dss, source_vm_pu, notes)
    opened = _open_idle_banks(dss)
    amendments += opened + missing_bases(dss, notes, suspect=bool(opened))
    names = [name.lower() for name in circuit.AllElementNames]
    amendments += _disable_open_devices(dss, names)
    working = [name for name in names if _select(circuit, name).Enabled]
    positions = first_positions(dss, working)
    if controls_on and any(name.startswith((*PROTECTION, "storagecontroller")) for name in working):
        amendments += _let_others_act(dss, working, positions, notes)
    converged = solve(dss, acting=False)[0]
    if coarse := not converged and solve(dss, acting=False, coarse=True)[0]:
        notes.append(
            "OpenDSS converges on this circuit only to about 1e-5 pu, as is common where a part has no ground."
        )
    volts = np.array(circuit.YNodeVarray).view(complex) if converged or coarse else None

    elements = {name: _element(dss, name) for name in working if name.partition(".")[0] not in _OBSERVERS}
    buses, place = [name.lower() for name in circuit.AllBusNames], dict[str, int]()
    base_kv, xy = np.zeros(len(buses)), np.full((len(buses), 2), np.nan)
    for number, name in enumerate(buses):
        circuit.SetActiveBusi(number)
        bus, place[name] = circuit.ActiveBus, number
        base_kv[number], xy[number] = bus.kVBase, (bus.x, bus.y) if bus.Coorddefined else np.nan
    nodes = [name.lower().rpartition(".") for name in circuit.YNodeOrder]
    _tabulate(dss, positions)
    return Survey(
        buses=buses,
        base_kv=base_kv,
        xy=xy,
        node_bus=np.array([place[bus] for bus, _, _ in nodes], dtype=np.int64),
        node_number=np.array([int(number) for _, _, number in nodes], dtype=np.int64),
        volts=volts,
        coarse=coarse,
        elements=elements,
        disabled=sorted(set(names) - set(working)),
        positions=positions,
        curves=dict(_curves(dss, elements)),
        controls_on=controls_on,
        admittance_loads=int(circuit.Solution.LoadModel) != 1,
        amendments=amendments,
        notes=notes,
    )


def _hold_sources(dss: Any, vm_pu: float, notes: list[str]) -> list[str]:
    """A source's shape takes the place of its `pu`, and cannot be taken away again. Returns the commands."""
    circuit, held = dss.ActiveCircuit, properties.HELD_SHAPE
    commands = [f"New LoadShape.{held} npts=1 interval=1 mult=[{vm_pu!r}]"]
    for name in circuit.Vsources.AllNames:
        _select(circuit, f"vsource.{name}")
        if properties.READERS["vsource"](dss, name)["inner_shape"]:
            notes.append(f"grid.source_vm_pu replaces the shape of vsource.{name}.")
        commands.append(f"Edit Vsource.{name} pu={vm_pu!r} yearly={held} daily={held}")
    for command in commands:
        dss.Text.Command = command
    return commands


def _select(circuit: Any, name: str) -> Any:
    circuit.SetActiveElement(name)
    return circuit.ActiveCktElement


def _siemens(element: Any) -> ComplexArray:
    values = np.array(element.Yprim).view(complex)
    return values.reshape(-1, round(np.sqrt(len(values)))).T.copy()


def _element(dss: Any, name: str) -> Element:
    element, kind = _select(dss.ActiveCircuit, name), name.partition(".")[0]
    siemens = _siemens(element) if kind in (*DELIVERY, "vsource") else None
    nodes = np.array(element.NodeRef if kind in (*DELIVERY, "vsource", *POWERED) else [], dtype=np.int64) - 1
    phases, terminals = element.NumPhases, element.NumTerminals
    settings = properties.READERS[kind](dss, name.partition(".")[2]) if kind in properties.READERS else {}
    return Element(name, phases, terminals, nodes, siemens, settings)


def _open_conductors(circuit: Any, names: list[str]) -> set[tuple[str, int, int]]:
    found = set()
    for name in names:
        element = _select(circuit, name)
        for terminal in range(1, element.NumTerminals + 1):
            if element.IsOpen(terminal, 0):
                found |= {(name, terminal, n) for n in range(1, element.NumPhases + 1) if element.IsOpen(terminal, n)}
    return found


def _disable_open_devices(dss: Any, names: list[str]) -> list[str]:
    """OpenDSS goes on injecting part of the current of a load that is open. Returns the commands that prevent it."""
    circuit, commands = dss.ActiveCircuit, []
    devices = [name for name in names if name.partition(".")[0] in POWERED and _select(circuit, name).Enabled]
    for name, count in sorted(Counter(name for name, _, _ in _open_conductors(circuit, devices)).items()):
        if count < _select(circuit, name).NumPhases:
            raise InputError(f"{name}: is open on only some of its phases; define it on those that are closed")
        commands.append(f'Disable "{name}"')
        dss.Text.Command = commands[-1]
    return commands


def _open_idle_banks(dss: Any) -> list[str]:
    """The neutral of an ungrounded bank with no step closed makes OpenDSS's matrix singular, unless it is opened."""
    circuit, commands = dss.ActiveCircuit, []
    for bank in circuit.Capacitors:
        element = circuit.ActiveCktElement
        if not any(bank.States) and element.NumTerminals == 2 and element.NodeOrder[-1]:
            commands.append(f'Open "capacitor.{bank.Name}" 1')
    for command in commands:
        dss.Text.Command = command
    return commands


def _let_others_act(dss: Any, working: list[str], positions: list[Positions], notes: list[str]) -> list[str]:
    """Protection and storage controllers act once, at the stated powers. Returns the switching that they did."""
    branches = [name for name in working if name.startswith(("line.", "transformer.", "reactor."))]
    before = _open_conductors(dss.ActiveCircuit, branches)
    if not solve(dss, acting=True)[0]:
        solve(dss, acting=True, coarse=True)
    after = _open_conductors(dss.ActiveCircuit, branches)
    for one in positions:
        move(dss, one, one.first)
    if changed := sorted({name for name, _, _ in before ^ after}):
        notes.append(f"At the stated loads, protection or a SwtControl switches {', '.join(changed[:8])}; it stays so.")
    return [f"{'Open' if one in after else 'Close'} {one[0]} {one[1]} {one[2]}" for one in sorted(before ^ after)]


def _tabulate(dss: Any, positions: list[Positions]) -> None:
    """Fill in each element's admittance at every position. OpenDSS renews them only with its whole matrix."""
    circuit, tables = dss.ActiveCircuit, [{one.first: np.zeros((0, 0), dtype=complex)} for one in positions]
    for group in _one_control_each(positions):
        for index in range(max(len(positions[n].values) for n in group)):
            moved = [n for n in group if index < len(positions[n].values)]
            for n in moved:
                move(dss, positions[n], positions[n].lowest + index)
            circuit.Solution.BuildYMatrix(_WHOLE_MATRIX, False)
            for n in moved:
                tables[n][positions[n].lowest + index] = _siemens(_select(circuit, positions[n].element))
        for n in group:
            move(dss, positions[n], positions[n].first)
    for one, table in zip(positions, tables, strict=True):
        one.siemens.extend(table[position] for position in sorted(table))


def _one_control_each(positions: list[Positions]) -> list[list[int]]:
    """The controls in groups, within which no two move the same element."""
    groups, seen = dict[int, list[int]](), dict[str, int]()
    for number, one in enumerate(positions):
        seen[one.element] = seen.get(one.element, 0) + 1
        groups.setdefault(seen[one.element], []).append(number)
    return list(groups.values())


def _curves(dss: Any, elements: dict[str, Element]) -> Iterator[tuple[str, Curve]]:
    circuit = dss.ActiveCircuit
    for name in {element.settings.get("shape", "") for element in elements.values()} - {""}:
        shapes = circuit.LoadShapes
        shapes.Name = name
        p, q = np.array(shapes.Pmult, dtype=float), np.array(shapes.Qmult, dtype=float)
        has_q = len(q) == len(p) and (len(p) > 1 or q.any())
        hours = None if shapes.SInterval > 0 else np.array(shapes.TimeArray, dtype=float)
        yield f"loadshape.{name}", _even(name, shapes.SInterval, hours, p, q if has_q else None, shapes.UseActual)
    for name in {element.settings.get("temperature_shape", "") for element in elements.values()} - {""}:
        circuit.SetActiveClass("TShape")
        dss.ActiveClass.Name = name
        read = circuit.ActiveDSSElement.Properties
        degrees, interval_s = np.array(properties.numbers(read("Temp").Val)), float(read("SInterval").Val)
        hours = None if interval_s > 0 else np.array(properties.numbers(read("Hour").Val))
        yield f"tshape.{name}", _even(name, interval_s, hours, degrees, None, False)


def _even(name: str, interval_s: float, hours: Any, first: Any, second: Any, actual: bool) -> Curve:
    """OpenDSS interpolates between uneven times; a point of ours is the value at the end of its interval."""
    if not len(first) or not np.isfinite(first).all() or (hours is not None and len(hours) != len(first)):
        raise InputError(f"shape {name} has no points, or some that are not numbers; mend it")
    if hours is None:
        return Curve(interval_s, first, second, actual)
    if (np.diff(hours) < 0).any() or not 0 < hours[-1] * 60 < _MOST_POINTS:
        raise InputError(f"the hours of shape {name} do not ascend, or span years; mend them")
    at = np.arange(1, round(hours[-1] * 60) + 1) / 60
    return Curve(60.0, np.interp(at, hours, first), None if second is None else np.interp(at, hours, second), actual)
