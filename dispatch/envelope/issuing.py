"""Dynamic operating envelopes: bounds on each battery node's net load, any combination of which keeps the limits."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal, TypeAlias

import numpy as np

from ...core.arrays import BoolArray, FloatArray
from .limits import Headroom, LimitSides
from .sharing import HeadroomSharing

Sharing: TypeAlias = Literal["value", "fair"]
Scheduler: TypeAlias = Callable[[LimitSides, FloatArray], FloatArray]  # from rows and their room to battery powers

TOLERANCE = 1e-4  # pu, or share of a rating: boxes aim this far inside, so that AC power flow soon agrees
_ROUNDS = 6
_SPARE = 0.01  # share of a row's reach


@dataclass(frozen=True)
class Envelope:
    lower_mw: FloatArray  # (interval, battery)
    upper_mw: FloatArray  # (interval, battery)
    confirmed: BoolArray  # (interval,) whether AC power flow found every worst corner within the limits


def idle_box(net_load_mw: FloatArray) -> FloatArray:
    """The smallest box that holds every scenario of the nodes' own net loads (scenario, interval, battery)."""
    return np.concatenate([net_load_mw.max(axis=0), -net_load_mw.min(axis=0)], axis=1)


def issue_envelope(
    headroom: Headroom, rest: FloatArray, max_p_mw: FloatArray, sharing: Sharing, schedule: Scheduler | None = None
) -> Envelope:
    """Move the idle box `rest` by a schedule that the batteries can follow, and widen it as far as the limits allow.

    `value` shares what the schedule leaves by the batteries' sizes, each side apart. `fair` maximises the sum of the
    logarithms of the widths, as in arXiv 2307.00188.
    """
    size = np.tile(max_p_mw, 2)
    most = rest + size + _widths(rest) / 2
    headroom = headroom.near(most)
    rows, box = headroom.rows, most.copy()
    confirmed = np.ones(len(rest), dtype=bool)
    if len(rows.limit):
        spare, room, pending = _SPARE * rows.reach, -headroom.offset - TOLERANCE, np.arange(len(rest))
        power_mw = schedule(rows, room - rows.worst(rest) - spare) if schedule else np.zeros((1, len(max_p_mw)))
        start = rest + np.concatenate([power_mw, -power_mw], axis=1)
        outward = np.concatenate([rows.slopes, -rows.slopes], axis=1).clip(0)
        weight = size / size.mean() if sharing == "value" else np.ones(len(size))
        market = HeadroomSharing(outward, spare, size, weight, by_width=sharing == "fair")
        for attempt in range(_ROUNDS):
            fitted = market.fit(room[pending], start[pending], rest[pending], most[pending])
            box[pending] = fitted = fitted - _widths(fitted).clip(None, 0) / 2  # bounds that have crossed meet half way
            linear = rows.worst(fitted)
            estimate = linear - room[pending] - TOLERANCE
            found = headroom.confirm(pending, fitted, estimate)
            confirmed[pending] = (found <= 0).all(axis=1)
            # After the first correction room only shrinks, so that the rounds end on the safe side.
            corrected = linear - found - TOLERANCE
            room[pending] = np.minimum(corrected, room[pending]) if attempt else corrected
            broken = (found > 0) & (estimate < 0)
            unused = (estimate > -spare) & (found < -spare - TOLERANCE) & (attempt == 0)
            if not len(pending := pending[(broken | unused).any(axis=1)]):
                break
    upper_mw, lower_mw = np.split(box, 2, axis=1)
    return Envelope(-lower_mw, upper_mw, confirmed)


def _widths(box: FloatArray) -> FloatArray:
    """Upper less lower, beside each of the two."""
    return box + np.roll(box, box.shape[1] // 2, axis=1)
