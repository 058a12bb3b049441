"""Tap changers and switched capacitors as data: what each position does to the wires, and the rule that moves it."""

from dataclasses import dataclass, replace
from typing import Literal, TypeAlias

import numpy as np
from scipy import sparse

from ..core.arrays import ComplexArray, IntArray
from .admittance import Admittance

Pick: TypeAlias = Literal["mean", "max", "min"]  # among a probe's rows, by magnitude; one row needs no choice


@dataclass(frozen=True)
class Probe:
    """Phasors that a control senses, as linear functions of the voltages in pu at some junctions."""

    junctions: IntArray  # (k,)
    rows: ComplexArray  # (position, row, k); one position, unless the probe reads a current in a switched element
    switched: int = -1  # that element's place among the controls


@dataclass(frozen=True)
class TapRule:
    """A regulator's control. It compares |voltage + compensation| with `target`, all in one unit such as PT volts.

    Outside the band it wants round(error / `per_tap`) taps, and moves 70% of those, at least one, at most `most_taps`.
    """

    voltage: Probe
    target: float
    band: float  # the whole width
    per_tap: float  # what it expects a tap up to add; negative if that lowers the voltage
    compensation: Probe | None = None  # the line drop, with a row for each of `voltage`'s
    pick: Pick = "mean"  # by the voltage without compensation
    limit: float = np.inf  # above this uncompensated voltage, it taps down whatever the band says
    most_taps: int = 16
    delay_s: float = 15.0
    tap_pu: float = 1.0  # a tap's size, whose rounding decides whether 70% of ten taps is six or seven


@dataclass(frozen=True)
class CapacitorRule:
    """A capacitor's control. It closes a step below `on` volts or above `on` amps or kvar, and opens one past `off`."""

    quantity: Literal["voltage", "current", "kvar"]
    sensor: Probe  # volts or amps; for kvar, the amps into every conductor of a terminal
    on: float
    off: float
    pick: Pick = "mean"
    terminal_kv: Probe | None = None  # for kvar: the voltage of each row of `sensor`
    override: Probe | None = None  # volts, which close it below `override_band` and open it above, whatever else
    override_pick: Pick = "mean"
    override_band: tuple[float, float] = (0.0, np.inf)
    on_delay_s: float = 15.0
    off_delay_s: float = 15.0
    dead_time_s: float = 300.0  # after opening, closing waits this much longer


@dataclass(frozen=True)
class Switched:
    """An element with whole-numbered positions: a tap number, or the steps of a capacitor that are closed."""

    name: str  # of the RegControl, capacitor or transformer
    kind: Literal["tap", "capacitor"]
    bus: int | str  # where it acts
    junctions: IntArray  # (k,) distinct
    lowest: int
    first: int  # its position in the circuit's `admittance`, and when a run begins
    admittance: ComplexArray  # (position from `lowest` up, k, k)
    terminals: IntArray  # (rated terminal,) its rows of `Ratings.current`
    current: ComplexArray  # (position, rated terminal, k) those rows at each position
    rule: TapRule | CapacitorRule | None  # None if only the format's own engine can move it

    @property
    def highest(self) -> int:
        return self.lowest + len(self.admittance) - 1


@dataclass(frozen=True)
class Controls:
    """The elements that act in a run. It is empty if the circuit has none, or if they are held."""

    elements: tuple[Switched, ...] = ()

    def __len__(self) -> int:
        return len(self.elements)

    @property
    def names(self) -> tuple[str, ...]:
        return tuple(element.name for element in self.elements)

    @property
    def first(self) -> IntArray:
        return np.array([element.first for element in self.elements], dtype=np.int64)

    def applied(self, admittance: Admittance, positions: IntArray) -> Admittance:
        """The wires at `positions`, given those at the first ones."""
        matrix, current = admittance.matrix, admittance.ratings.current
        moved = [(one, int(at)) for one, at in zip(self.elements, positions, strict=True) if at != one.first]
        if not moved:
            return admittance
        matrix = matrix + _blocks(matrix, [(e.junctions, e.junctions, _change(e, e.admittance, at)) for e, at in moved])
        current = current + _blocks(current, [(e.terminals, e.junctions, _change(e, e.current, at)) for e, at in moved])
        return replace(admittance, matrix=matrix, ratings=replace(admittance.ratings, current=current))


def _change(element: Switched, table: ComplexArray, position: int) -> ComplexArray:
    return np.asarray(table[position - element.lowest] - table[element.first - element.lowest])


def _blocks(like: sparse.csr_matrix, blocks: list[tuple[IntArray, IntArray, ComplexArray]]) -> sparse.csr_matrix:
    rows = np.concatenate([np.repeat(down, len(across)) for down, across, _ in blocks])
    columns = np.concatenate([np.tile(across, len(down)) for down, across, _ in blocks])
    return sparse.csr_matrix((np.concatenate([values.ravel() for *_, values in blocks]), (rows, columns)), like.shape)
