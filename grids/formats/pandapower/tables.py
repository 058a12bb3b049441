"""Columns of pandapower's tables, which may be absent, have gaps or hold numbers as objects."""

import numpy as np
import pandas as pd

from ....core.arrays import FloatArray


def column(table: pd.DataFrame, name: str, default: float = np.nan) -> FloatArray:
    """A column as numbers, with `default` wherever it has none."""
    if name not in table:
        return np.full(len(table), default, dtype=float)
    numbers = pd.to_numeric(table[name], errors="coerce").to_numpy(float, na_value=np.nan)
    return np.where(np.isnan(numbers), default, numbers)
