"""AC power flow through time, with tap changers and capacitors acting: each step starts where the last one ended."""

from typing import NamedTuple

import numpy as np

from ...core.arrays import BoolArray, ComplexArray, FloatArray, IndexArray, IntArray, kernel
from ..admittance import Admittance
from ..controls import Controls
from ..nodes import Demand, Nodes
from .elimination import Factors, Triangle, factorise, order_junctions
from .lanes import ITERATIONS
from .laws import Asked, LegTable, asked, leg_junctions, leg_table, parts_at, raised
from .phases import source_loss_mw
from .rules import RuleTable, next_moves, probes_of, rule_table

CONTROL_ROUNDS = 100  # in one step; controls that still move then are hunting


class Block(NamedTuple):
    """The places that are not eliminated, and what each position of each switched element adds among them."""

    matrix: ComplexArray  # (place, place) at the first positions
    held: ComplexArray  # (place,) a source's voltage, or 0
    layout: IntArray  # (control, 3): where its places start, how many it has, and where its changes start
    places: IntArray
    changes: ComplexArray


class Trajectory(NamedTuple):
    voltage: ComplexArray  # (step, junction)
    element_mva: ComplexArray  # (step, leg); no rows if the demand names no elements
    source_mw: FloatArray  # (step,)
    positions: IntArray  # (step, control)
    at_rest: BoolArray  # (step,)


class SteppingFlow:
    """The factored feeder with its nodes and controls. It may be balanced, if no generator holds a voltage."""

    def __init__(self, admittance: Admittance, nodes: Nodes, controls: Controls) -> None:
        self._admittance, elements = admittance, controls.elements
        start, end = leg_junctions(nodes, admittance.conductors)
        sensed = [probe.junctions for element in elements for probe in probes_of(element.rule) if probe]
        loaded = np.concatenate([start, end[end >= 0], np.flatnonzero(admittance.fixed_mva), *sensed])
        kept = np.concatenate([admittance.sources, *(element.junctions for element in elements)])
        order = order_junctions(admittance, loaded, kept)
        self._factors, matrix = factorise(admittance.matrix, order)
        self._legs, self._rules = leg_table(nodes, admittance.conductors, order), rule_table(controls, order.place)
        self._place, self._lowest = order.place.astype(np.uint32), np.array([e.lowest for e in elements], np.int64)
        fixed_mva = admittance.fixed_mva.astype(complex)
        fixed_mva[admittance.sources] = 0
        self._fixed = order.place[np.flatnonzero(fixed_mva)], fixed_mva[fixed_mva != 0]

        held = np.zeros(len(matrix), dtype=complex)
        held[order.place[admittance.sources] - order.last] = admittance.source_pu
        counts = np.array([[len(element.junctions), element.admittance.size] for element in elements]).reshape(-1, 2)
        starts = np.cumsum(counts, axis=0) - counts
        self._block = Block(
            matrix,
            held,
            np.column_stack([starts[:, 0], counts[:, 0], starts[:, 1]]).astype(np.int64),
            order.place[kept[len(admittance.sources) :]] - order.last,
            np.concatenate([held[:0], *((e.admittance - e.admittance[e.first - e.lowest]).ravel() for e in elements)]),
        )

    def solve(self, demand: Demand, positions: IntArray, tolerance_pu: float) -> Trajectory:
        """Solve consecutive steps from `positions`. A step that fails is NaN, and leaves the positions as they were."""
        steps, legs = len(demand), len(self._legs.node)
        found = Trajectory(
            np.empty((steps, len(self._place) - 1), dtype=complex),
            np.empty((0 if demand.element_mw is None else steps, legs), dtype=complex),
            np.empty(steps),
            np.empty((steps, len(positions)), dtype=np.int64),
            np.empty(steps, dtype=bool),
        )
        feeder = self._factors, self._block, self._legs, self._rules, *self._fixed, self._place
        _march(*feeder, asked(demand), positions - self._lowest, tolerance_pu, found)
        found.positions[:] += self._lowest
        found.source_mw[:] -= source_loss_mw(self._admittance, found.voltage)
        return found


@kernel
def _assemble(block: Block, position: IntArray, matrix: ComplexArray, lu: ComplexArray, pivot: IntArray) -> None:
    """The block at these positions and, with each source's row replaced by its voltage, the LU factors of that."""
    size = len(matrix)
    matrix[:] = block.matrix
    for n in range(len(position)):
        start, count = block.layout[n, 0], block.layout[n, 1]
        first = block.layout[n, 2] + position[n] * count * count
        for i in range(count):
            for j in range(count):
                matrix[block.places[start + i], block.places[start + j]] += block.changes[first + i * count + j]
    for i in range(size):
        for j in range(size):
            lu[i, j] = matrix[i, j] if block.held[i] == 0 else (1 + 0j if i == j else 0j)
    for j in range(size):
        pivot[j] = j
        largest = 0.0
        for i in range(j, size if block.held[j] == 0 else j):
            square = lu[i, j].real ** 2 + lu[i, j].imag ** 2
            if square > largest:
                pivot[j] = i
                largest = square
        for k in range(size if pivot[j] != j else 0):
            lu[j, k], lu[pivot[j], k] = lu[pivot[j], k], lu[j, k]
        lu[j, j] = lu[j, j].conjugate() * (1 / (lu[j, j].real ** 2 + lu[j, j].imag ** 2))
        for i in range(j + 1, size):
            if lu[i, j] != 0:
                factor = lu[i, j] = lu[i, j] * lu[j, j]
                for k in range(j + 1, size):
                    lu[i, k] -= factor * lu[j, k]


@kernel
def _rest_of(rows: Triangle, i: int, x: ComplexArray) -> complex:
    total = 0j
    for n in range(rows.starts[i], rows.starts[i + 1]):
        total += rows.weights[n] * x[rows.columns[n]]
    return total


@kernel
def _substitute(
    factors: Factors, held: ComplexArray, lu: ComplexArray, pivot: IntArray, x: ComplexArray, drawn: ComplexArray
) -> None:
    """Turn the currents `x` into voltages, except at idle places. `drawn` keeps the currents reduced to the block."""
    last, size = factors.last, len(lu)
    for i in range(factors.active, last + size):
        x[i] -= _rest_of(factors.active_lower, i, x)
    for i in range(size):
        drawn[i] = x[last + i]
        if held[i] != 0:
            x[last + i] = held[i]
    for i in range(size):
        x[last + i], x[last + pivot[i]] = x[last + pivot[i]], x[last + i]
        total = x[last + i]
        for j in range(i):
            total -= lu[i, j] * x[last + j]
        x[last + i] = total
    for i in range(size - 1, -1, -1):
        total = x[last + i]
        for j in range(i + 1, size):
            total -= lu[i, j] * x[last + j]
        x[last + i] = total * lu[i, i]
    for i in range(last - 1, factors.active - 1, -1):
        x[i] = x[i] * factors.inverse_pivots[i] - _rest_of(factors.upper, i, x)
    x[-1] = 0


@kernel
def _draw(
    legs: LegTable, steady: ComplexArray, own: ComplexArray, across: ComplexArray, x: ComplexArray, drawn: ComplexArray
) -> None:
    """Take each leg's current from `x`, and note in `drawn` the power of its element."""
    law = legs.law
    for leg in range(len(across)):
        square = across[leg].real ** 2 + across[leg].imag ** 2
        root = np.sqrt(square)
        inverse_root, scale = 1 / root, law[leg, 0]
        u, least, most = root * scale, law[leg, 2], law[leg, 3]
        current, power = parts_at(u, inverse_root / scale, law[leg, 1], least, most, law[leg, 4], law[leg, 5])
        p = law[leg, 6] + law[leg, 7] * current + law[leg, 8] * power * raised(u, law[leg, 12], least, most)
        q = law[leg, 9] + law[leg, 10] * current + law[leg, 11] * power * raised(u, law[leg, 13], least, most)
        drawn[leg] = complex(own[leg].real * p * u * u, own[leg].imag * q * u * u)
        total, inverse = drawn[leg] + steady[leg], inverse_root * inverse_root
        flowing = complex(total.real * inverse, -total.imag * inverse) * across[leg]
        x[legs.start[leg]] -= flowing
        x[legs.end[leg]] += flowing


@kernel
def _renew(legs: LegTable, x: ComplexArray, across: ComplexArray) -> float:
    """Take the legs' voltages from `x`. Returns the square of the largest change."""
    largest, total = 0.0, 0.0
    for leg in range(len(across)):
        now = x[legs.start[leg]] - x[legs.end[leg]]
        square = (now.real - across[leg].real) ** 2 + (now.imag - across[leg].imag) ** 2
        largest, total, across[leg] = max(largest, square), total + square, now
    return largest if total < np.inf else np.inf


@kernel
def _march(
    factors: Factors,
    block: Block,
    legs: LegTable,
    rules: RuleTable,
    fixed_place: IntArray,
    fixed_mva: ComplexArray,
    place: IndexArray,
    demand: Asked,
    position: IntArray,
    tolerance: float,
    found: Trajectory,
) -> None:
    count, size, active, last = len(legs.node), len(block.held), factors.active, factors.last
    x, reduced = np.zeros(len(place), np.complex128), np.empty(size, np.complex128)
    matrix, lu, pivot = np.empty_like(block.matrix), np.empty_like(block.matrix), np.empty(size, np.int64)
    steady, own = np.empty(count, np.complex128), np.zeros(count, np.complex128)
    across, drawn, at_fixed = np.zeros(count, np.complex128), np.empty_like(own), np.empty_like(fixed_mva)
    move, met, opened = np.empty_like(position), position.copy(), np.empty(len(position), np.bool_)
    solved = False
    for step in range(len(found.voltage)):
        if not solved:  # so there is nothing to start from but the voltages at no load
            _assemble(block, position, matrix, lu, pivot)
            x[:] = 0
            _substitute(factors, block.held, lu, pivot, x, reduced)
            _renew(legs, x, across)
        for leg in range(count):
            node, share = legs.node[leg], legs.share[leg]
            if len(demand.element_mw):
                own[leg] = complex(share * demand.element_mw[step, node], share * demand.element_mvar[step, node])
            steady[leg] = complex(share * demand.p_mw[step, node], share * demand.q_mvar[step, node]) - own[leg]
        met[:], opened[:], moving = position, False, False
        for rounds in range(1, CONTROL_ROUNDS + 1):
            for _ in range(ITERATIONS):
                for n in range(len(fixed_place)):
                    at_fixed[n] = x[fixed_place[n]]
                x[active:] = 0
                for n in range(len(fixed_place)):
                    x[fixed_place[n]] = (fixed_mva[n] * at_fixed[n].conjugate()).conjugate() * (
                        1 / abs(at_fixed[n]) ** 2
                    )
                _draw(legs, steady, own, across, x, drawn)
                _substitute(factors, block.held, lu, pivot, x, reduced)
                change = _renew(legs, x, across)
                for n in range(len(fixed_place)):
                    change += abs(x[fixed_place[n]] - at_fixed[n]) ** 2
                solved = change <= tolerance * tolerance
                if solved or not change < np.inf:
                    break
            moving = solved and next_moves(rules, position, opened, x, move)
            if not moving or rounds == CONTROL_ROUNDS:
                break
            for n in range(len(position)):
                position[n], opened[n] = position[n] + move[n], opened[n] or (move[n] < 0 and position[n] == 1)
            _assemble(block, position, matrix, lu, pivot)
        if not solved:
            position[:], x[:], drawn[:] = met, complex(np.nan, np.nan), complex(np.nan, np.nan)
        for i in range(active - 1, -1, -1):
            x[i] = -_rest_of(factors.upper, i, x)
        for junction in range(len(place) - 1):
            found.voltage[step, junction] = x[place[junction]]
        fed_mw = 0.0
        for i in range(size):
            if block.held[i] != 0:
                current = -reduced[i]
                for j in range(size):
                    current += matrix[i, j] * x[last + j]
                fed_mw += (block.held[i] * current.conjugate()).real
        found.source_mw[step], found.positions[step], found.at_rest[step] = fed_mw, position, not moving
        if len(found.element_mva):
            found.element_mva[step] = drawn
