"""Feeders by name or from a file, in any format. Opening one never runs code that it holds."""

from pathlib import Path

from .feeder import Feeder, FeederOptions
from .formats.pandapower.libraries import LIBRARIES

BUILT_IN_CIRCUITS = ("ieee13", "ieee123")
_OPENDSS_SUFFIXES = (".dss", ".txt")


def names_a_file(spec: str) -> bool:
    return spec.lower() not in ("sce47", *BUILT_IN_CIRCUITS) and spec.partition(":")[0].lower() not in LIBRARIES


def is_opendss(spec: str) -> bool:
    return Path(spec).suffix.lower() in _OPENDSS_SUFFIXES if names_a_file(spec) else spec.lower() in BUILT_IN_CIRCUITS


def open_feeder(spec: str, options: FeederOptions) -> Feeder:
    """Read, check and split a feeder."""
    if is_opendss(spec):
        from .formats.opendss.reading import read_opendss

        return read_opendss(spec, options)
    from .formats.pandapower.devices import read_pandapower

    return read_pandapower(spec, options)
