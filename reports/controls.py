"""What the taps and capacitors of a run did."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from ..core.arrays import Bus, IntArray
from ..core.timeaxis import DAY_S
from .charts import Axis, Chart
from .frame import Block, Format, Table, count
from .run_charts import over_time
from .stored_run import StoredRun

_MOST_PANELS = 5
_MOST_CAPACITORS = 12
_LANE = 0.6  # of the distance between two capacitors' lines, the rise from open to fully closed


@dataclass(frozen=True)
class _Movements:
    name: str
    kind: str
    bus: Bus
    lowest: int
    highest: int
    position: IntArray  # (step,)

    @property
    def operations(self) -> int:
        return int(np.abs(np.diff(self.position)).sum())


def _movements(run: StoredRun, kind: str) -> list[_Movements]:
    """The controls of a kind, in the summary's order."""
    if not (controls := run.summary.get("controls")):
        return []
    # By order and not by name, which a regulator and a capacitor may share.
    positions = run.table("positions").position.to_numpy().reshape(-1, len(controls))
    return [
        _Movements(one["name"], kind, one["bus"], one["lowest"], one["highest"], position)
        for one, position in zip(controls, positions.T, strict=True)
        if one["kind"] == kind
    ]


def control_blocks(run: StoredRun) -> list[Block | None]:
    return [tap_chart(run, "Tap positions"), _capacitor_chart(run), _operations_table(run)]


def tap_chart(run: StoredRun, title: str) -> Chart | None:
    """A panel for the regulators of each bus."""
    banks: dict[Bus, list[_Movements]] = {}
    for one in _movements(run, "tap"):
        banks.setdefault(one.bus, []).append(one)
    if not banks:
        return None
    shown = sorted(banks.values(), key=lambda bank: -sum(one.operations for one in bank))[:_MOST_PANELS]
    caption = "The legend gives each one's operations; an operation is a move by one tap between two steps."
    if len(shown) > 1:
        caption = f"A panel holds the regulators of one bus. {caption}"
    if len(shown) < len(banks):
        caption += f" These are the {len(shown)} busiest of {len(banks):,} buses."
    chart = over_time(run, title, _tap_axis(shown[0]), caption)
    for bank in shown:
        if bank is not shown[0]:
            chart.panel(_tap_axis(bank))
        for one in bank:
            name = f"{one.name} ({one.operations:,})"
            chart.line(name, run.feeder.time, one.position, step=True, like=f"tap {one.name}")
    return chart


def _tap_axis(bank: list[_Movements]) -> Axis:
    low, high = min(int(one.position.min()) for one in bank) - 1, max(int(one.position.max()) for one in bank) + 1
    every = -(-(high - low) // 6)
    ticks = {float(tap): str(tap) for tap in range(low, high + 1) if tap % every == 0}
    return Axis(f"Tap at {str(bank[0].bus)[-16:]}", None, ticks=ticks, include=(low, high))


def _capacitor_chart(run: StoredRun) -> Chart | None:
    """A lane for each capacitor, since lines that are all at 0 or 1 would hide each other."""
    if not (capacitors := _movements(run, "capacitor")):
        return None
    shown = sorted(capacitors, key=lambda one: -one.operations)[:_MOST_CAPACITORS]
    caption = "A lane is filled while its capacitor is closed. The number of operations follows each name."
    if len(shown) < len(capacitors):
        caption += f" These are the {len(shown)} busiest of {len(capacitors):,}."
    ticks = {_LANE / 2 - lane: f"{one.name} ({one.operations:,})" for lane, one in enumerate(shown)}
    chart = over_time(run, "Capacitor positions", Axis("Capacitor", None, ticks=ticks, include=[_LANE]), caption)
    for lane, one in enumerate(shown):
        floor = np.full(len(one.position), -lane)
        chart.band("closed", run.feeder.time, floor, floor + _LANE * one.position / max(one.highest, 1), step=True)
    return chart


def _operations_table(run: StoredRun) -> Table:
    days = run.summary["steps"] * run.summary["step_s"] / DAY_S
    rows = [
        (
            f"{one.kind} {one.name}",
            run.topology.label("bus", one.bus),
            one.operations,
            one.operations / days,
            f"{one.position.min()} to {one.position.max()}",
            f"{one.lowest} to {one.highest}",
            np.isin(one.position, (one.lowest, one.highest)).mean() if one.kind == "tap" else np.nan,
        )
        for one in sorted([*_movements(run, "tap"), *_movements(run, "capacitor")], key=lambda one: -one.operations)
    ]
    columns: dict[str, str | tuple[str, Format]] = {
        "name": "Control",
        "bus": "Where",
        "operations": ("Operations", ",d"),
        "daily": ("A day", ".1f"),
        "used": "Positions used",
        "range": "Its range",
        "at_end": ("Time at an end of it", ".0%"),
    }
    caption = (
        f"Over {count(run.summary['steps'], 'step')}. Moves within a step are not seen, so shorter steps count more."
    )
    return Table(pd.DataFrame(rows, columns=list(columns)), columns, caption)
