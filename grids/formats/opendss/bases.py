"""Voltage bases for a circuit that leaves some out. This runs in the child process."""

from typing import Any

import numpy as np

_DEFAULT_KV = [0.208, 0.48, 12.47, 24.9, 34.5, 115, 230]  # what OpenDSS holds if a script sets none
_FAR = 2.5  # a ratio that no mix-up of line and phase voltages explains
_ONE_LEVEL = 0.07  # ratings this close are the same level
# Transformers for a 230/400 V network (IEC 60038) are rated at up to 433 V, to allow for the drop along it.
_LOW_VOLTAGE_KV = (0.395, 0.44, 0.4)


def missing_bases(dss: Any, notes: list[str], *, suspect: bool) -> list[str]:
    """Give every bus without a base the nearest of the script's levels, or else of its equipment's ratings.

    So too a bus below a transformer whose level the script omits, or it would seem dead, and a bus whose base is
    far off if the script's calculation of them is `suspect`. Returns the commands that do so.
    """
    circuit = dss.ActiveCircuit
    stated = _bases(circuit)
    levels, rated = [float(kv) for kv in circuit.Settings.VoltageBases], _rated_levels(circuit)
    unset = len(levels) == len(_DEFAULT_KV) and np.allclose(levels, _DEFAULT_KV)
    known = {kv * np.sqrt(3) for kv in stated.values() if kv} | set([] if unset else levels)
    omitted = [kv for kv in rated if not any(1 / _FAR < kv / level < _FAR for level in known)]
    if all(stated.values()) and not (omitted or suspect):
        return []
    levels = rated if unset else levels + omitted
    if omitted and not unset:
        text = ", ".join(f"{kv:g}" for kv in omitted)
        notes.append(f"VoltageBases has nothing near {text} kV, at which transformers are rated; that is added.")
    if unset:
        text = ", ".join(f"{kv:g}" for kv in sorted(levels, reverse=True))
        notes.append(f"The script sets no voltage bases; {text} kV are taken. `Set VoltageBases=[...]` gives others.")
    commands = [f"Set VoltageBases=[{' '.join(map(repr, levels))}]", "CalcVoltageBases"]
    for command in commands:
        dss.Text.Command = command
    for bus, kv in _bases(circuit).items():
        mended = (omitted or suspect) and kv and not 1 / _FAR < stated.get(bus, 0) / kv < _FAR
        if stated.get(bus) and stated[bus] != kv and not mended:
            commands.append(f'SetkVBase bus="{bus}" kVLN={stated[bus]!r}')
            dss.Text.Command = commands[-1]
    return commands


def _bases(circuit: Any) -> dict[str, float]:
    bases = {}
    for number, name in enumerate(circuit.AllBusNames):
        circuit.SetActiveBusi(number)
        bases[name] = float(circuit.ActiveBus.kVBase)
    return bases


def _rated_levels(circuit: Any) -> list[float]:
    """Line-to-line kV: of the sources first, then of three-phase windings, and then of single-phase ones."""
    found = [(0, float(source.BasekV * (np.sqrt(3) if source.Phases == 1 else 1))) for source in circuit.Vsources]
    for transformer in circuit.Transformers:
        single, conductors = circuit.ActiveCktElement.NumPhases == 1, list(circuit.ActiveCktElement.NodeOrder)
        for winding in range(transformer.NumWindings):
            transformer.Wdg = winding + 1
            to_ground = single and not set(conductors[2 * winding : 2 * winding + 2]) <= {1, 2, 3}
            found.append((1 + single, float(f"{transformer.kV * np.sqrt(3):.3g}") if to_ground else transformer.kV))
    levels: list[float] = []
    for _, kv in sorted(found, key=lambda pair: pair[0]):
        kv = _LOW_VOLTAGE_KV[2] if _LOW_VOLTAGE_KV[0] <= kv <= _LOW_VOLTAGE_KV[1] else kv
        if all(abs(kv / level - 1) > _ONE_LEVEL for level in levels):
            levels.append(kv)
    return levels
