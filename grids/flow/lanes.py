"""Kernels that solve many cases of a feeder side by side, so that the innermost loops are vector instructions.

Arrays here have the axes (place or leg, lane), with real and imaginary parts apart. The place after the last is ground.
"""

import numpy as np

from ...core.arrays import ComplexArray, FloatArray, IndexArray, IntArray, inner_kernel, kernel
from .elimination import Factors, Triangle
from .laws import Asked, LegTable, parts_at, raised

ITERATIONS = 150


@inner_kernel
def _subtract(rows: Triangle, i: int, xr: FloatArray, xi: FloatArray, lanes: int) -> None:
    """A row of a triangular solve. Three-phase branches give entries in threes, and those take one pass."""
    columns, weights, n, end = rows.columns, rows.weights, int(rows.starts[i]), int(rows.starts[i + 1])
    while n + 3 <= end:
        u, v, w, a, b, c = columns[n], columns[n + 1], columns[n + 2], weights[n], weights[n + 1], weights[n + 2]
        ar, ai, br, bi, cr, ci = a.real, a.imag, b.real, b.imag, c.real, c.imag
        for k in range(lanes):
            xr[i, k] -= ar * xr[u, k] - ai * xi[u, k] + br * xr[v, k] - bi * xi[v, k] + cr * xr[w, k] - ci * xi[w, k]
        for k in range(lanes):
            xi[i, k] -= ar * xi[u, k] + ai * xr[u, k] + br * xi[v, k] + bi * xr[v, k] + cr * xi[w, k] + ci * xr[w, k]
        n += 3
    while n < end:
        j, ar, ai = columns[n], weights[n].real, weights[n].imag
        for k in range(lanes):
            xr[i, k] -= ar * xr[j, k] - ai * xi[j, k]
        for k in range(lanes):
            xi[i, k] -= ar * xi[j, k] + ai * xr[j, k]
        n += 1


@inner_kernel
def _forward(rows: Triangle, first: int, last: int, xr: FloatArray, xi: FloatArray, lanes: int) -> None:
    for i in range(first, last):
        _subtract(rows, i, xr, xi, lanes)


@inner_kernel
def _backward(factors: Factors, first: int, last: int, xr: FloatArray, xi: FloatArray, lanes: int) -> None:
    for i in range(last - 1, first - 1, -1):
        ar, ai = factors.inverse_pivots[i].real, factors.inverse_pivots[i].imag
        for k in range(lanes):
            real, imaginary = xr[i, k], xi[i, k]
            xr[i, k], xi[i, k] = ar * real - ai * imaginary, ar * imaginary + ai * real
        _subtract(factors.upper, i, xr, xi, lanes)


@inner_kernel
def _inject(
    legs: LegTable, leg: int, last: int, ir: FloatArray, ii: FloatArray, xr: FloatArray, xi: FloatArray, lanes: int
) -> None:
    """Draw a current from a leg's start and return it at its end. Sources and ground take any current."""
    a, b = legs.start[leg], legs.end[leg]
    if a < last:
        for k in range(lanes):
            xr[a, k] -= ir[k]
            xi[a, k] -= ii[k]
    if b < last:
        for k in range(lanes):
            xr[b, k] += ir[k]
            xi[b, k] += ii[k]


@inner_kernel
def _law_admittance(
    law: FloatArray, ur: FloatArray, ui: FloatArray, fp: FloatArray, fq: FloatArray, lanes: int
) -> None:
    """What a leg's element draws at these voltages, for each MW and Mvar and for each pu² across it."""
    scale, low, least, most, current_slope, power_slope = law[0], law[1], law[2], law[3], law[4], law[5]
    zp, ip, pp, zq, iq, pq = law[6], law[7], law[8], law[9], law[10], law[11]
    if law[12] == 0 and law[13] == 0:
        for k in range(lanes):
            u = np.sqrt(ur[k] * ur[k] + ui[k] * ui[k]) * scale
            current, power = parts_at(u, 1 / u, low, least, most, current_slope, power_slope)
            fp[k] = (zp + ip * current + pp * power) * scale * scale
            fq[k] = (zq + iq * current + pq * power) * scale * scale
        return
    for k in range(lanes):
        u = np.sqrt(ur[k] * ur[k] + ui[k] * ui[k]) * scale
        current, power = parts_at(u, 1 / u, low, least, most, current_slope, power_slope)
        fp[k] = (zp + ip * current + pp * power * raised(u, law[12], least, most)) * scale * scale
        fq[k] = (zq + iq * current + pq * power * raised(u, law[13], least, most)) * scale * scale


@kernel
def solve_lanes(
    factors: Factors,
    legs: LegTable,
    no_load: ComplexArray,
    demand: Asked,
    sag: float,
    tolerance: float,
    width: int,
    place: IndexArray,
    voltage: ComplexArray,
    element_mva: ComplexArray,
) -> None:
    """Fill in `voltage` (case, junction) and, if the demand has elements, `element_mva` (case, leg).

    Constant power becomes a constant impedance where a leg's voltage is below `sag` of that at no load.
    """
    size, count, active, last = len(no_load), len(legs.node), factors.active, factors.last
    has_laws = len(demand.element_mw) > 0
    xr, xi = np.empty((size, width)), np.empty((size, width))
    ur, ui = np.empty((count, width)), np.empty((count, width))
    steady_p, steady_q = np.empty((count, width)), np.empty((count, width))
    own_p, own_q = np.zeros((count, width)), np.zeros((count, width))
    fp, fq, ir, ii = np.zeros(width), np.zeros(width), np.empty(width), np.empty(width)
    change, moving = np.empty(width), np.empty(width)
    for i in range(last, size):
        xr[i], xi[i] = no_load[i].real, no_load[i].imag
    for first in range(0, len(voltage), width):
        lanes = min(width, len(voltage) - first)
        moving[:] = 1.0
        for leg in range(count):
            node, share, across = legs.node[leg], legs.share[leg], no_load[legs.start[leg]] - no_load[legs.end[leg]]
            for k in range(lanes):
                if has_laws:
                    own_p[leg, k] = share * demand.element_mw[first + k, node]
                    own_q[leg, k] = share * demand.element_mvar[first + k, node]
                steady_p[leg, k] = share * demand.p_mw[first + k, node] - own_p[leg, k]
                steady_q[leg, k] = share * demand.q_mvar[first + k, node] - own_q[leg, k]
                ur[leg, k], ui[leg, k] = across.real, across.imag
        for _ in range(ITERATIONS):
            xr[active:last], xi[active:last] = 0.0, 0.0
            for leg in range(count):
                if has_laws:
                    _law_admittance(legs.law[leg], ur[leg], ui[leg], fp, fq, lanes)
                rest = (no_load[legs.start[leg]] - no_load[legs.end[leg]]) * sag
                least = rest.real * rest.real + rest.imag * rest.imag
                for k in range(lanes):
                    real, imaginary = ur[leg, k], ui[leg, k]
                    square = real * real + imaginary * imaginary
                    inverse = 1 / (square if square > least else least)
                    g = steady_p[leg, k] * inverse + own_p[leg, k] * fp[k]
                    b = steady_q[leg, k] * inverse + own_q[leg, k] * fq[k]
                    ir[k], ii[k] = g * real + b * imaginary, g * imaginary - b * real
                _inject(legs, leg, last, ir, ii, xr, xi, lanes)
            _forward(factors.active_lower, active, last, xr, xi, lanes)
            _backward(factors, active, last, xr, xi, lanes)
            # Legs decide, not junctions: where there is no ground, rounding moves all three phases together.
            change[:] = 0.0
            for leg in range(count):
                a, z = legs.start[leg], legs.end[leg]
                for k in range(lanes):
                    real, imaginary = xr[a, k] - xr[z, k] - ur[leg, k], xi[a, k] - xi[z, k] - ui[leg, k]
                    square = real * real + imaginary * imaginary
                    change[k] = change[k] if change[k] > square else square
            left = 0.0
            for k in range(lanes):
                moving[k] = 0.0 if change[k] <= tolerance * tolerance else 1.0
                left += moving[k]
            if left == 0:
                break
            # A finished case repeats its last iteration, so that its result does not depend on its neighbours.
            for leg in range(count):
                a, z = legs.start[leg], legs.end[leg]
                for k in range(lanes):
                    ur[leg, k] += (xr[a, k] - xr[z, k] - ur[leg, k]) * moving[k]
                for k in range(lanes):
                    ui[leg, k] += (xi[a, k] - xi[z, k] - ui[leg, k]) * moving[k]
        xr[:active], xi[:active] = 0.0, 0.0
        _backward(factors, 0, active, xr, xi, lanes)
        for k in range(lanes):
            failed = np.nan if moving[k] else 0.0
            for junction in range(size - 1):
                i = place[junction]
                voltage[first + k, junction] = complex(xr[i, k] + failed, xi[i, k] + failed)
        for leg in range(count if has_laws else 0):
            _law_admittance(legs.law[leg], ur[leg], ui[leg], fp, fq, lanes)
            for k in range(lanes):
                square = np.nan if moving[k] else ur[leg, k] * ur[leg, k] + ui[leg, k] * ui[leg, k]
                element_mva[first + k, leg] = complex(own_p[leg, k] * fp[k] * square, own_q[leg, k] * fq[k] * square)


@kernel
def adjoint_lanes(
    transposed: Factors,
    legs: LegTable,
    seeds: Triangle,
    case: IntArray,
    across: ComplexArray,
    feedback: ComplexArray,
    passes: int,
    width: int,
    column: IntArray,
    slopes: ComplexArray,
) -> None:
    """Add to `slopes` (seed, column[node]) how Re(seed · V) moves with a node's MW (real) and Mvar (imaginary).

    `across` and `feedback` (case, leg) are each leg's voltage, and its power over the square of that.
    """
    size, count, active, last = len(transposed.lower.starts), len(legs.node), transposed.active, transposed.last
    xr, xi = np.zeros((size, width)), np.zeros((size, width))
    direct_r, direct_i = np.zeros((count, width)), np.zeros((count, width))
    ar, ai, fr, fi = (
        np.zeros((count, width)),
        np.zeros((count, width)),
        np.empty((count, width)),
        np.empty((count, width)),
    )
    ir, ii = np.empty(width), np.empty(width)
    for first in range(0, len(case), width):
        lanes = min(width, len(case) - first)
        xr[:last], xi[:last] = 0.0, 0.0
        for k in range(lanes):
            for n in range(seeds.starts[first + k], seeds.starts[first + k + 1]):
                if seeds.columns[n] < last:
                    xr[seeds.columns[n], k], xi[seeds.columns[n], k] = seeds.weights[n].real, seeds.weights[n].imag
            for leg in range(count):
                fr[leg, k], fi[leg, k] = feedback[case[first + k], leg].real, feedback[case[first + k], leg].imag
        _forward(transposed.lower, 0, last, xr, xi, lanes)
        direct_r[:], direct_i[:] = 0.0, 0.0
        for done in range(passes + 1):
            if done:
                xr[active:last], xi[active:last] = 0.0, 0.0
                for leg in range(count):
                    for k in range(lanes):
                        ir[k] = -(ar[leg, k] * fr[leg, k] + ai[leg, k] * fi[leg, k])
                        ii[k] = ai[leg, k] * fr[leg, k] - ar[leg, k] * fi[leg, k]
                    _inject(legs, leg, last, ir, ii, xr, xi, lanes)
                _forward(transposed.active_lower, active, last, xr, xi, lanes)
            _backward(transposed, active, last, xr, xi, lanes)
            for leg in range(count):
                a, z = legs.start[leg], legs.end[leg]
                for k in range(lanes):
                    ar[leg, k] = direct_r[leg, k] + xr[a, k] - xr[z, k]
                for k in range(lanes):
                    ai[leg, k] = direct_i[leg, k] + xi[a, k] - xi[z, k]
            if not done:
                direct_r[:], direct_i[:] = ar, ai
        for k in range(lanes):
            for leg in range(count):
                if column[legs.node[leg]] >= 0:
                    u = across[case[first + k], leg]
                    per_mw = legs.share[leg] / (u.real * u.real + u.imag * u.imag)
                    slopes[first + k, column[legs.node[leg]]] -= complex(ar[leg, k], ai[leg, k]) * u * per_mw
