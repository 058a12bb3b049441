"""Bring long and day-by-interval tables to one form: a row for each stamp, or for each stamp and meter."""

import json
import re
from dataclasses import replace

import numpy as np
import pyarrow as pa

from ..core.arrays import IntArray
from ..core.errors import suggest
from .cells import Text, distinct, matches, sample
from .dates import STAMP, split_stamps
from .daytimes import is_daytime
from .numbers import MISSING, is_numeric
from .source import Source, listed
from .table import TextTable, find_column, find_names, folded, is_stamped

_IDENTIFIER = re.compile(
    r"(meter|customer|consumer|household|house|home|building|site|bus|p?node|zone|location|lcl|data|account|device|"
    r"sensor|channel|plant)? ?(id|name|number|no|index)?|mpan|mprn|nmi|ean|esiid|cups|prm|ptid|mac"
)
_HEADLINE_PRICES = ("lmp", "lmp prc", "lbmp", "total lmp")
_STATUS = re.compile(r"quality|status|flag|note|comment|estimat|remark")


def apply_filter(source: Source, table: TextTable) -> TextTable:
    for key, wanted in source.settings.filter.items():
        name = find_column(source, table, key, "filter")
        table = keep_rows(source, table, name, str(wanted))
    return table


def keep_rows(source: Source, table: TextTable, name: str, wanted: str) -> TextTable:
    labels, codes = distinct(table.columns[name])
    found = [labels.index(wanted)] if wanted in labels else []
    found = found or [code for code, label in enumerate(labels) if folded(label) == folded(wanted)]
    if not found:
        raise source.fault(f"filter: no row has {wanted!r} in column {name!r}; {suggest(wanted, labels)}")
    chosen = source.understood.setdefault("filter", {})
    assert isinstance(chosen, dict)
    chosen[name] = wanted
    return table.take(np.isin(codes, found))


def unpivot(source: Source, table: TextTable) -> TextTable:
    """Where the header itself holds times of day or dates, give each of their cells a row."""
    names = list(table.columns)
    dates = [name for name, is_date in zip(names, matches(pa.array(names), STAMP), strict=True) if is_date]
    times = [name for name in names if is_daytime(name)]
    if len(dates) > 1:
        across, label = dates, "date"
    elif len(times) < 8 or _has_time_of_day(source, table, times):
        return table
    elif fills_a_day(len(times)) or all(":" in name for name in times):
        across, label = times, "time"
    elif len(times) >= 23 and source.settings.column is None and any(map(is_stamped, table.columns.values())):
        raise source.fault(
            f"has a row for each day, but its {len(times)} numbered columns do not make up a day; head them with "
            'times such as 0:30, or set column = "*" if they are meters'
        )
    else:
        return table
    each = "interval of the day" if label == "time" else "date"
    source.note(f"has a column for each {each}, from {across[0]!r} to {across[-1]!r}")
    rest = {name: text for name, text in table.columns.items() if name not in across}
    rows, width = len(table.lines), len(across)
    long = replace(table, columns=rest).take(np.repeat(np.arange(rows), width))
    columns = {(f"{name} " if name in (label, "value") else name): text for name, text in long.columns.items()}
    if label == "time" and len(across) in (24, 48, 96) and across[-1] in ("0:00", "00:00", "00:00:00"):
        across_labels = [*across[:-1], "24:00"]
    else:
        across_labels = across
    columns[label] = pa.array(across_labels).take(np.tile(np.arange(width), rows))
    cells = pa.concat_arrays([table.columns[name] for name in across])
    columns["value"] = cells.take(np.arange(rows * width).reshape(width, rows).T.ravel())
    return replace(long, columns=columns, is_unpivoted=True)


def fills_a_day(count: int) -> bool:
    """Whether so many intervals make a day, with or without the extra hour of autumn."""
    return any(0 <= count - per_day <= per_day // 24 for per_day in (24, 48, 96, 144, 288))


def _has_time_of_day(source: Source, table: TextTable, skipped: list[str]) -> bool:
    """Buses 1 to 24 make the same header as hours 1 to 24, but their rows are not days."""
    for name, text in table.columns.items():
        if name in skipped:
            continue
        if is_stamped(text):
            cells = sample(text)
            clocks = split_stamps(source, cells.filter(matches(cells, STAMP)), table.lines)[1]
            if len({clock[:6] for clock in distinct(clocks)[0]}) > 2:  # midnight in UTC is one of two times
                return True
        elif re.search(r"time|hour|period|stamp|zeit|epoch|unix", name, re.IGNORECASE) and len(distinct(text)[0]) > 1:
            return True
    return False


def is_identifier(name: str) -> bool:
    return bool(_IDENTIFIER.fullmatch(folded(name)))


def is_code(name: str, text: Text) -> bool:
    """Whether a column names things, even if it does so with numbers."""
    cells = sample(text)
    if matches(cells, r"-?\d*[.,]\d*[1-9]\d*").mean() > 0.2:  # the readings of a meter that is called "House"
        return False
    is_serial = matches(cells, r"'?\d{8,}").all() and len(distinct(cells)[0]) < len(cells) / 2
    return is_identifier(name) or bool(is_serial or re.search(r"\b(id|serial number|code)$", folded(name)))


def key_columns(table: TextTable, time_columns: tuple[str, ...], stamp_codes: IntArray) -> list[str]:
    """The columns that tell several series in one table apart, such as a node and a price component."""
    rows = len(table.lines)
    candidates = []
    for name, text in table.columns.items():
        if name in time_columns or _STATUS.search(folded(name)) or is_stamped(text):
            continue
        if is_code(name, text) or not (is_numeric(text) or matches(sample(text), MISSING).all()):
            candidates.append((name, *distinct(text)))
    # Of columns that say the same thing, such as NODE_ID_XML and NODE, the shortest name is kept.
    candidates.sort(key=lambda candidate: (is_numeric(table.columns[candidate[0]]), len(candidate[0])))
    keys, groups, count = list[str](), stamp_codes, int(stamp_codes.max()) + 1
    for name, labels, codes in candidates:
        if 1 < len(labels) <= rows / 2:
            unique, finer = np.unique(groups * len(labels) + codes, return_inverse=True)
            if len(unique) > 1.1 * count or (is_identifier(name) and not keys and count > 0.9 * rows):
                keys.append(name)
                groups, count = finer, len(unique)
    return keys


def narrow(source: Source, table: TextTable, keys: list[str], many: bool) -> tuple[TextTable, str | None, list[str]]:
    """Keep one series, or one for each meter.

    Returns the table, the column that names the meters, and the entries of `column` that were not a key's values.
    """
    settings = source.settings
    wanted = [settings.column] if isinstance(settings.column, str) else list(settings.column or ())
    meters = find_column(source, table, settings.name_column, "name_column") if settings.name_column and many else None
    open_keys = []
    for key in keys:
        labels = {folded(label): label for label in distinct(table.columns[key])[0]}
        named = [name for name in wanted if folded(name) in labels and name not in table.columns]
        for pattern in [name for name in wanted if many and "*" in name and not _is_quantity(key)]:
            if found := find_names(pattern, list(labels.values())):
                named += found
                wanted.remove(pattern)
        headline = [labels[name] for name in _HEADLINE_PRICES if name in labels and source.kind == "price"]
        wanted = [name for name in wanted if name not in named]
        if len(named) > 1 and many:
            kept, codes = distinct(table.columns[key])
            table, meters = table.take(np.isin(codes, [kept.index(labels[folded(name)]) for name in named])), key
        elif len(named) == 1 or (headline and not named):
            table = keep_rows(source, table, key, (named or headline)[0])
            if not named:
                source.note(f"kept the rows whose {key} is {headline[0]!r}, the whole price (filter)")
        elif key != meters:
            open_keys.append(key)
    open_keys = [key for key in open_keys if len(distinct(table.columns[key])[0]) > 1]
    if many and meters is None and len(open_keys) == 1 and not _is_quantity(open_keys[0]):
        meters = open_keys.pop()
    if open_keys:
        choices = {key: distinct(table.columns[key])[0] for key in open_keys}
        example = [key for key in open_keys if not (many and is_identifier(key))] or open_keys
        raise source.fault(
            "holds several series: "
            + "; ".join(f"{key} is {listed(labels, 8)}" for key, labels in choices.items())
            + "; choose with a filter, such as filter = { "
            + ", ".join(f"{_quoted(key)} = {_quoted(choices[key][0])}" for key in example)
            + " }"
            + (", or set name_column to the column that names the meters" if many else "")
        )
    if meters is None and many:
        meters = next((name for name in table.columns if _names_one_meter(name, table.columns[name])), None)
    if meters:
        source.understood["name_column"] = meters
    return table, meters, wanted


def _quoted(text: str) -> str:
    return json.dumps(text[:120], ensure_ascii=False)


def _is_quantity(name: str) -> bool:
    """Whether a key tells apart what is measured, such as import and export, and not where."""
    return bool(
        re.search(
            r"type|categor|channel|direction|flow|surplus|register|quantity|unit|uom|component|measure", folded(name)
        )
    )


def _names_one_meter(name: str, text: Text) -> bool:
    return is_identifier(name) and not is_numeric(text) and len(distinct(text)[0]) == 1 and bool(text[0].as_py())
