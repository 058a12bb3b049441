"""Which zone a file's stamps are in, and which zone its place is in. They differ when a file is in UTC."""

import re
from contextlib import suppress
from datetime import UTC, tzinfo

import numpy as np

from ..core.arrays import IntArray
from .source import Source
from .stamps import Stamps
from .table import TextTable, is_stamped
from .zones import COMMON_ZONES, find_zone, offset_name, to_clock, zone_in_header


def find_zones(source: Source, table: TextTable, stamps: Stamps) -> tuple[tzinfo | None, tzinfo | None]:
    """The zone of the stamps and that of the place, or None twice if nothing says."""
    given = source.settings.timezone
    if (offset_s := stamps.times.offset_s) is not None:
        if not given and offset_s.any():
            return UTC, _zone_of_offsets(stamps.clock_s, offset_s.astype(np.int64))
        return UTC, find_zone(given or _place(source, table, stamps))
    in_header = zone_in_header(" ".join(stamps.columns))
    if not (in_header or given or source.convention.publisher) and (titled := _zone_in_margins(table.margins)):
        in_header = titled, False
    stated, certain = in_header or (
        source.convention.timezone or source.convention.place,
        bool(source.convention.timezone),
    )
    of_stamps = stated if stated and (certain or not given) else given
    if of_stamps is None:
        return None, None
    if of_stamps != given:
        why = "as the header says" if in_header else f"as {source.convention.publisher}'s are"
        source.note(f"its stamps are in {of_stamps}, {why}")
    of_place = given or (_place(source, table, stamps) if of_stamps == "UTC" else of_stamps)
    return find_zone(of_stamps), find_zone(of_place)


def _zone_in_margins(margins: str) -> str | None:
    """The zone in a line such as "All times are in UTC" or "Time zone: Europe/Oslo"."""
    if found := re.search(
        r"(?:time ?zone|zeitzone|(?:times|stamps)(?: are)?(?: in)?)[:=, ]+(\S+)", margins, re.IGNORECASE
    ):
        with suppress(ValueError):
            return str(find_zone(found[1].strip(".,;()")))
    return None


def _place(source: Source, table: TextTable, stamps: Stamps) -> str:
    """For stamps in UTC: the zone of a second column of stamps, or the publisher's."""
    for name, text in table.columns.items():
        if name not in stamps.columns and (zone := zone_in_header(name)) and zone[0] != "UTC" and is_stamped(text):
            return zone[0]
    return source.convention.place or "UTC"


def _zone_of_offsets(clock_s: IntArray, offset_s: IntArray) -> tzinfo:
    """A zone whose clocks show what the stamps show."""
    if len(np.unique(offset_s)) > 1:
        for zone in map(find_zone, COMMON_ZONES):
            if (to_clock(clock_s - offset_s, zone) == clock_s).mean() > 0.999:
                return zone
    return find_zone(offset_name(int(offset_s.min())))
