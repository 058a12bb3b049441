"""What an OpenDSS PVSystem supplies along its shapes."""

from typing import Any

import numpy as np

from ....core.arrays import BoolArray, FloatArray
from .records import Curve


def pv_output(settings: dict[str, Any], sun: Curve, temperature: Curve | None) -> tuple[FloatArray, FloatArray]:
    """Its kW and kvar, after the inverter's thresholds, efficiency and ratings."""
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
    kw, kvar = _with_kvar(settings, kw, running)
    if settings["pfpriority"] == "yes":
        share = kva / np.maximum(np.hypot(kw, kvar), kva)
        return kw * share, kvar * share
    if settings["wattpriority"] == "yes":
        room = np.sqrt(kva**2 - np.minimum(kw, kva) ** 2)
        return np.minimum(kw, kva), np.clip(kvar, -room, room)
    kvar = np.clip(kvar, -kva, kva)
    return np.minimum(kw, np.sqrt(kva**2 - kvar**2)), kvar


def _with_kvar(settings: dict[str, Any], kw: FloatArray, running: BoolArray) -> tuple[FloatArray, FloatArray]:
    """The reactive power within its own limits, and the active power, which gives way if the power factor leads."""
    if settings["fixed_kvar"]:
        asked = settings["asked_kvar"] * (running | (settings["varfollowinverter"] != "yes"))
    else:
        asked = kw * np.sign(settings["pf"]) * np.sqrt(1 / max(settings["pf"] ** 2, 1e-12) - 1)
    none_below_kw, full_from_kw = (settings[key] / 100 * settings["pmpp"] for key in ("%pminnovars", "%pminkvarmax"))
    ramp = np.minimum(kw / full_from_kw, 1) if full_from_kw > 0 else np.ones(len(kw))
    ramp[kw < none_below_kw] = 0
    kvar = np.clip(asked, -settings["kvarmaxabs"] * ramp, settings["kvarmax"] * ramp)
    if settings["pfpriority"] == "yes":
        kw = kw * np.divide(kvar, asked, out=np.ones(len(kw)), where=(asked != 0) & (ramp == 1))
    return kw, kvar


def _along(curve: tuple[list[float], list[float]] | None, x: FloatArray) -> FloatArray:
    """An XYCurve, which runs on straight beyond its ends. Without one, 1."""
    if curve is None or len(curve[0]) < 2:
        return np.full(np.shape(x), curve[1][0] if curve else 1.0)
    xs, ys = np.array(curve)
    right = np.clip(np.searchsorted(xs, x), 1, len(xs) - 1)
    return np.asarray(ys[right] + (x - xs[right]) * (ys[right] - ys[right - 1]) / (xs[right] - xs[right - 1]))
