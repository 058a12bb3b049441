"""The Lagrangian of multi-period AC optimal power flow (Baker, 6.1 to 6.10), with exact sparse derivatives.

The unknowns are the variables and the multipliers of the equalities, in one vector with the axes (step, unknown).
Every inequality is a bound: a rated branch end has a variable for its squared loading. Powers are in per unit,
energies in per-unit steps, and the cost is scaled so that the multiplier of a power balance is a price per MWh.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from ...core.arrays import BoolArray, ComplexArray, FloatArray, IntArray, kernel
from .grid import AcGrid

BORDER_KINDS = ("angle", "voltage", "price_p", "price_q", "price_loading")
DEVIATION_PRICE = 1000.0  # per MWh off a scheduled export, so that an area leaves its schedule only when it must


@dataclass(frozen=True)
class AreaOutlook:
    """What changes from one solve to the next."""

    demand: ComplexArray  # (step, bus) load less wind, in per unit
    energy_mwh: FloatArray  # (battery,) now
    export: FloatArray | None = None  # (step, schedule) in per unit, for a model with schedules


def ahead(series: NDArray[Any], step: int, horizon: int) -> NDArray[Any]:
    """The rows of a horizon. Beyond the series' end, its last row goes on."""
    return series[np.minimum(np.arange(step, step + horizon), len(series) - 1)]


class Model:
    """The optimality conditions of a whole grid, or of one area with its neighbours' border values as constants.

    Each row of `schedules` (schedule, bus) marks some buses whose net export is held at `AreaOutlook.export`.
    """

    def __init__(self, grid: AcGrid, horizon: int, schedules: BoolArray | None = None) -> None:
        self.grid, self.horizon = grid, horizon
        self._schedules = np.zeros((0, len(grid.buses.name)), bool) if schedules is None else schedules
        self.rated = np.flatnonzero(np.isfinite(grid.ends.max_current))
        groups = {
            ("angle", "voltage", "price_p", "price_q"): len(grid.buses.name),
            ("p", "q"): len(grid.generators.at),
            ("charge", "discharge", "energy", "price_energy"): len(grid.batteries),
            ("loading", "price_loading"): len(self.rated),
            ("over", "under", "price_export"): len(self._schedules),
        }
        counts = {kind: count for kinds, count in groups.items() for kind in kinds}
        self.size = horizon * sum(counts.values())
        columns = np.split(np.arange(self.size).reshape(horizon, -1), np.cumsum(list(counts.values()))[:-1], axis=1)
        self.index: dict[str, IntArray] = dict(zip(counts, columns, strict=True))  # each (step, element)
        self.multiplier = np.zeros(self.size, bool)
        for kind in counts:
            self.multiplier[self.index[kind]] = kind.startswith("price")
        self._set_bounds()
        self._set_terms()
        self._set_quadratic()

    def _set_bounds(self) -> None:
        grid, index = self.grid, self.index
        buses, generators, batteries = grid.buses, grid.generators, grid.batteries
        reference = np.isfinite(buses.fixed_angle)
        capacity = batteries.capacity_mwh / (grid.base_mva * grid.step_h)
        limits: dict[str, tuple[FloatArray | float, FloatArray | float]] = {
            "angle": (np.where(reference, buses.fixed_angle, -np.inf), np.where(reference, buses.fixed_angle, np.inf)),
            "voltage": (buses.vm_min, buses.vm_max),
            "p": (generators.p_min, generators.p_max),
            "q": (generators.q_min, generators.q_max),
            "charge": (0.0, batteries.max_p_mw / grid.base_mva),
            "discharge": (0.0, batteries.max_p_mw / grid.base_mva),
            "energy": (grid.min_share * capacity, capacity),
            "loading": (-np.inf, 1.0),
            "over": (0.0, np.inf),
            "under": (0.0, np.inf),
        }
        self.lower, self.upper = np.full(self.size, -np.inf), np.full(self.size, np.inf)
        for kind, (lower, upper) in limits.items():
            self.lower[index[kind]], self.upper[index[kind]] = lower, upper
        self.owned = np.ones(self.size, bool)
        for kind in ("angle", "voltage", "price_p", "price_q"):
            self.owned[index[kind]] = buses.owned
        for kind in ("loading", "price_loading"):
            self.owned[index[kind]] = buses.owned[grid.ends.near[self.rated]]
        self.free = self.owned & (self.lower < self.upper)

        # Each bound reads sign·(unknown − limit) ≤ 0.
        limit = np.stack([self.lower, self.upper], axis=1)
        self.bounded, side = np.nonzero(np.isfinite(limit) & self.free[:, None])
        self.sign, self.limit = 2.0 * side - 1, limit[self.bounded, side]

    def _set_terms(self) -> None:
        """Active power, reactive power and squared current all read a·Vi² + b·Vj² + Vi·Vj·(c·cos θij + d·sin θij)."""
        ends, index, rated = self.grid.ends, self.index, self.rated
        shunted = np.flatnonzero(self.grid.buses.shunt)
        near, far = np.r_[ends.near, shunted], np.r_[ends.far, shunted]
        own = np.r_[ends.y_self, self.grid.buses.shunt[shunted]]
        mutual = np.r_[ends.y_mutual, np.zeros(len(shunted))]
        here, there = ends.y_self[rated] / ends.max_current[rated], ends.y_mutual[rated] / ends.max_current[rated]
        cross, zero = 2 * here.conj() * there, np.zeros(len(near))
        active = np.c_[own.real, zero, mutual.real, mutual.imag]
        reactive = np.c_[-own.imag, zero, -mutual.imag, mutual.real]
        current = np.c_[np.abs(here) ** 2, np.abs(there) ** 2, cross.real, cross.imag]
        self._coefficients = np.tile(np.r_[active, reactive, current], (self.horizon, 1))  # (term, 4)
        price = np.c_[index["price_p"][:, near], index["price_q"][:, near], index["price_loading"]]
        i, j = np.r_[near, near, near[rated]], np.r_[far, far, far[rated]]
        angle, voltage = index["angle"], index["voltage"]
        self._terms = np.stack([angle[:, i], angle[:, j], voltage[:, i], voltage[:, j], price], axis=2).reshape(-1, 5)

    def _set_quadratic(self) -> None:
        """The cost and the linear parts of the equalities, and the fixed pattern of all second derivatives."""
        grid, index = self.grid, self.index
        batteries, at = grid.batteries, grid.generators.at
        self._kept, inflow_h = batteries.decay(grid.step_h)
        self._inflow = inflow_h / grid.step_h
        halves: list[tuple[IntArray, IntArray, FloatArray | float]] = [
            (index["p"], index["p"], grid.generators.cost[:, 2] * grid.base_mva),
            (index["price_p"][:, at], index["p"], -1.0),
            (index["price_q"][:, at], index["q"], -1.0),
            (index["price_p"][:, grid.battery_at], index["charge"], 1.0),
            (index["price_p"][:, grid.battery_at], index["discharge"], -1.0),
            (index["price_energy"], index["energy"], 1.0),
            (index["price_energy"][1:], index["energy"][:-1], -self._kept),
            (index["price_energy"], index["charge"], -self._inflow * batteries.charge_efficiency),
            (index["price_energy"], index["discharge"], self._inflow / batteries.discharge_efficiency),
            (index["price_loading"], index["loading"], -1.0),
            (index["price_export"], index["over"], -1.0),
            (index["price_export"], index["under"], 1.0),
        ]
        for kind, where, sign in (
            ("p", at, 1.0),
            ("charge", grid.battery_at, -1.0),
            ("discharge", grid.battery_at, 1.0),
        ):
            schedule, member = np.nonzero(self._schedules[:, where])
            halves.append((index["price_export"][:, schedule], index[kind][:, member], sign))
        rows, columns, values = (
            np.concatenate([np.broadcast_to(half[part], half[0].shape).ravel() for half in halves]) for part in range(3)
        )
        half = sparse.csr_array((values, (rows, columns)), shape=(self.size, self.size))
        self._quadratic = (half + half.T).tocsr()

        constant, everything = self._quadratic.tocoo(), np.arange(self.size)
        rows = np.r_[np.repeat(self._terms, 5, axis=1).ravel(), constant.row, everything]
        columns = np.r_[np.tile(self._terms, 5).ravel(), constant.col, everything]
        keys, slots = np.unique(columns * self.size + rows, return_inverse=True)
        self.columns, self.rows = np.divmod(keys, self.size)  # of the entries that `derivatives` returns
        in_terms, in_constant, self.diagonal = np.split(slots, np.cumsum([self._terms.size * 5, constant.nnz]))
        self._slots = in_terms.reshape(-1, 5, 5)
        self._constant = np.bincount(in_constant, constant.data, len(keys)).astype(float)

    def linear_part(self, outlook: AreaOutlook) -> FloatArray:
        """The gradient of the Lagrangian at zero."""
        grid, index = self.grid, self.index
        linear = np.zeros(self.size)
        linear[index["p"]] = grid.generators.cost[:, 1]
        linear[index["charge"]] = linear[index["discharge"]] = grid.batteries.wear_cost_per_mwh
        linear[index["price_p"]], linear[index["price_q"]] = outlook.demand.real, outlook.demand.imag
        linear[index["price_energy"]] = self._inflow * grid.standby_mw / grid.base_mva
        linear[index["price_energy"][0]] -= self._kept * outlook.energy_mwh / (grid.base_mva * grid.step_h)
        if outlook.export is not None:
            linear[index["over"]] = linear[index["under"]] = DEVIATION_PRICE
            linear[index["price_export"]] = -outlook.export - outlook.demand.real @ self._schedules.T
        return linear

    def derivatives(self, unknowns: FloatArray, linear: FloatArray) -> tuple[FloatArray, FloatArray]:
        """The gradient of the Lagrangian without its bounds, and its second derivatives at `rows`, `columns`."""
        gradient, entries = self._quadratic @ unknowns + linear, self._constant.copy()
        _add_terms(unknowns, self._terms, self._coefficients, self._slots, gradient, entries)
        return gradient, entries

    def matrix(self, entries: FloatArray) -> sparse.csc_array:
        return sparse.csc_array((entries, (self.rows, self.columns)), shape=(self.size, self.size))

    def physical(self, unknowns: FloatArray) -> FloatArray:
        """(step, quantity): voltages, angles, each bus's generation, and the batteries' power and energy.

        Unlike the unknowns these are unique: generators at one bus can share its reactive power in any way.
        """
        of = {kind: unknowns[where] for kind, where in self.index.items()}
        sites = self.grid.generators.at[:, None] == np.unique(self.grid.generators.at)
        parts = of["voltage"], of["angle"], of["p"] @ sites, of["q"] @ sites, of["charge"] - of["discharge"]
        return np.hstack([*parts, of["energy"]])

    def first_guess(self) -> FloatArray:
        """The grid's power flow at every step, at the generators' mean marginal cost."""
        grid, index = self.grid, self.index
        generators = grid.generators
        unknowns = np.zeros(self.size)
        unknowns[index["angle"]], unknowns[index["voltage"]] = np.angle(grid.buses.start), np.abs(grid.buses.start)
        unknowns[index["p"]], unknowns[index["q"]] = generators.start.real, generators.start.imag
        marginal = generators.cost[:, 1] + 2 * generators.cost[:, 2] * generators.start.real * grid.base_mva
        price = marginal.mean() if len(marginal) else 0.0
        unknowns[index["price_p"]] = unknowns[index["price_energy"]] = price
        return np.clip(unknowns, self.lower, self.upper)


@kernel
def _add_terms(
    unknowns: FloatArray,
    terms: IntArray,
    coefficients: FloatArray,
    slots: IntArray,
    gradient: FloatArray,
    entries: FloatArray,
) -> None:
    """Add the derivatives of price × flow, whose arguments are θi, θj, Vi, Vj and the price."""
    for term in range(len(terms)):
        where, slot = terms[term], slots[term]
        a, b, c, d = coefficients[term]
        angle = unknowns[where[0]] - unknowns[where[1]]
        vi, vj, price = unknowns[where[2]], unknowns[where[3]], unknowns[where[4]]
        cos, sin = np.cos(angle), np.sin(angle)
        wave, slope = c * cos + d * sin, d * cos - c * sin
        first = (vi * vj * slope, -vi * vj * slope, 2 * a * vi + vj * wave, 2 * b * vj + vi * wave)
        second = (
            (-vi * vj * wave, vi * vj * wave, vj * slope, vi * slope),
            (vi * vj * wave, -vi * vj * wave, -vj * slope, -vi * slope),
            (vj * slope, -vj * slope, 2 * a, wave),
            (vi * slope, -vi * slope, wave, 2 * b),
        )
        gradient[where[4]] += a * vi * vi + b * vj * vj + vi * vj * wave
        for row in range(4):
            gradient[where[row]] += price * first[row]
            entries[slot[row, 4]] += first[row]
            entries[slot[4, row]] += first[row]
            for column in range(4):
                entries[slot[row, column]] += price * second[row][column]
