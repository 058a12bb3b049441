"""RegControls and CapControls as switched elements with their rules."""

from collections import Counter
from typing import Any, Literal

import numpy as np

from ....core.arrays import ComplexArray, IntArray
from ...controls import CapacitorRule, Controls, Pick, Probe, Switched, TapRule
from .records import Element, Positions
from .wires import Wires


class _BeyondRulesError(Exception):
    """A setting that the compiled rules do not have, so that OpenDSS must move the element."""


def controls_of(wires: Wires) -> tuple[Controls, list[str]]:
    """The switched elements, and those of their controls that only OpenDSS can run, each with the reason."""
    survey, elements, unmodelled = wires.survey, [], []
    supplied = [one for one in survey.positions if (wires.junction[survey.elements[one.element].nodes] >= 0).any()]
    rules = _Rules(wires, supplied)
    first_terminal = np.cumsum([0, *(len(conductors) for _, conductors, _ in wires.rated)])
    rated_from = {one.name: int(first) for (one, _, _), first in zip(wires.rated, first_terminal, strict=False)}
    for one in supplied:
        element, control = survey.elements[one.element], survey.elements[one.control]
        is_tap = element.kind == "transformer"
        rule: TapRule | CapacitorRule | None = None
        try:
            rule = rules.tap(one, element, control.settings) if is_tap else rules.capacitor(element, control.settings)
        except _BeyondRulesError as reason:
            unmodelled.append(f"{one.control} ({reason})")
        table = np.array([wires.scaled(element, siemens) for siemens in one.siemens])
        junctions, amps = wires.to_pu(element.nodes, table)
        conductors, rated_amps = wires.rated_terminals(element)
        nodes = element.nodes[list(element.terminal(int(control.settings["winding"]) if is_tap else 1))]
        elements.append(
            Switched(
                name=control.short_name if is_tap else element.short_name,
                kind="tap" if is_tap else "capacitor",
                bus=survey.buses[survey.node_bus[nodes.max()]],
                junctions=junctions,
                lowest=one.lowest,
                first=one.first,
                admittance=wires.to_pu(element.nodes, amps.transpose(0, 2, 1))[1].transpose(0, 2, 1) * 1e-6,
                terminals=rated_from.get(element.name, 0) + np.arange(len(conductors)),
                current=amps[:, conductors] / rated_amps[:, None],
                rule=rule,
            )
        )
    return Controls(tuple(elements)), unmodelled


class _Rules:
    def __init__(self, wires: Wires, positions: list[Positions]) -> None:
        self._wires, self._positions = wires, positions
        self._number = {one.element: number for number, one in enumerate(positions)}
        controls = (one.settings for one in wires.survey.elements.values() if one.kind in ("regcontrol", "capcontrol"))
        self._controls = Counter(
            f"capacitor.{s['capacitor']}" if "capacitor" in s else f"transformer.{s['transformer']}" for s in controls
        )

    def table(self, element: Element) -> ComplexArray:
        """(position, conductor, conductor) siemens; one position if the element is not switched."""
        if element.name not in self._number:
            return self._wires.scaled(element)[None]
        return np.array([self._wires.scaled(element, y) for y in self._positions[self._number[element.name]].siemens])

    def _volts(self, nodes: IntArray, pairs: list[tuple[int, int | None]], ratio: float) -> Probe:
        """From each pair's first conductor to its second, or to ground."""
        unit = np.eye(len(nodes), dtype=complex)
        rows = np.array([unit[one] - (0 if other is None else unit[other]) for one, other in pairs]) / ratio
        return Probe(*self._wires.to_pu(nodes, rows[None]))

    def _amps(self, element: Element, conductors: list[int], factor: complex) -> Probe:
        if element.siemens is None or element.kind == "vsource":
            raise _BeyondRulesError(f"it watches {element.name}")
        junctions, rows = self._wires.to_pu(element.nodes, self.table(element)[:, conductors] * factor)
        return Probe(junctions, rows, self._number.get(element.name, -1))

    def tap(self, positions: Positions, transformer: Element, settings: dict[str, Any]) -> TapRule:
        number, tapped = int(settings["winding"]), int(settings["tapwinding"])
        winding, tap_pu = (
            transformer.settings["windings"][number - 1],
            transformer.settings["windings"][tapped - 1]["tap_pu"],
        )
        for applies, reason in (
            ("yes" in (settings["reversible"], settings["cogen"]), "it is reversible"),
            (settings["inversetime"] == "yes", "its delay is inverse"),
            (settings["ldc_z"] != 0, "it has LDC_Z"),
            (
                settings["bus"] and (settings["vlimit"] > 0 or winding["delta"]),
                "its remote bus has a Vlimit or a delta",
            ),
            (self._controls[transformer.name] > 1, "its transformer has several"),
            (not np.allclose(np.diff(positions.values), tap_pu, rtol=1e-4), "its tap stands between two positions"),
        ):
            if applies:
                raise _BeyondRulesError(reason)
        phases, pick = _phases(settings["ptphase"], transformer.phases)
        ends, compensation = transformer.terminal(number), None
        if settings["bus"]:
            voltage = self._volts(self._remote(settings["bus"], phases), [(0, None)], settings["remoteptratio"])
        else:
            pairs = [(ends[phase], _other_end(ends, phase, winding["delta"], settings)) for phase in phases]
            voltage = self._volts(transformer.nodes, [*pairs], settings["ptratio"])
            if drop := complex(settings["r"], settings["x"]):
                compensation = self._amps(transformer, [one for one, _ in pairs], drop / settings["ctprim"])
        base_v = 1e3 * winding["kv"] / (np.sqrt(3) if transformer.phases > 1 and not winding["delta"] else 1)
        return TapRule(
            voltage=voltage,
            target=settings["vreg"],
            band=settings["band"],
            per_tap=tap_pu * base_v / settings["ptratio"] * (1 if tapped == number else -1),
            compensation=compensation,
            pick=pick,
            limit=settings["vlimit"] or np.inf,
            most_taps=int(settings["maxtapchange"]),
            delay_s=settings["delay"],
            tap_pu=tap_pu,
        )

    def _remote(self, name: str, phases: list[int]) -> IntArray:
        """OpenDSS joins a RegControl to one conductor of a remote bus, the first that it names."""
        survey, (bus, number, *_) = self._wires.survey, [*name.split("."), "1"]
        at = survey.node_bus == (survey.buses.index(bus) if bus in survey.buses else -1)
        node = np.flatnonzero(at & (survey.node_number == int(number)))
        if phases[0] or not len(node) or self._wires.junction[node[0]] < 0:
            raise _BeyondRulesError(f"its PTPhase is not 1, or its remote bus {name} has no supply")
        return node

    def capacitor(self, capacitor: Element, settings: dict[str, Any]) -> CapacitorRule:
        watched, override = self._wires.survey.elements.get(settings["element"]), settings["voltoverride"] == "yes"
        quantities: dict[str, Literal["voltage", "current", "kvar"]] = {
            "voltage": "voltage",
            "current": "current",
            "kvar": "kvar",
        }
        if (quantity := quantities.get(settings["type"])) is None:
            raise _BeyondRulesError(f"its type is {settings['type']}")
        if (
            watched is None
            or not len(watched.nodes)
            or self._controls[capacitor.name] > 1
            or (override and settings["vbus"])
        ):
            raise _BeyondRulesError("it watches another bus or a control, or its capacitor has several")
        ends = watched.terminal(int(settings["terminal"]))

        def chosen(key: str) -> tuple[list[int], Pick]:
            phases, pick = _phases(settings[key], watched.phases)
            if watched.phases != capacitor.phases and (len(phases) > 1 or capacitor.settings["conn"] == "delta"):
                raise _BeyondRulesError("it watches other phases than it switches")
            return phases, pick

        def voltmeter() -> tuple[Probe, Pick]:
            phases, pick = chosen("ptphase")
            between = capacitor.settings["conn"] == "delta" and settings["ptphase"].isdecimal()
            pairs = [(ends[phase], ends[(phase + 1) % watched.phases] if between else None) for phase in phases]
            return self._volts(watched.nodes, pairs, settings["ptratio"]), pick

        pick: Pick = "mean"
        terminal_kv = None
        if quantity == "voltage":
            sensor, pick = voltmeter()
        elif quantity == "current":
            phases, pick = chosen("ctphase")
            sensor = self._amps(watched, [ends[phase] for phase in phases], 1 / settings["ctratio"])
        else:
            sensor = self._amps(watched, list(ends), 1.0)
            terminal_kv = self._volts(watched.nodes, [(conductor, None) for conductor in ends], 1e3)
        guard, guard_pick = voltmeter() if override and quantity != "voltage" else (None, pick)
        return CapacitorRule(
            quantity=quantity,
            sensor=sensor,
            on=settings["onsetting"],
            off=settings["offsetting"],
            pick=pick,
            terminal_kv=terminal_kv,
            override=guard,
            override_pick=guard_pick,
            override_band=(settings["vmin"], settings["vmax"]),
            on_delay_s=settings["delay"],
            off_delay_s=settings["delayoff"],
            dead_time_s=settings["deadtime"],
        )


def _phases(word: str, count: int) -> tuple[list[int], Pick]:
    """The phases, from 0, that a PTPhase or CTPhase names, and how to choose among them."""
    if word.isdecimal():
        return [int(word) - 1 if 0 < int(word) <= count else 0], "mean"
    return list(range(count)), "max" if word == "max" else "min" if word == "min" else "mean"


def _other_end(ends: range, phase: int, delta: bool, settings: dict[str, Any]) -> int:
    """Where a phase's winding ends. In a delta that depends on the vector group, so OpenDSS's voltages tell."""
    if not delta or len(ends) == 2:
        return ends[-1]
    volts = settings["conductor_volts"]
    return ends[int(np.abs(volts[ends[phase]] - volts[list(ends)] - settings["winding_volts"][phase]).argmin())]
