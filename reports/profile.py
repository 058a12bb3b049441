"""Voltage against distance from the source, for each phase, at a run's extreme steps."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from ..core.arrays import FloatArray
from .charts import Axis, Drawing
from .colours import LIMIT, MUTED, PHASES
from .figures import Json, axis_layout, text
from .findings import moment, phase_words
from .frame import count
from .stored_run import StoredRun
from .topology import Topology

_MARKED_POINTS = 600  # with more, only the lines are drawn
_SECONDARY = "secondaries (below 1 kV)"


@dataclass(frozen=True)
class _Distances:
    axis: Axis
    of_bus: FloatArray
    remark: str


def profiles(run: StoredRun) -> list[Drawing]:
    """At the step of the highest voltage and at that of the lowest, on one scale."""
    feeder = run.feeder[run.feeder.vm_max_pu.notna()]
    if not run.by_phase or feeder.empty:
        return []
    highest, lowest = feeder.time[feeder.vm_max_pu.idxmax()], feeder.time[feeder.vm_min_pu.idxmin()]
    steps = {"highest and lowest": highest} if highest == lowest else {"highest": highest, "lowest": lowest}
    distances = _distances(run.topology)
    return [_profile(run, distances, extreme, time) for extreme, time in steps.items()]


def _distances(net: Topology) -> _Distances:
    is_line, km = net.branches.kind == "line", net.branches.length_km
    lines, unknown = int(is_line.sum()), int(km.isna().sum())
    if unknown > lines / 2:
        remark = f"The file gives no unit of length for {unknown:,} of {count(lines, 'line')}, so lines are counted."
        return _Distances(Axis("Lines from the source", None), net.distances(is_line.to_numpy(float)), remark)
    remark = f"The distances leave out {count(unknown, 'line or switch', 'lines or switches')} with no unit of length."
    return _Distances(
        Axis("Distance from the source", "km"), net.distances(km.fillna(0).to_numpy()), remark * bool(unknown)
    )


def _points(run: StoredRun, distances: _Distances, time: pd.Timestamp) -> pd.DataFrame:
    """The judged voltages of a step: `bus`, its place `at`, `phase`, `name`, `x`, `y`, `secondary` and `between`."""
    rows = run.table("phases", [("time", "==", time)]).sort_values(["bus", "phase"])
    across = rows.reindex(columns=["line_to_line_pu"]).line_to_line_pu
    between, phases = across.notna().groupby(rows.bus).transform("any"), rows.groupby("bus").phase
    following = phases.shift(-1).fillna(phases.transform("first")).astype(int)
    at = run.topology.bus.get_indexer(rows.bus)
    points = rows[["bus", "phase"]].assign(
        at=at,
        name=rows.phase.astype(str) + ("-" + following.astype(str)).where(between, ""),
        x=distances.of_bus[at],
        y=across.where(between, rows.vm_pu),
        secondary=run.topology.secondary[at],
        between=between,
    )
    return points[np.isfinite(points.x) & np.isfinite(points.y)]


def _segments(net: Topology, points: pd.DataFrame) -> pd.DataFrame:
    """The points at the two ends of each closed branch, phase by phase. The far end's columns have no suffix."""
    ends = net.branches.loc[net.branches.closed, ["start", "end"]].to_numpy()
    ends = np.where(net.secondary[ends[:, :1]], ends[:, ::-1], ends)  # a transformer's primary side comes first
    points = points.assign(phases=points.groupby("at").y.transform("size"))
    pairs = pd.DataFrame(ends, columns=["at_near", "at"]).drop_duplicates()
    pairs = pairs.merge(points.add_suffix("_near")).merge(points)
    # The legs of a single-phase service are numbered 1 and 2 whichever phase feeds them. That phase is known only
    # where the primary has no other.
    service = pairs.secondary & ~pairs.secondary_near & (pairs.phases < 3)
    return pairs[np.where(service, pairs.phases_near == 1, pairs.phase_near == pairs.phase)]


def _profile(run: StoredRun, distances: _Distances, extreme: str, time: pd.Timestamp) -> Drawing:
    net, points = run.topology, _points(run, distances, time)
    segments, marked = _segments(net, points), len(points) <= _MARKED_POINTS
    groups = [(_SECONDARY, MUTED, points[points.secondary], segments[segments.secondary])]
    for name, own in points[~points.secondary].groupby("name"):
        lines = segments[~segments.secondary & (segments["name"] == name)]
        groups.append((phase_words(name), PHASES[own.phase.iloc[0] - 1], own, lines))
    data: list[Json] = []
    for name, colour, own, lines in groups:
        style = {"width": 1.5 if marked else 0.5 if name == _SECONDARY else 1.1, "color": colour}
        shared = {"name": name, "legendgroup": name, "legendrank": 1 + (name == _SECONDARY)}
        data.append(
            shared | _lines(lines) | {"line": style | {"dash": "dot" if marked and name == _SECONDARY else "solid"}}
        )
        if marked:
            data.append(shared | _markers(net, own, {"color": colour, "size": 5}) | {"showlegend": False})
    regulated = points[points.bus.isin([one["bus"] for one in run.summary["controls"] if one["kind"] == "tap"])]
    triangle = {"symbol": "triangle-up-open", "color": "#23804f", "size": 11, "line": {"width": 1.5}}
    data.append(_markers(net, regulated, triangle) | {"name": "regulator"})
    ends = points.loc[[points.y.idxmax()] * ("highest" in extreme) + [points.y.idxmin()] * ("lowest" in extreme)]
    ring = {"symbol": "circle-open", "color": LIMIT, "size": 15, "line": {"width": 1.5}}
    for row in range(len(ends)):
        data.append(_markers(net, ends.iloc[[row]], ring))
        data[-1]["name"] = data[-1]["hovertext"][0]
    title = f"Voltage profile at the step of the {extreme} voltage, {moment(time, run.zone)}"
    caption = _caption(run, points, distances, regulated=len(regulated) > 0)
    return Drawing(
        title, [trace for trace in data if trace["x"]], _layout(run, distances.axis, points.x.max() or 1.0), caption
    )


def _rounded(values: FloatArray) -> list[float | None]:
    return [None if np.isnan(value) else value for value in values.round(5).ravel().tolist()]


def _lines(segments: pd.DataFrame) -> Json:
    gap = np.full(len(segments), np.nan)
    ends = {axis: _rounded(np.column_stack([segments[f"{axis}_near"], segments[axis], gap])) for axis in "xy"}
    return {**ends, "mode": "lines", "hoverinfo": "x+y+name"}


def _markers(net: Topology, points: pd.DataFrame, marker: Json) -> Json:
    hover = [
        text(f"{net.label('bus', one.bus)}, {phase_words(one.name)}: {one.y:.4f} pu") for one in points.itertuples()
    ]
    place = {axis: _rounded(points[axis].to_numpy()) for axis in "xy"}
    return {**place, "mode": "markers", "marker": marker, "hovertext": hover, "hoverinfo": "text"}


def _layout(run: StoredRun, x: Axis, furthest: float) -> Json:
    limits = [limit for limit in (run.voltages.min_pu.min(), run.voltages.max_pu.max()) if 0 < limit < 2]
    levels = [run.summary["vm_min_pu"], run.summary["vm_max_pu"], *limits]
    room = max(np.ptp(levels) / 20, 1e-3)
    line = {"type": "line", "xref": "paper", "x0": 0, "x1": 1, "line": {"color": LIMIT, "width": 1, "dash": "dash"}}
    return {
        "height": 420,
        "hovermode": "closest",
        "showlegend": True,
        "xaxis": axis_layout(x) | {"zeroline": False, "range": [-0.02 * furthest, 1.02 * furthest]},
        "yaxis": axis_layout(Axis("Voltage", "pu")) | {"range": [min(levels) - room, max(levels) + room]},
        "shapes": [line | {"y0": y, "y1": y, "name": "limit", "showlegend": bool(y == limits[0])} for y in limits],
    }


def _caption(run: StoredRun, points: pd.DataFrame, distances: _Distances, *, regulated: bool) -> str:
    sentences = [f"A vertical jump is a {'regulator or a ' * regulated}transformer."]
    if ungrounded := points.bus[points.between].nunique():
        sentences.append(
            f"Buses without a ground ({ungrounded:,} of {points.bus.nunique():,}) are judged and drawn line to line."
        )
    if (points[points.secondary].groupby("bus").size() == 2).any():
        sentences.append("On a split-phase secondary, phases 1 and 2 are its two legs, whichever phase feeds it.")
    if run.voltages.min_pu.nunique() > 1 or run.voltages.max_pu.nunique() > 1:
        sentences.append("Limits differ between buses; the widest are drawn.")
    return " ".join([*sentences, distances.remark])
