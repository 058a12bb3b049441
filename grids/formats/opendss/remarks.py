"""What was skipped or mended in a script, in one sentence for each kind."""

from collections import Counter
from enum import Enum


class Remark(Enum):
    OUTPUT = "Skipped what only reports, draws or writes files"
    CLOCK = "Skipped what advances OpenDSS's clock"
    MODE = "Any Solve is a snapshot power flow with static controls, in place of"
    MOVED = "Took files from the script's own folders in place of paths on another machine"
    NO_FOLDER = "Stayed in the same folder, since these do not exist"
    NO_COORDINATES = "Skipped coordinates that cannot be read as bus, x, y"
    REDEFINED = "Read a second New of the same element as an Edit"
    UNDEFINED = "Edits of elements that are not defined have no effect"
    ELSEWHERE = (
        "As in OpenDSS, a ~ line changes the pattern after like=, and another object after a failed Edit"
        " (use Edit to avoid this), in place of"
    )
    CUT_SHORT = "As in OpenDSS, the rest of a line is ignored after an empty value or a stray comma"
    EMPTY_ROWS = "As in OpenDSS, an empty row of a data file counts as zero"
    RENAMED = "Read the property names of earlier OpenDSS releases"


class Remarks:
    def __init__(self) -> None:
        self._counts: dict[Remark, Counter[str]] = {}
        self._first_places: dict[Remark, str] = {}

    def add(self, remark: Remark, subject: str, place: str) -> None:
        self._counts.setdefault(remark, Counter())[subject[:80]] += 1
        self._first_places.setdefault(remark, place)

    def sentences(self) -> tuple[str, ...]:
        sentences = []
        for remark, counts in self._counts.items():
            named = [subject + (f" ({count} times)" if count > 1 else "") for subject, count in counts.items()]
            more = f" and {len(named) - 6} more" if len(named) > 6 else ""
            first = "first at" if counts.total() > 1 else "at"
            sentences.append(f"{remark.value}: {', '.join(named[:6])}{more}; {first} {self._first_places[remark]}.")
        return tuple(sentences)
