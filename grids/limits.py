"""What a feeder must keep within bounds: voltages, their unbalance, and the currents of rated branches."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from ..core.arrays import BoolArray, ComplexArray, FloatArray, IntArray, kernel
from .admittance import Admittance, Conductors

_TURN = np.exp(2j * np.pi / 3)
_NEGATIVE = np.array([1, _TURN**2, _TURN]) / 3  # of three phases in their order of rotation
_THREE_PHASE = 0.3  # conductors more unbalanced than this at no load are not a three-phase set


@dataclass(frozen=True)
class VoltageChecks:
    """The voltages that are judged: each phase to ground or, where there is no ground, each pair of phases."""

    start: IntArray  # (check,) a place among the conductors; the checks of one bus are adjacent
    end: IntArray  # (check,) the same, or -1 for ground
    lower: FloatArray  # (check,)
    upper: FloatArray  # (check,)
    three_phase: IntArray  # (three-phase bus, 3) conductors in their order of rotation
    max_unbalance_percent: float  # negative over positive sequence

    def vm_pu(self, voltage: ComplexArray) -> FloatArray:
        """(case, conductor) to (case, check)."""
        between = np.flatnonzero(self.end >= 0)
        if len(self.start) == voltage.shape[1] and not len(between):
            return np.abs(voltage)
        size = np.abs(voltage).take(self.start, axis=1)
        size[:, between] = np.abs(voltage[:, self.start[between]] - voltage[:, self.end[between]]) / np.sqrt(3)
        return size

    def unbalance_percent(self, voltage: ComplexArray) -> FloatArray:
        """(case, conductor) to (case, three-phase bus)."""
        return 100 * _unbalance(voltage, self.three_phase)


def _unbalance(voltage: ComplexArray, three_phase: IntArray) -> FloatArray:
    a, b, c = (voltage.take(conductor, axis=-1) for conductor in three_phase.T)
    along, across = a - (b + c) / 2, (b - c) * (0.5j * np.sqrt(3))
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.asarray(np.abs(along - across) / np.abs(along + across))


def voltage_checks(
    conductors: Conductors, no_load_pu: ComplexArray, lower: FloatArray, upper: FloatArray, max_unbalance_percent: float
) -> VoltageChecks:
    """The checks of a feeder. `no_load_pu` and the limits have the axis (conductor,)."""
    pairs, triples = list[tuple[int, int]](), list[list[int]]()
    for places in conductors.at.values():
        live = [place for _, place in sorted(places.items()) if conductors.is_phase[place]]
        if len(live) > 1 and not conductors.grounded[live[0]]:
            pairs += zip(live, [*live[1:], live[0]], strict=True) if len(live) == 3 else [(live[0], live[1])]
        else:
            pairs += [(place, -1) for place in live]
        triples += [live] if len(live) == 3 else []
    start, end = np.array(pairs, dtype=np.int64).reshape(-1, 2).T
    three_phase = np.array(triples, dtype=np.int64).reshape(-1, 3)
    three_phase = np.where(_unbalance(no_load_pu, three_phase)[:, None] > 1, three_phase[:, ::-1], three_phase)
    three_phase = three_phase[_unbalance(no_load_pu, three_phase) < _THREE_PHASE]
    return VoltageChecks(start, end, lower[start], upper[start], three_phase, max_unbalance_percent)


@dataclass(frozen=True)
class Limits:
    """Bounds on the magnitudes of `matrix` × voltages, as controllers plan with them. Arrays have the axis (limit,).

    First come the judged voltages in pu, then the negative-sequence voltages of three-phase buses, and last each rated
    terminal's current as a share of its rating.
    """

    matrix: sparse.csr_matrix  # (limit, junction)
    junction: IntArray
    is_voltage: BoolArray
    is_unbalance: BoolArray  # these are voltages too
    lower: FloatArray  # -inf where there is none
    upper: FloatArray  # inf where there is none

    @cached_property
    def _are_junctions(self) -> bool:
        return bool(self.is_voltage.all() and self.matrix.nnz == len(self.junction))

    def by_side(self, added: FloatArray) -> FloatArray:
        """Additions to the magnitudes (..., limit) as additions to the excess on each side (..., limit, 2).

        The sides are upper and lower for a voltage, and the two directions for a current.
        """
        return np.stack([added, np.where(self.is_voltage, -added, added)], axis=-1)

    def phasors(self, voltage: ComplexArray) -> ComplexArray:
        """(case, junction) to (case, limit)."""
        if self._are_junctions:
            return voltage.take(self.junction, axis=1)
        phasors = np.empty((len(voltage), len(self.junction)), dtype=complex)
        _multiply(self.matrix.indptr, self.matrix.indices, self.matrix.data, np.ascontiguousarray(voltage), phasors)
        return phasors


@kernel
def _multiply(
    starts: IntArray, columns: IntArray, weights: ComplexArray, voltage: ComplexArray, product: ComplexArray
) -> None:
    for case in range(len(voltage)):
        for row in range(len(starts) - 1):
            total = 0j
            for entry in range(np.uint64(starts[row]), np.uint64(starts[row + 1])):
                total += weights[entry] * voltage[case, np.uint64(columns[entry])]
            product[case, row] = total


def limits_of(admittance: Admittance, checks: VoltageChecks) -> Limits:
    junction, ratings = admittance.conductors.junction, admittance.ratings
    size, between = admittance.matrix.shape[0], np.flatnonzero(checks.end >= 0)
    three_phase = checks.three_phase[: None if np.isfinite(checks.max_unbalance_percent) else 0]
    # The positive sequence is at least about the lowest allowed voltage, so this bound keeps the ratio.
    lowest_pu = np.zeros(len(junction))
    lowest_pu[checks.start] = checks.lower
    most_negative = checks.max_unbalance_percent / 100 * np.clip(lowest_pu[three_phase[:, 0]], 0.9, 1.0)
    sort = np.repeat([0, 1, 2], [len(checks.start), len(three_phase), len(ratings.branch)])
    judged, current = len(checks.start), ratings.current.tocoo()
    weight = np.where(checks.end >= 0, 1 / np.sqrt(3), 1.0)
    entries = [  # rows, junctions and weights
        (np.arange(judged), junction[checks.start], weight),
        (between, junction[checks.end[between]], -weight[between]),
        (
            judged + np.arange(three_phase.size) // 3,
            junction[three_phase.ravel()],
            np.tile(_NEGATIVE, len(three_phase)),
        ),
        (judged + len(three_phase) + current.row, current.col, current.data),
    ]
    rows, columns, weights = map(np.concatenate, zip(*entries, strict=True))
    matrix = sparse.csr_matrix((weights, (rows, columns)), (len(sort), size), dtype=complex)
    return Limits(
        matrix=matrix,
        junction=np.concatenate([junction[checks.start], junction[three_phase[:, 0]], ratings.junction]),
        is_voltage=sort < 2,
        is_unbalance=sort == 1,
        lower=np.concatenate([checks.lower, np.full((sort > 0).sum(), -np.inf)]),
        upper=np.concatenate([checks.upper, most_negative, ratings.limit_percent[ratings.branch] / 100]),
    )
