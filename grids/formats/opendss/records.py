"""An OpenDSS circuit as plain data, in its own units. This is what the child process hands back."""

from dataclasses import dataclass, field
from typing import Any

from ....core.arrays import ComplexArray, FloatArray, IntArray


@dataclass(frozen=True)
class Element:
    """An element in service. Its conductors are listed terminal by terminal."""

    name: str  # with its class, in lower case: "line.l1"
    phases: int
    terminals: int
    nodes: IntArray  # (conductor,) rows of the circuit's matrix; -1 is ground
    siemens: ComplexArray | None  # (conductor, conductor) for delivery elements and sources
    settings: dict[str, Any] = field(default_factory=dict)

    @property
    def kind(self) -> str:
        return self.name.partition(".")[0]

    @property
    def short_name(self) -> str:
        return self.name.partition(".")[2]

    def terminal(self, number: int) -> range:
        """Its conductors, counting terminals from 1."""
        width = len(self.nodes) // self.terminals
        return range((number - 1) * width, number * width)


@dataclass(frozen=True)
class Positions:
    """What a RegControl or a CapControl can do to its element."""

    control: str
    element: str
    lowest: int
    first: int
    values: FloatArray  # (position,) the tap in pu, or the steps closed
    siemens: list[ComplexArray]  # by position


@dataclass(frozen=True)
class Curve:
    """A load shape or a temperature shape."""

    interval_s: float
    first: FloatArray  # (point,)
    second: FloatArray | None = None  # (point,) for reactive power
    actual: bool = False  # in kW and kvar, not multiples


@dataclass(frozen=True)
class Survey:
    buses: list[str]
    base_kv: FloatArray  # (bus,) to ground
    xy: FloatArray  # (bus, 2); NaN where there are no coordinates
    node_bus: IntArray  # (node,)
    node_number: IntArray  # (node,)
    volts: ComplexArray | None  # (node,) at the stated powers and first positions; None if OpenDSS finds no solution
    coarse: bool  # OpenDSS found them only at a coarse tolerance
    elements: dict[str, Element]
    disabled: list[str]
    positions: list[Positions]
    curves: dict[str, Curve]  # by class and name
    controls_on: bool
    admittance_loads: bool  # the script has set LoadModel=Admittance
    amendments: list[str]  # commands that gridlag adds to the script
    notes: list[str]
