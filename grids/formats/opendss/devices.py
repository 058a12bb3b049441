"""The loads, generators, PV systems and storage of an OpenDSS circuit."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ....core.arrays import FloatArray
from ...admittance import GROUND
from ...feeder import Devices, OwnStorage, Shape
from ...nodes import Connection, VoltageLaw
from .records import Curve, Element, Survey
from .survey import POWERED
from .wires import LIVE_PU, Wires


@dataclass
class Joined:
    """The elements with supply, by name, and what could not be taken as it stands."""

    connections: dict[str, Connection] = field(default_factory=dict)
    live_share: dict[str, float] = field(default_factory=dict)  # of its legs, and so of its power
    without_supply: list[str] = field(default_factory=list)
    unmodelled: list[str] = field(default_factory=list)


def join_devices(wires: Wires) -> Joined:
    survey, found = wires.survey, Joined()
    number, rest_pu = np.append(survey.node_number, GROUND), np.append(wires.no_load_pu, 0)
    for element in survey.elements.values():
        if element.kind not in POWERED:
            continue
        nodes, junction = element.nodes.tolist(), wires.junction[element.nodes].tolist()
        delta, last = element.settings["conn"] == "delta", len(nodes) - 1
        legs = [(phase, (phase + 1) % len(nodes) if delta else last) for phase in range(element.phases)]
        joined = [node < 0 or at >= 0 for node, at in zip(nodes, junction, strict=True)]
        live = [
            (a, b)
            for a, b in legs
            if joined[a] and joined[b] and abs(rest_pu[junction[a]] - rest_pu[junction[b]]) > LIVE_PU
        ]
        ends = [(nodes[a], nodes[b]) if nodes[a] >= 0 else (nodes[b], nodes[a]) for a, b in live]
        hot = [node for node, at in zip(nodes, junction, strict=True) if abs(rest_pu[at]) > LIVE_PU]
        floating = len(hot) > 1 and any(joined[a] != joined[b] and min(nodes[a], nodes[b]) >= 0 for a, b in legs)
        if floating and not ends:
            ends = [(node, -1) for node in hot]
        if not ends:
            found.without_supply.append(element.name)
            continue
        law = _law(element, survey, float(wires.base_kv[ends[0][0]]))
        if law is None or floating:
            reason = "a floating conductor" if floating else f"model {element.settings['model']:g} or its options"
            found.unmodelled.append(f"{element.name} ({reason})")
        found.live_share[element.name] = 1.0 if floating else len(ends) / len(legs)
        found.connections[element.name] = Connection(
            bus=survey.buses[survey.node_bus[ends[0][0]]],
            legs=tuple((int(number[a]), int(number[b])) for a, b in ends),
            element=element.name,
            law=law,
            generates=element.kind in ("generator", "pvsystem"),
        )
    return found


def _law(element: Element, survey: Survey, base_kv: float) -> VoltageLaw | None:
    """None for a model that only OpenDSS has."""
    settings, is_load = element.settings, element.kind == "load"
    rated_kv = settings["kv"] / (np.sqrt(3) if element.phases in (2, 3) and settings["conn"] != "delta" else 1)
    model = 2 if survey.admittance_loads else settings["model"]
    parts: dict[float, dict[str, Any]] = {1: {}, 2: {"impedance_share": (1.0, 1.0)}}
    if is_load:
        parts |= {3: {"exponent": (0.0, 2.0)}, 4: {"exponent": settings["cvr"]}, 5: {"current_share": (1.0, 1.0)}}
        zipv = settings["zipv"]
        if len(zipv) == 7 and zipv[6] == 0 and np.allclose([sum(zipv[:3]), sum(zipv[3:6])], 1, rtol=0, atol=1e-9):
            parts[8] = {"impedance_share": (zipv[0], zipv[3]), "current_share": (zipv[1], zipv[4])}
    special = "yes" in (settings.get("balanced"), settings.get("limitcurrent")) or settings.get("controlmode") == "gfm"
    if model not in parts or special or not rated_kv > 0:
        return None
    band = {"low_u": settings.get("vlowpu", 0.0), "min_u": settings["vminpu"], "max_u": settings["vmaxpu"]}
    return VoltageLaw(float(rated_kv / base_kv), **band, **parts[model])


def devices_of(survey: Survey, joined: Joined, kinds: Sequence[str], sign: float = 1.0) -> Devices:
    elements = [survey.elements[name] for name in joined.connections if name.partition(".")[0] in kinds]
    p_mw, q_mvar = (
        np.array([sign * one.settings[key] * joined.live_share[one.name] / 1e3 for one in elements])
        for key in ("kw", "kvar")
    )
    shared: dict[str, Shape] = {}
    return Devices(
        connections=tuple(joined.connections[one.name] for one in elements),
        p_mw=p_mw,
        q_mvar=q_mvar,
        names=tuple(one.short_name for one in elements),
        profiles=tuple(_profile(one) for one in elements),
        shapes=tuple(_shape(one, survey.curves, shared) for one in elements),
    )


def _profile(element: Element) -> str:
    if element.kind == "load" and element.settings["kw"] > 0 and element.settings["status"] != "fixed":
        return "customers"
    return "solar" if element.kind == "pvsystem" else "constant"


def _shape(element: Element, curves: dict[str, Curve], shared: dict[str, Shape]) -> Shape | None:
    settings = element.settings
    if not (name := settings.get("shape")):
        return None
    curve = curves[f"loadshape.{name}"]
    if element.kind == "pvsystem":
        kw, kvar = _pv_output(settings, curve, curves.get(f"tshape.{settings['temperature_shape']}"))
        return Shape(curve.interval_s, _over(kw, settings["kw"]), _over(kvar, settings["kvar"]))
    if curve.actual:
        p = _over(curve.first * settings["factor"], settings["kw"])
        return Shape(
            curve.interval_s,
            p,
            p if curve.second is None else _over(curve.second * settings["factor"], settings["kvar"]),
        )
    return shared.setdefault(
        name, Shape(curve.interval_s, curve.first, curve.first if curve.second is None else curve.second)
    )


def _over(values: FloatArray, stated: float) -> FloatArray:
    return values / stated if stated else np.zeros_like(values)


def _along(curve: tuple[list[float], list[float]] | None, x: FloatArray) -> FloatArray:
    """An XYCurve, which runs on straight beyond its ends. Without one, 1."""
    if curve is None or len(curve[0]) < 2:
        return np.full(np.shape(x), curve[1][0] if curve else 1.0)
    xs, ys = np.array(curve)
    right = np.clip(np.searchsorted(xs, x), 1, len(xs) - 1)
    return np.asarray(ys[right] + (x - xs[right]) * (ys[right] - ys[right - 1]) / (xs[right] - xs[right - 1]))


def _pv_output(settings: dict[str, Any], sun: Curve, temperature: Curve | None) -> tuple[FloatArray, FloatArray]:
    """A PVSystem's kW and kvar along its shape, after the inverter's thresholds, efficiency and rating."""
    degrees, kva = np.full(len(sun.first), settings["temperature"]), settings["kva"]
    if temperature is not None:
        ends = np.rint(np.arange(1, len(degrees) + 1) * sun.interval_s / temperature.interval_s).astype(np.int64)
        degrees = temperature.first[(ends - 1) % len(temperature.first)]
    panel_kw = settings["irradiance"] * sun.first * settings["pmpp"] * _along(settings["by_temperature"], degrees)
    starts, stops = panel_kw >= settings["%cutin"] / 100 * kva, panel_kw < settings["%cutout"] / 100 * kva
    decided = np.maximum.accumulate(np.where(starts | stops, np.arange(len(starts)), 0))
    running = ~stops[decided]
    kw = running * np.minimum(
        panel_kw * _along(settings["efficiency"], panel_kw / kva), settings["%pmpp"] / 100 * settings["pmpp"]
    )
    if settings["fixed_kvar"]:
        kvar = settings["kvar"] * (running | (settings["varfollowinverter"] != "yes"))
    else:
        kvar = kw * np.sign(settings["pf"]) * np.sqrt(1 / max(settings["pf"] ** 2, 1e-12) - 1)
    if settings["pfpriority"] == "yes" and not settings["fixed_kvar"]:
        share = kva / np.maximum(np.hypot(kw, kvar), kva)
        return kw * share, kvar * share
    if settings["wattpriority"] == "yes":
        room = np.sqrt(kva**2 - np.minimum(kw, kva) ** 2)
        return np.minimum(kw, kva), np.clip(kvar, -room, room)
    kvar = np.clip(kvar, -kva, kva)
    return np.minimum(kw, np.sqrt(kva**2 - kvar**2)), kvar


def storage_of(survey: Survey, joined: Joined) -> OwnStorage:
    """Those that can hold energy above their reserve."""
    names = [name for name in joined.connections if name.startswith("storage.")]

    def column(key: str) -> FloatArray:
        return np.array([survey.elements[name].settings[key] for name in names], dtype=float)

    reserve_mwh = column("kwhrated") * column("%reserve") / 1e5
    capacity_mwh, max_p_mw = column("kwhrated") / 1e3 - reserve_mwh, np.minimum(column("kwrated"), column("kva")) / 1e3
    initial_mwh, sized = (
        np.clip(column("kwhstored") / 1e3 - reserve_mwh, 0, capacity_mwh),
        (capacity_mwh > 0) & (max_p_mw > 0),
    )
    charge, discharge = (np.clip(column(key)[sized] / 100, 0.01, 1) for key in ("%effcharge", "%effdischarge"))
    connections = [joined.connections[name] for name, kept in zip(names, sized, strict=True) if kept]
    places = tuple(Connection(one.bus, one.legs) for one in connections)
    return OwnStorage(places, capacity_mwh[sized], max_p_mw[sized], initial_mwh[sized], charge, discharge)
