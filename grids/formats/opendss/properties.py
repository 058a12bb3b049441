"""The settings that gridlag needs of each class of element. This runs in the child process.

Each reader is called with its element active, and keys carry OpenDSS's units.
"""

import json
import re
from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np

from ....core.errors import InputError

Found: TypeAlias = dict[str, Any]

HELD_SHAPE = "gridlag_held"  # of a source whose voltage a scenario sets
_DEFAULT_AMPS = 400.0
_UNLIMITED = dict.fromkeys(("kVA", "kvarMax", "kvarMaxAbs"), "1e9") | {
    "%PminNoVars": "0",
    "%PminkvarMax": "0",
    "VarFollowInverter": "no",
}
_KM = {1: 1.609344, 2: 0.3048, 3: 1.0, 4: 1e-3, 5: 0.3048e-3, 6: 25.4e-6, 7: 1e-5, 8: 1e-6}  # by OpenDSS's unit code


def numbers(text: str) -> list[float]:
    return [float(word) for word in re.split(r"[\s,\[\]()|]+", text) if word]


def _read(dss: Any, floats: str = "", words: str = "") -> Found:
    """Properties by their names, in lower case. Words are lower case too."""
    read = dss.ActiveCircuit.ActiveCktElement.Properties
    found: Found = {name: float(read(name).Val or 0) for name in floats.split()}
    return found | {name: read(name).Val.lower() for name in words.split()}


def _stated(dss: Any) -> list[str]:
    """The properties that the script sets on the active object, in order."""
    return [key.lower() for key in json.loads(dss.ActiveCircuit.ActiveDSSElement.ToJSON(), strict=False)]


def _line(dss: Any, name: str) -> Found:
    circuit = dss.ActiveCircuit
    line = circuit.Lines
    line.Name = name
    amps, code, units = line.NormAmps, line.LineCode, int(line.Units)
    length, rated = line.Length, amps != _DEFAULT_AMPS or bool(line.Geometry or line.Spacing)
    rated = rated or (not code and "normamps" in _stated(dss))
    if code and not (rated and units):
        circuit.LineCodes.Name = code
        units, rated = units or int(circuit.LineCodes.Units), rated or "normamps" in _stated(dss)
    return {"amps": amps if rated else 0.0, "km": length * _KM[units] if units in _KM else None}


def _transformer(dss: Any, name: str) -> Found:
    found, transformer = _read(dss, "normhkva"), dss.ActiveCircuit.Transformers
    transformer.Name, windings = name, []
    for number in range(1, transformer.NumWindings + 1):
        transformer.Wdg = number
        winding = {"kv": transformer.kV, "kva": transformer.kVA, "delta": transformer.IsDelta}
        windings.append(winding | {"tap_pu": (transformer.MaxTap - transformer.MinTap) / max(transformer.NumTaps, 1)})
    return found | {"windings": windings}


def _regcontrol(dss: Any, name: str) -> Found:
    floats = "winding tapwinding vreg band ptratio ctprim r x delay maxtapchange vlimit remoteptratio ldc_z"
    found = _read(dss, floats, "transformer bus reversible cogen inversetime ptphase")
    circuit = dss.ActiveCircuit
    if found["transformer"] in map(str.lower, circuit.Transformers.AllNames):
        circuit.Transformers.Name = found["transformer"]
        if circuit.ActiveCktElement.Enabled:
            circuit.Transformers.Wdg = int(found["winding"])
            found["winding_volts"] = np.array(circuit.Transformers.WdgVoltages).view(complex)
            found["conductor_volts"] = np.array(circuit.ActiveCktElement.Voltages).view(complex)
    return found


def _capcontrol(dss: Any, name: str) -> Found:
    floats = "terminal ptratio ctratio onsetting offsetting delay delayoff deadtime vmin vmax"
    return _read(dss, floats, "element capacitor type voltoverride ptphase ctphase vbus")


def _vsource(dss: Any, name: str) -> Found:
    found = _read(dss, "basekv pu angle frequency", "sequence") | _inner_shape(dss, name)
    return found | {"in_tune": abs(found["frequency"] - dss.ActiveCircuit.Solution.Frequency) < 1e-3}


def _inner_shape(dss: Any, name: str) -> Found:
    """A shape that only OpenDSS can follow, as it is not that of a power which a run drives."""
    shape = _shape(_read(dss, words="yearly daily"))
    return {"inner_shape": "" if shape == HELD_SHAPE else shape}


def _shape(found: Found, yearly: str = "yearly", daily: str = "daily") -> str:
    return next((name for name in (found[yearly], found[daily]) if name not in ("", "none")), "")


def _load(dss: Any, name: str) -> Found:
    found = _read(dss, "model vlowpu", "conn status yearly daily growth zipv cvrcurve")
    load, solution = dss.ActiveCircuit.Loads, dss.ActiveCircuit.Solution
    load.Name = name
    if solution.Year and found["growth"] not in ("", "none"):
        raise InputError(
            f"load.{name}: follows a growth shape to year {solution.Year}; set Year=0, and use load.multiplier"
        )
    factor = (1 + solution.pctGrowth / 100) ** (solution.Year - 1) if solution.Year else 1.0
    factor *= solution.LoadMult if found["status"] == "variable" else 1.0
    fixed_kvar = found["model"] in (6, 7)
    return found | {
        "kv": load.kV,
        "kw": load.kW * factor,
        "kvar": load.kvar * (1.0 if fixed_kvar else factor),
        "fixed_kvar": fixed_kvar,
        "inner_shape": _shape(found, "cvrcurve", "cvrcurve") if found["model"] == 4 else "",
        "vminpu": load.Vminpu,
        "vmaxpu": load.Vmaxpu,
        "cvr": (load.CVRwatts, load.CVRvars),
        "neutral_ohm": complex(load.Rneut, load.Xneut) if load.Rneut >= 0 else None,
        "zipv": numbers(found["zipv"]),
        "shape": "" if found["status"] == "fixed" else _shape(found),
    }


def _generator(dss: Any, name: str) -> Found:
    found = _read(dss, "kv model vminpu vmaxpu", "conn status yearly daily balanced")
    generator = dss.ActiveCircuit.Generators
    generator.Name = name
    shape = "" if found["status"] == "fixed" else _shape(found)
    return found | {"kw": generator.kW, "kvar": generator.kvar, "fixed_kvar": False, "shape": shape}


def _curve(dss: Any, name: str) -> tuple[list[float], list[float]] | None:
    if name in ("", "none"):
        return None
    curves = dss.ActiveCircuit.XYCurves
    curves.Name = name
    return list(curves.Xarray), list(curves.Yarray)


def _pvsystem(dss: Any, name: str) -> Found:
    floats = "kv model vminpu vmaxpu irradiance pmpp %pmpp temperature kva %cutin %cutout pf"
    floats += " kvarmax kvarmaxabs %pminnovars %pminkvarmax"
    words = "conn yearly daily tyearly tdaily effcurve p-tcurve balanced limitcurrent wattpriority pfpriority"
    found, stated = _read(dss, floats, f"{words} varfollowinverter controlmode"), _stated(dss)
    system = dss.ActiveCircuit.PVSystems
    system.Name = name
    found |= {"kw": system.kW, "kvar": system.kvar}
    if fixed_kvar := [key for key in stated if key in ("pf", "kvar")][-1:] == ["kvar"]:
        # OpenDSS tells only the kvar that the limits leave. The circuit has been solved, so they can be lifted.
        for key, value in _UNLIMITED.items():
            dss.ActiveCircuit.ActiveCktElement.Properties(key).Val = value
    return found | {
        "fixed_kvar": fixed_kvar,
        "asked_kvar": system.kvar,
        "shape": _shape(found),
        "temperature_shape": _shape(found, "tyearly", "tdaily"),
        "efficiency": _curve(dss, found["effcurve"]),
        "by_temperature": _curve(dss, found["p-tcurve"]),
    }


def _storage(dss: Any, name: str) -> Found:
    floats = "kv model vminpu vmaxpu kw kvar kva kwrated kwhrated kwhstored %reserve %effcharge %effdischarge"
    return _read(dss, floats, "conn balanced limitcurrent controlmode")


READERS: dict[str, Callable[[Any, str], Found]] = {
    "line": _line,
    "transformer": _transformer,
    "capacitor": lambda dss, _: _read(dss, words="conn"),
    "regcontrol": _regcontrol,
    "capcontrol": _capcontrol,
    "vsource": _vsource,
    "isource": _inner_shape,
    "indmach012": _inner_shape,
    "load": _load,
    "generator": _generator,
    "pvsystem": _pvsystem,
    "storage": _storage,
}
