"""From an OpenDSS script to a feeder, with the proof that gridlag's model of it gives OpenDSS's voltages."""

import re
from collections import Counter
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np

from ....core.errors import InputError
from ....core.wording import listing, spans
from ...feeder import Feeder, FeederOptions
from ...flow.phases import PhaseFlow
from ...sources import names_a_file
from .circuit import OpenDssCircuit
from .devices import can_store, devices_of, storage_of
from .engine import Engine
from .ieee.writing import CREDITS, ieee_script
from .script import Script, read_script, script_of
from .survey import PROTECTION, survey

_AGREEMENT_PU = 5e-7
_PLAUSIBLE_PU = (0.75, 1.3)


def read_opendss(spec: str, options: FeederOptions) -> Feeder:
    if options.phases == 1:
        raise InputError(f"{spec}: an OpenDSS circuit is always solved by phase; leave grid.phases out")
    if names_a_file(spec):
        return feeder_of(read_script(Path(spec)), options, f"The feeder is read from {Path(spec).name}, by phase.")
    return feeder_of(script_of(ieee_script(spec.lower()), spec), options, CREDITS[spec.lower()])


def feeder_of(script: Script, options: FeederOptions, credit: str) -> Feeder:
    with Engine(script) as engine:
        try:
            found = engine.call(survey, options.source_vm_pu)
            acting = found.controls_on if options.controls is None else options.controls
            return _split(OpenDssCircuit(script, found, acting, options.max_loading_percent), (credit, *engine.notes))
        except InputError as error:
            raise InputError(*(_placed(script, fault) for fault in error.faults)) from error


def _placed(script: Script, fault: str) -> str:
    if fault.startswith(script.name):
        return fault
    element = re.match(r"[a-z]+\.\S+(?=: )", fault)
    return f"{script.origin(element[0]) if element else script.name}: {fault}"


def _split(circuit: OpenDssCircuit, opening: tuple[str, ...]) -> Feeder:
    found, joined, script = circuit.survey, circuit.joined, circuit.script
    kinds = Counter(name.partition(".")[0] for name in [*found.elements, *found.disabled])
    feeder = Feeder(
        circuit=circuit,
        loads=devices_of(found, joined, ["load"]),
        generators=devices_of(found, joined, ["generator", "pvsystem"]),
        storage=storage_of(found, joined),
        notes=(*opening, *script.notes, *found.notes, *_notes(circuit)),
        checksum=script.checksum,
        counts={"conductor": len(found.node_bus), "load": 0, **kinds},
        files=script.files,
        stated_storage=devices_of(found, joined, ["storage"], -1.0),
    )
    if not circuit.admittance.unmodelled and (doubt := _disagreement(feeder, circuit)):
        circuit = replace(circuit, doubts=(doubt,))
    return replace(feeder, circuit=circuit, on_clock=circuit.on_clock if circuit.needs_clock else None)


def _disagreement(feeder: Feeder, circuit: OpenDssCircuit) -> str | None:
    """Solve the stated powers as OpenDSS did. This catches whatever option or model was not thought of."""
    if (volts := circuit.survey.volts) is None:
        return None
    (nodes, demand), wires, conductors = feeder.as_stated(), circuit.wires, circuit.admittance.conductors
    ours = PhaseFlow(circuit.admittance, nodes).solve_demand(demand, 1e-10)[0][0, : len(conductors)]
    node = wires.node[: len(conductors)]
    error = ours - volts[node] / (1e3 * wires.base_kv[node])
    # Without a ground, rounding moves a bus's phases together, and differently in each program.
    bus = circuit.survey.node_bus[node]
    together = (np.bincount(bus, error.real) + 1j * np.bincount(bus, error.imag))[bus] / np.bincount(bus)[bus]
    size = np.abs(error - together * ~conductors.grounded)
    if np.isnan(size).any():
        return "this circuit (it does not converge at the stated powers)"
    worst = int(size.argmax())
    if size[worst] > _AGREEMENT_PU:
        return f"this circuit (it differs by {size[worst]:.1g} pu at bus {conductors.bus[worst]})"
    return None


def _notes(circuit: OpenDssCircuit) -> Iterator[str]:
    found, joined, buses = circuit.survey, circuit.joined, circuit.buses

    def of(*kinds: str) -> list[str]:
        return [name for name, element in found.elements.items() if element.kind in kinds]

    partly = [name for name, share in joined.live_share.items() if share < 1]
    idle = [name for name in of("pvsystem") if not found.elements[name].settings["kw"]]
    empty = [name for name in of("storage") if not can_store(found.elements[name])]
    for names, sentence in (
        (found.disabled, "Left out, being disabled"),
        (joined.without_supply, "Left out, being without supply"),
        (partly, "Drawing only on those of their phases that have supply"),
        (idle, "Without output at their stated irradiance, which is below the inverter's threshold"),
        (circuit.with_inner_shapes, "Following a shape, in OpenDSS, only in a run whose loads follow theirs"),
        (of(*PROTECTION), "Staying as they are during a run, so that an overload is reported and trips nothing"),
        (of("storagecontroller"), "Replaced in a run by the scheme that controls the batteries"),
        (empty, "Left out of a run, having no power or no energy above their reserve"),
        (
            sorted(set(of("storage")) - set(empty)),
            "Taken in a run without idling losses or an inverter's efficiency curve",
        ),
    ):
        if names:
            yield f"{sentence}: {spans(names)}."
    if not buses.supplied.all():
        yield f"Cut off from every source, and so without voltage: {listing('bus', buses.label[~buses.supplied])}."
    if found.positions and not circuit.acting:
        why = "grid.controls is false" if found.controls_on else "the script turns its controls off"
        yield f"Taps and capacitors stay where the script leaves them, because {why}; grid.controls = true frees them."
    if unrated := sum(not found.elements[name].settings["amps"] > 0 for name in of("line")):
        yield f"{unrated:,} of {len(of('line')):,} lines state no NormAmps, and so have no limit."
    conductors, rest_pu = circuit.admittance.conductors, np.abs(circuit.wires.no_load_pu)
    off_base = conductors.is_phase & conductors.grounded & ((rest_pu < _PLAUSIBLE_PU[0]) | (rest_pu > _PLAUSIBLE_PU[1]))
    if off_base.any():
        where = listing("bus", set(conductors.bus[off_base].tolist()))
        yield f"Far from 1 pu even without load, so check VoltageBases, which are line to line: {where}."
    if floating := set(conductors.bus[conductors.is_phase & ~conductors.grounded].tolist()):
        yield f"Judged line to line, for want of a ground: {listing('bus', floating)}."
