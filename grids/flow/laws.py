"""Legs as the kernels read them, and the current that each draws."""

from typing import NamedTuple

import numpy as np

from ...core.arrays import FloatArray, IndexArray, IntArray, inner_kernel
from ..admittance import Conductors
from ..nodes import Demand, Nodes, VoltageLaw
from .elimination import Ordering

_CONSTANT_POWER = VoltageLaw(1.0, low_u=0.0, min_u=1e-3, max_u=1e3)


class LegTable(NamedTuple):
    node: IntArray  # (leg,)
    share: FloatArray  # (leg,)
    start: IndexArray  # (leg,) a place in the order of elimination
    end: IndexArray  # (leg,)
    law: FloatArray  # (leg, coefficient), as `_coefficients` lists them


class Asked(NamedTuple):
    """A `Demand` in contiguous arrays. The element's parts have no rows if all power is constant."""

    p_mw: FloatArray
    q_mvar: FloatArray
    element_mw: FloatArray
    element_mvar: FloatArray


def asked(demand: Demand) -> Asked:
    parts = demand.p_mw, demand.q_mvar, demand.element_mw, demand.element_mvar
    return Asked(*(np.empty((0, 0)) if part is None else np.require(part, float, ["C", "W"]) for part in parts))


def leg_junctions(nodes: Nodes, conductors: Conductors) -> tuple[IntArray, IntArray]:
    """Where each leg starts and ends; -1 is ground."""
    legs, junction = nodes.legs(conductors), np.append(conductors.junction, -1)
    return junction[legs.start], junction[legs.end]


def leg_table(nodes: Nodes, conductors: Conductors, order: Ordering) -> LegTable:
    legs, (start, end) = nodes.legs(conductors), leg_junctions(nodes, conductors)
    laws = np.array([_coefficients(one.law or _CONSTANT_POWER) for one in nodes.connections]).reshape(-1, 14)
    place = order.place.astype(np.uint32)
    return LegTable(legs.node, legs.share, place[start], place[end], laws[legs.node])


def _coefficients(law: VoltageLaw) -> list[float]:
    span = max(law.min_u - law.low_u, 1e-9)
    slopes = ((end - law.low_u) / span for end in (1.0, 1 / max(law.min_u, 1e-9)))
    mixes = ((z, i, 1 - z - i) for z, i in zip(law.impedance_share, law.current_share, strict=True))
    return [
        1 / law.rated_pu,
        law.low_u,
        law.min_u,
        law.max_u,
        *slopes,
        *(x for mix in mixes for x in mix),
        *law.exponent,
    ]


@inner_kernel
def parts_at(
    u: float, inverse: float, low: float, least: float, most: float, current_slope: float, power_slope: float
) -> tuple[float, float]:
    """The admittances of a constant current and a constant power at `u`, as shares of those at rated voltage."""
    clipped = inverse if u <= most else 1 / most
    current = clipped if u > least else (low + current_slope * (u - low)) * inverse
    power = clipped * clipped if u > least else (low + power_slope * (u - low)) * inverse
    return (current if u > low else 1.0), (power if u > low else 1.0)


@inner_kernel
def raised(u: float, exponent: float, least: float, most: float) -> float:
    """What an exponent adds to a constant power, which is nothing outside the band."""
    if exponent == 0 or not least < u <= most:
        return 1.0
    return u * u if exponent == 2 else u if exponent == 1 else float(u**exponent)
