"""The rows in which a test feeder is held, in the units of its publication.

Phases are letters. A branch runs from the bus nearer the source, and its `heading` (N, E, S or W) is the direction in
which our map draws it.
"""

from collections.abc import Mapping
from typing import NamedTuple


class ConfigurationRow(NamedTuple):
    """A line's matrices with the neutral reduced out, as upper triangles by row: aa, ab, ac, bb, bc, cc."""

    phases: str
    ohm_per_mile: tuple[complex, ...]
    microsiemens_per_mile: tuple[float, ...] | None  # None leaves the charging at OpenDSS's default


class SegmentRow(NamedTuple):
    name: str
    start: str
    end: str
    feet: float
    configuration: int
    heading: str


class SwitchRow(NamedTuple):
    name: str
    start: str
    end: str
    phases: str
    heading: str


class TransformerRow(NamedTuple):
    name: str
    start: str
    end: str
    kva: float
    kv: tuple[float, float]
    connections: tuple[str, str]
    impedance_percent: complex
    heading: str


class TapChangerRow(NamedTuple):
    """One phase of a regulator, or three that move together. Volts are on the secondary of the voltage transformer."""

    name: str
    control: str
    phases: str
    compensator_v: complex  # the R and X settings of the line drop compensator


class RegulatorRow(NamedTuple):
    """A bank of step regulators. They are published as ideal, so `kva` and `impedance_percent` are assumptions."""

    name: str
    start: str
    end: str
    heading: str
    level_v: float
    band_v: float
    ct_primary_a: float
    kva: float  # of each unit
    kv: float  # across a single-phase unit, or between the lines of a three-phase one
    impedance_percent: complex
    units: tuple[TapChangerRow, ...]


class SpotLoadRow(NamedTuple):
    """One phase of a load, or a balanced load with its total power. In delta, a is between a and b, and so on round."""

    name: str
    bus: str
    phases: str
    model: str  # Y or D, then PQ, I or Z for constant power, current or impedance
    kw: float
    kvar: float
    kv: tuple[float, float] = (2.4, 4.16)  # rated, to ground and between lines


class CapacitorRow(NamedTuple):
    name: str
    bus: str
    phases: str
    kvar: float  # of all its phases
    kv: float  # across a single-phase unit, or between the lines of a three-phase one


class FeederTables(NamedTuple):
    source_bus: str
    source: Mapping[str, float]  # properties of OpenDSS's Vsource
    bases_kv: tuple[float, ...]
    configurations: Mapping[int, ConfigurationRow]
    segments: tuple[SegmentRow, ...]
    switches: tuple[SwitchRow, ...]
    switch_ohm: float
    transformers: tuple[TransformerRow, ...]
    regulators: tuple[RegulatorRow, ...]
    regulator_ppm: float  # the shunt by which OpenDSS keeps a winding from floating, in millionths of its rating
    loads: tuple[SpotLoadRow, ...]
    capacitors: tuple[CapacitorRow, ...]
