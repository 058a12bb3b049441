"""Tables stored as CSV and read back as they were."""

from collections.abc import Mapping
from pathlib import Path

import pandas as pd

from ...core.errors import InputError
from ...core.exports import write_csv


def write_table(table: pd.DataFrame, path: Path) -> dict[str, str]:
    """Store a table. Returns which columns are "text" or "time", which CSV does not record."""
    write_csv(table, path)
    kinds = {"string": "text", "mixed": "text", "datetime64": "time", "datetime": "time"}
    found = {str(name): pd.api.types.infer_dtype(column.astype(object)) for name, column in table.items()}
    return {name: kinds[kind] for name, kind in found.items() if kind in kinds}


def read_table(path: Path, kinds: Mapping[str, str]) -> pd.DataFrame:
    """A bus called "NA" or "007" stays text, and loses the apostrophe that kept it from being a formula."""
    guard = r"^'(?=[\t\r]|\s*[=+\-@])"
    options = {"keep_default_na": False, "na_values": [""], "float_precision": "round_trip"}
    try:
        table = pd.read_csv(path, dtype=dict.fromkeys(kinds, str), low_memory=False, **options)
        table.columns = table.columns.str.replace(guard, "", regex=True)
        for name, kind in kinds.items():
            if kind == "time":
                table[name] = pd.to_datetime(table[name], utc=True, format="ISO8601")
            else:
                table[name] = table[name].str.replace(guard, "", regex=True)
    except pd.errors.EmptyDataError:
        return pd.DataFrame()
    except (KeyError, ValueError) as error:
        raise InputError(f"{path}: is not as gridlag wrote it ({error}); run the command that made it again") from error
    return table
