"""Write the OpenDSS script of a built-in IEEE test feeder from its tables."""

import math
from collections.abc import Iterable, Iterator, Sequence
from itertools import combinations_with_replacement

from gridlag.core.errors import InputError, suggest
from gridlag.grids.formats.opendss.ieee.ieee13 import IEEE13
from gridlag.grids.formats.opendss.ieee.ieee123 import IEEE123
from gridlag.grids.formats.opendss.ieee.layout import bus_places
from gridlag.grids.formats.opendss.ieee.tables import FeederTables

_FEEDERS = {"ieee13": IEEE13, "ieee123": IEEE123}
CREDITS = {
    name: f"The IEEE {name.removeprefix('ieee')}-node test feeder of the IEEE PES Test Feeder Working Group "
    "(W. H. Kersting, Radial Distribution Test Feeders, 2001), modelled and named as in OpenDSS's version of it."
    for name in _FEEDERS
}

_HERTZ = 60
_PT_RATIO = 20  # of every regulator in both feeders
_LOAD_MODELS = {"PQ": 1, "Z": 2, "I": 5}  # OpenDSS's numbers
_NEXT_PHASE = {"a": "b", "b": "c", "c": "a"}


def ieee_script(name: str) -> str:
    """A script that needs no other file. It ends in a solve, which leaves the taps where the rated load puts them."""
    if name not in _FEEDERS:
        raise InputError(f"there is no built-in IEEE test feeder {name!r}; {suggest(name, _FEEDERS)}")
    feeder = _FEEDERS[name]
    commands = [
        f"! {CREDITS[name]}",
        "Clear",
        f"Set DefaultBaseFrequency={_HERTZ}",
        _new("Circuit", name, bus1=feeder.source_bus, **feeder.source),
        *_line_codes(feeder),
        *_lines(feeder),
        *_transformers(feeder),
        *_regulators(feeder),
        *_loads(feeder),
        *_capacitors(feeder),
        f"Set VoltageBases={_array(feeder.bases_kv)}",
        # This also makes the list of buses, which SetBusXY needs.
        "CalcVoltageBases",
        *(f"SetBusXY bus={bus} x={_word(at.real)} y={_word(at.imag)}" for bus, at in bus_places(feeder).items()),
        "Solve",
    ]
    return "\n".join(commands) + "\n"


def _line_codes(feeder: FeederTables) -> Iterator[str]:
    for number, (phases, impedance, susceptance) in feeder.configurations.items():
        size = len(phases)
        matrices = {
            "rmatrix": _matrix([entry.real for entry in impedance], size),
            "xmatrix": _matrix([entry.imag for entry in impedance], size),
        }
        if susceptance is not None:
            nanofarads = [1000 * entry / (2 * math.pi * _HERTZ) for entry in susceptance]
            matrices["cmatrix"] = _matrix(nanofarads, size)
        yield _new("LineCode", str(number), nphases=size, units="mi", **matrices)


def _lines(feeder: FeederTables) -> Iterator[str]:
    for line in feeder.segments:
        phases = feeder.configurations[line.configuration].phases
        ends = {"bus1": _terminal(line.start, phases), "bus2": _terminal(line.end, phases)}
        yield _new("Line", line.name, **ends, linecode=line.configuration, length=line.feet, units="ft")
    for switch in feeder.switches:
        ends = {"bus1": _terminal(switch.start, switch.phases), "bus2": _terminal(switch.end, switch.phases)}
        # `switch` sets an impedance and a length of its own, so ours must follow it.
        impedance = {"r1": feeder.switch_ohm, "r0": feeder.switch_ohm, "x1": 0, "x0": 0, "c1": 0, "c0": 0, "length": 1}
        yield _new("Line", switch.name, phases=len(switch.phases), **ends, switch="yes", **impedance)


def _transformers(feeder: FeederTables) -> Iterator[str]:
    for row in feeder.transformers:
        yield _new(
            "Transformer",
            row.name,
            phases=3,
            buses=_array((row.start, row.end)),
            conns=_array(row.connections),
            **_windings(row.kv, row.kva, row.impedance_percent),
        )


def _regulators(feeder: FeederTables) -> Iterator[str]:
    for bank in feeder.regulators:
        for unit in bank.units:
            yield _new(
                "Transformer",
                unit.name,
                phases=len(unit.phases),
                bank=bank.name,
                buses=_array(_terminal(bus, unit.phases) for bus in (bank.start, bank.end)),
                **_windings((bank.kv, bank.kv), bank.kva, bank.impedance_percent),
                ppm_antifloat=feeder.regulator_ppm,
            )
            yield _new(
                "RegControl",
                unit.control,
                transformer=unit.name,
                winding=2,
                vreg=bank.level_v,
                band=bank.band_v,
                ptratio=_PT_RATIO,
                ctprim=bank.ct_primary_a,
                r=unit.compensator_v.real,
                x=unit.compensator_v.imag,
            )


def _loads(feeder: FeederTables) -> Iterator[str]:
    for load in feeder.loads:
        connection, law = load.model.split("-")
        delta, single = connection == "D", len(load.phases) == 1
        to_ground_kv, between_lines_kv = load.kv
        yield _new(
            "Load",
            load.name,
            phases=len(load.phases),
            bus1=_terminal(load.bus, load.phases + _NEXT_PHASE[load.phases] if delta and single else load.phases),
            conn="delta" if delta else "wye",
            model=_LOAD_MODELS[law],
            kv=to_ground_kv if single and not delta else between_lines_kv,
            kw=load.kw,
            kvar=load.kvar,
        )


def _capacitors(feeder: FeederTables) -> Iterator[str]:
    for name, bus, phases, kvar, kv in feeder.capacitors:
        yield _new("Capacitor", name, phases=len(phases), bus1=_terminal(bus, phases), kvar=kvar, kv=kv)


def _windings(kv: tuple[float, float], kva: float, impedance_percent: complex) -> dict[str, str | float]:
    return {
        "kvs": _array(kv),
        "kvas": _array((kva, kva)),
        "%loadloss": impedance_percent.real,
        "xhl": impedance_percent.imag,
    }


def _new(kind: str, name: str, /, **properties: str | float) -> str:
    return " ".join([f"New {kind}.{name}", *(f"{key}={_word(value)}" for key, value in properties.items())])


def _terminal(bus: str, phases: str) -> str:
    return ".".join([bus, *(str("abc".index(phase) + 1) for phase in phases)])


def _matrix(upper: Sequence[float], size: int) -> str:
    """OpenDSS reads a symmetric matrix as its lower triangle, by row."""
    entries = dict(zip(combinations_with_replacement(range(size), 2), upper, strict=True))
    rows = (" ".join(_word(entries[column, row]) for column in range(row + 1)) for row in range(size))
    return f"[{' | '.join(rows)}]"


def _array(values: Iterable[str | float]) -> str:
    return f"[{' '.join(map(_word, values))}]"


def _word(value: str | float) -> str:
    return value if isinstance(value, str) else f"{value:.10g}"
