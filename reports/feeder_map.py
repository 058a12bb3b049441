"""The feeder, coloured by each bus's worst voltage."""

import math
from collections.abc import Sequence

import numpy as np
import pandas as pd

from ..core.arrays import BoolArray, FloatArray
from .charts import Drawing
from .colours import LIMIT, MUTED
from .figures import Json, plain, text
from .frame import count
from .stored_run import StoredRun
from .topology import Topology

_LABELLED_BUSES = 80
_FEW_BUSES = 20
_LABEL_SIZE = (0.05, 0.03)  # as shares of the map's width and height
_SCALE = [[0, "#17406b"], [0.2, "#6ba3d6"], [0.5, "#f4f4f0"], [0.8, "#f0a860"], [1, "#a31515"]]
_INK = "#1b1f27"
_UNBALANCED = "#7048c8"


def feeder_map(run: StoredRun, title: str, scale_of: Sequence[StoredRun]) -> Drawing:
    """The runs in `scale_of` share one colour scale."""
    net = run.topology
    buses = run.voltages
    violations = run.broken_limits
    broken = net.bus.isin(violations.element[violations.kind.isin(["vm_min", "vm_max"])])
    unbalanced = net.bus.isin(violations.element[violations.kind == "unbalance"])
    own_map = run.by_phase and not net.schematic
    battery = net.bus.isin([unit["bus"] for unit in run.summary["batteries"]])
    labelled = len(net.bus) <= _LABELLED_BUSES
    size = 13 if labelled else max(4, round(120 / math.sqrt(len(net.bus))))
    x, y = net.xy.T
    # The worst buses are drawn last, so that none is hidden in a crowd.
    order = np.argsort(-buses.margin_pu.to_numpy(), kind="stable")[: buses.margin_pu.count()]
    span = pd.concat([other.voltages[["worst_pu", "min_pu", "max_pu"]] for other in scale_of]).stack()
    span = span[np.isfinite(span) & span.between(0.5, 1.5)]
    middle = (span.min() + span.max()) / 2 if span.min() > 1 or span.max() < 1 else 1.0
    reach = max((span - middle).abs().max(), 1e-3) if len(span) else 0.05
    # By phase, buses.parquet holds only each step's worst phase, which gives no range.
    form = "{0}: {3:.4f} pu on its worst phase" if run.by_phase else "{0}: {1:.4f} to {2:.4f} pu"
    hover = [
        text(form.format(net.label("bus", bus), *values))
        for bus, *values in buses[["lowest_pu", "highest_pu", "worst_pu"]].iloc[order].itertuples()
    ]
    colour_bar = {"title": {"text": "Worst voltage (pu)", "side": "bottom"}, "orientation": "h", "thickness": 10}
    colour_bar |= {"y": 0, "yanchor": "top", "len": 300, "lenmode": "pixels", "outlinewidth": 0, "nticks": 6}
    marker = {"color": plain(buses.worst_pu.iloc[order]), "colorscale": _SCALE, "colorbar": colour_bar, "size": size}
    marker |= {"cmin": middle - reach, "cmax": middle + reach, "line": {"color": MUTED, "width": size / 16}}
    voltages: Json = {"x": _coordinates(x[order]), "y": _coordinates(y[order]), "mode": "markers", "marker": marker}
    voltages |= {"hovertext": hover, "hoverinfo": "text", "showlegend": False}
    if labelled:
        named = _with_room(net.xy[order]) if own_map else np.ones(len(order), dtype=bool)
        names = [text(f" {bus}") if shown else "" for bus, shown in zip(net.bus[order], named, strict=True)]
        voltages |= {"mode": "markers+text", "text": names, "textposition": "top right"}
        voltages |= {"cliponaxis": False} if run.by_phase else {}  # a long name may reach beyond the frame
        voltages |= {"textfont": {"size": 10}, "meta": {"narrow": {"mode": "markers", "marker": marker | {"size": 9}}}}
    overloaded = pd.MultiIndex.from_frame(net.branches[["kind", "element"]]).isin(
        pd.MultiIndex.from_frame(violations[["kind", "element"]].drop_duplicates())
    )
    closed = net.branches.closed.to_numpy()
    # A transformer or a service line is too short to be seen as a line.
    crossed = net.branches[overloaded & own_map]
    data = [
        _edges(net, net.branches[closed], "", {"color": MUTED, "width": size / 10}),
        _edges(net, net.branches[~closed], "open", {"color": MUTED, "width": 1, "dash": "dot"}),
        _edges(net, net.branches[overloaded], "overloaded", {"color": LIMIT, "width": 4})
        | ({"showlegend": False} if own_map else {}),
        _marks(net.xy[buses.worst_pu.isna()], "no voltage", "x-thin-open", MUTED, size * 0.6),
        _marks(net.xy[broken], "beyond a limit", "circle-open", _INK, size * 1.25, boldness=2.5),
        _marks(net.xy[battery], "battery", "square-open", _INK, size * 1.6),
        _marks(net.xy[unbalanced], "too unbalanced", "hexagon-open", _UNBALANCED, size * 1.9),
        voltages,
        _marks((net.xy[crossed.start] + net.xy[crossed.end]) / 2, "overloaded", "x-thin-open", LIMIT, 9, 4),
        *(_marks(net.xy[at], name, symbol, _INK, max(size, 9) * 1.9, 3) for at, name, symbol in _controls(run)),
        _marks(net.xy[net.sources], "source", "diamond-open", _INK, max(size, 9) * (2.6 if run.by_phase else 1.6)),
    ]
    hidden = {"visible": False}
    layout = {
        "xaxis": hidden,
        "yaxis": hidden | _aspect(net, to_scale=own_map and not labelled),
        "hovermode": "closest",
        "showlegend": True,
    }
    voltage = "the voltage, of any phase," if run.by_phase else "the voltage"
    caption = f"Each bus shows {voltage} that came nearest to one of its limits, or went furthest beyond."
    if net.schematic:
        few = "too few" if net.placed.any() else "no"
        caption += f" The network has {few} coordinates, so it is drawn as a tree from its source."
    elif own_map and (unplaced := int((~net.placed).sum())):
        caption += f" Drawn at a neighbour, for want of coordinates: {count(unplaced, 'bus', 'buses')}."
    height = 420 if labelled else 620
    if run.by_phase and len(net.bus) > _FEW_BUSES:
        height += 200
    size_px = {"height": height, "margin": {"l": 4, "r": 4, "t": 12, "b": 60}}
    return Drawing(title, [trace for trace in data if trace["x"]], layout | size_px, caption)


def _with_room(xy: FloatArray) -> BoolArray:
    """Which places get a label, later ones first. A regulator's or a switch's two buses often share one spot."""
    near = (np.abs(xy[:, None] - xy) <= np.ptp(xy, axis=0) * _LABEL_SIZE).all(axis=2) if len(xy) else xy
    named = np.zeros(len(xy), dtype=bool)
    for place in reversed(range(len(xy))):
        named[place] = not named[near[place]].any()
    return named


def _controls(run: StoredRun) -> list[tuple[BoolArray, str, str]]:
    """For each kind of control: the buses that have one, its name and its symbol."""
    controls, bus = run.summary.get("controls", []), run.topology.bus
    return [
        (bus.isin([one["bus"] for one in controls if one["kind"] == kind]), name, symbol)
        for kind, name, symbol in (("tap", "regulator", "triangle-up-open"), ("capacitor", "capacitor", "star-open"))
    ]


def _coordinates(values: FloatArray) -> list[float | None]:
    return [None if math.isnan(value) else round(value, 6) for value in values.tolist()]


def _edges(net: Topology, branches: pd.DataFrame, name: str, line: Json) -> Json:
    start, end = net.xy[branches.start], net.xy[branches.end]
    corners = [start, end, np.full_like(start, np.nan)]
    if net.schematic:  # down and then across, so that the branches of a tree never cross
        start, end = np.where(start[:, :1] <= end[:, :1], [start, end], [end, start])
        corners[:2] = [start, np.column_stack([start[:, 0], end[:, 1]]), end]
    x, y = np.stack(corners, axis=1).reshape(-1, 2).T
    style = {"mode": "lines", "line": line, "hoverinfo": "skip", "name": name, "showlegend": bool(name)}
    return {"x": _coordinates(x), "y": _coordinates(y), **style}


def _marks(xy: FloatArray, name: str, symbol: str, colour: str, size: float, boldness: float = 1) -> Json:
    marker = {"symbol": symbol, "color": colour, "size": size, "line": {"width": min(size / 16, 1) * boldness}}
    narrow = {"marker": marker | {"size": min(size, 14)}}
    style = {"mode": "markers", "marker": marker, "name": name, "hoverinfo": "skip", "meta": {"narrow": narrow}}
    return {"x": _coordinates(xy[:, 0]), "y": _coordinates(xy[:, 1]), **style}


def _aspect(net: Topology, *, to_scale: bool) -> Json:
    """Longitudes and latitudes keep their true shape. Other coordinates fill the frame, unless they are `to_scale`."""
    degrees = (np.abs(net.xy) <= (180, 80)).all() and (np.ptp(net.xy, axis=0) < 2).all()
    if net.schematic or not degrees:
        return {"scaleanchor": "x"} if to_scale else {}
    return {"scaleanchor": "x", "scaleratio": 1 / math.cos(math.radians(net.xy[:, 1].mean()))}
