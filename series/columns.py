"""Choose the columns of values."""

import re

import numpy as np
import pyarrow as pa

from ..core.arrays import FloatArray
from ..core.errors import suggest
from .cells import Text, matches
from .layout import is_code
from .numbers import MISSING, NUMBER, is_numeric
from .source import Source, listed
from .stamps import is_about_time
from .table import TextTable, find_names, folded, is_stamped
from .units import unit_in_name

_ABOUT = {
    "load": r"load|demand|demd|consum|usage|\bimport|verbrauch|bezug|\blast\b",
    "solar": r"solar|\bpv\b|photovolt|\bac (system )?output",
    "wind": r"wind(?! ?(speed|dir))",
    "price": r"price|\bl[bm]?mp\b|\brrp\b|\bspp\b|preis|prix|precio|prezzo|pris|tariff",
}
_SECONDARY = re.compile(r"forecast|prognos|congestion|loss|reactive|net load|residual|\b(min|max)(imum)?\b")
_OTHER_QUANTITY = re.compile(
    r"\b(cost|gas|temp|temperature|humidity|voltage|current|frequency|[km]?varh?|[km]vah?|power factor|generation|"
    r"export|production|einspeisung|quality|status|flag|latitude|longitude|dry ?bulb|dew ?p(oi)?nt)\b"
)


def choose_columns(source: Source, table: TextTable, wanted: list[str], taken: list[str], many: bool) -> list[str]:
    """The columns that `wanted` names, or else those that the file leaves no doubt about."""
    free = [name for name in table.columns if name not in taken]
    if table.is_unpivoted and (not wanted or wanted == ["value"]):
        return ["value"]
    if wanted:
        return _named(source, wanted, free, many)
    numeric = [name for name in free if is_numeric(table.columns[name]) and not is_stamped(table.columns[name])]
    candidates = [name for name in numeric if not _is_label(name, table.columns[name])] or numeric
    if not candidates:
        raise source.fault(f"has no column of values beside {listed(taken)}; set column or time_column")
    if many and (spoilt := [name for name in free if name not in numeric and _is_failed_meter(table.columns[name])]):
        source.note(f"left out {listed(spoilt)}, with few or no numbers")
    if len(candidates) == 1:
        return candidates
    foreign = [name for name in candidates if _is_foreign(name, source.kind)]
    about = [name for name in candidates if re.search(_ABOUT[source.kind], folded(name))]
    secondary = [name for name in candidates if _SECONDARY.search(folded(name))]
    if many and not (foreign or secondary or source.convention.publisher) and _are_alike(candidates, about):
        return candidates
    # Among meters, one that happens to be called "Load 7" is not the only load.
    may_choose = not many or source.convention.publisher or len(set(candidates) - {*foreign, *secondary}) <= 1
    for chosen in (
        [name for name in candidates if folded(name) in source.convention.columns],
        about,
        [name for name in about if name not in secondary],
        [name for name in candidates if name not in foreign and unit_in_name(name, source.kind) and not about],
    ):
        if len(chosen) == 1 and may_choose:
            source.note(f"took {chosen[0]!r} as the {source.kind}, from {len(candidates)} columns of numbers (column)")
            return chosen
    meters = ', to a list of them, or to "*" if every one is a meter' if many else ""
    choices = about + [name for name in candidates if name not in about]
    raise source.fault(f"has several columns of numbers; set column to one of {listed(choices)}{meters}")


def _is_failed_meter(text: Text) -> bool:
    return not is_stamped(text) and bool(matches(text, MISSING).all() or matches(text, NUMBER).any())


def _are_alike(names: list[str], about_load: list[str]) -> bool:
    """Whether columns look like meters. "Demand" beside "DryBulb" does not, and nor does one unit among none."""
    with_unit = sum(unit_in_name(name, "load") is not None for name in names)
    is_numbered = all(re.search(r"\d", name) for name in about_load)
    return with_unit in (0, len(names)) and (is_numbered or len(about_load) == len(names))


def without_total(source: Source, names: list[str], values: FloatArray) -> tuple[list[str], FloatArray]:
    """A column that sums the other meters would count their load twice."""
    for index, name in enumerate(names if len(names) > 2 else ()):
        if re.match(r"(grand )?total|sum(me|ma)?\b|gesamt", folded(name)) and name not in (
            source.settings.column or ()
        ):
            others = np.delete(values, index, axis=1)
            if np.isclose(values[:, index], np.nansum(others, axis=1), rtol=0.02).mean() > 0.9:
                source.note(f"left out column {name!r}, which is the sum of the others")
                return [other for other in names if other != name], others
    return names, values


def _named(source: Source, wanted: list[str], names: list[str], many: bool) -> list[str]:
    chosen: list[str] = []
    for name in wanted:
        found = find_names(name, names)
        if not found:
            raise source.fault(f"column: there is no column of values {name!r}; {suggest(name, names)}")
        if len(found) > 1 and not (many and "*" in name):
            raise source.fault(f"column {name!r} could be {listed(found)}; give more of the name")
        chosen += [name for name in found if name not in chosen]
    if len(chosen) > 1 and not many:
        raise source.fault(f"column: a {source.kind} series is one column, but {listed(chosen)} are named")
    return chosen


def _is_foreign(name: str, kind: str) -> bool:
    others = (pattern for other, pattern in _ABOUT.items() if other != kind)
    return bool(_OTHER_QUANTITY.search(folded(name))) or any(re.search(pattern, folded(name)) for pattern in others)


def _is_label(name: str, text: Text) -> bool:
    """A part of the date, a meter's number, or the row numbers that an export leaves behind."""
    if is_about_time(name) or is_code(name, text):
        return True
    if not re.fullmatch(r"column \d+|unnamed: \d+|#|nr\.?|row", folded(name)) or not matches(text, r"\d{1,15}").all():
        return False
    return len(np.unique(np.asarray(text.cast(pa.int64())))) > 0.99 * len(text)
