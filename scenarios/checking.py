"""All the faults of a scenario at once, even when some of its keys cannot be read."""

import re
from collections.abc import Mapping
from difflib import get_close_matches
from pathlib import Path
from typing import Any

from ..core.documents import validate
from ..core.errors import InputError
from ..series.settings import SeriesFile
from .schema import SERIES_TABLES, GridSettings, Scenario


def validate_scenario(document: Mapping[str, Any], origin: str, folder: Path) -> Scenario:
    """Build a scenario. If a key is wrong, the faults of the files and buses that the other keys name are added."""
    try:
        return validate(Scenario, document, origin, folder)
    except InputError as error:
        keys = [fault.removeprefix(f"{origin}: ").partition(": ")[0] for fault in error.faults]
        further = [*_feeder_faults(document, keys, folder), *_file_faults(document, keys, folder)]
        raise InputError(*error.faults, *(f"{origin}: {fault}" if origin else fault for fault in further)) from None


def _feeder_faults(document: Mapping[str, Any], wrong_keys: list[str], folder: Path) -> list[str]:
    from .world.inputs import read_feeder
    from .world.places import bus_faults, named_buses

    table = document.get("grid", {})
    if not isinstance(table, Mapping) or "grid.feeder" in wrong_keys:
        return []
    if "feeder" not in table:
        # A misspelt key may have named the feeder, and the default's buses would then only mislead.
        unknown = (set(document) - set(Scenario.model_fields)) | (set(table) - set(GridSettings.model_fields))
        if get_close_matches("grid", unknown) or get_close_matches("feeder", unknown) or not any(named_buses(document)):
            return []
    grid = validate(GridSettings, {"feeder": table["feeder"]} if "feeder" in table else {}, "", folder)
    try:
        return list(bus_faults(document, grid.feeder, read_feeder(grid)))
    except InputError as error:
        return [f"grid.feeder: {fault}" for fault in error.faults]


def _file_faults(document: Mapping[str, Any], wrong_keys: list[str], folder: Path) -> list[str]:
    """A file is read if its table is sound. Otherwise it is only looked for."""
    faults = []
    for kind in SERIES_TABLES:
        table = document.get(kind)
        if not isinstance(table, Mapping) or "file" not in table or f"{kind}.file" in wrong_keys:
            continue
        if any(re.match(rf"{kind}\b", key) for key in wrong_keys):
            if not (path := folder / Path(table["file"]).expanduser()).is_file():
                faults.append(f"{kind}.file: {path}: there is no such file; name one that can be read")
            continue
        from ..series.reading import read_series  # slow to import

        try:
            keys = {key: value for key, value in table.items() if key in SeriesFile.model_fields}
            read_series(validate(SeriesFile, keys, "", folder), kind, many=kind == "load")
        except InputError as error:
            faults += [f"{kind}.file: {fault}" for fault in error.faults]
    return faults
