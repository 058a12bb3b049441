"""Rewrite a command's arguments with whole names, and with our copies in place of the files that they name."""

import re
from collections.abc import Iterator, Sequence
from pathlib import Path

from ....core.errors import suggest
from ....core.wording import spans
from . import policy
from .files import MissingFileError, ScriptFiles
from .remarks import Remark, Remarks
from .syntax import NUMBER, CommandError, Parameter, excerpt, split
from .vocabulary import PROPERTIES, spellings

_EMPTY_ROW = re.compile(rb"\n[ \t,]*+\n")
_MOST_NODES = 48  # OpenDSS reads a bus's nodes into a buffer of fixed size, without checking that they fit


def named(parameters: Sequence[Parameter], words: tuple[str, ...], owner: str) -> Iterator[tuple[str, Parameter]]:
    """Each parameter with the whole word that it sets. A bare value sets the word after the last one."""
    positions, position = spellings(words), -1
    for parameter in parameters:
        position = positions.get(parameter.name.lower(), -1) if parameter.name else position + 1
        if position < 0:
            raise CommandError(f"{owner} has no {excerpt(parameter.name)}; {suggest(parameter.name[:40], words)}")
        if position >= len(words):
            raise CommandError(f"{excerpt(parameter.value)} is one value too many for {owner}; write it as name=value")
        yield words[position], parameter


def plain(parameter: Parameter) -> str:
    """A value that names no file. OpenDSS parses some values again, and would follow a `file=` inside one."""
    if "=" in parameter.value:
        raise CommandError(f"cannot read the = in {excerpt(parameter.value)}; check the quotes and brackets")
    return parameter.written()


def _curve(points: Parameter, counted: bool) -> str:
    """An XYCurve's `points` as two arrays, because DSS C-API 0.14.5 crashes on any `points`."""
    numbers = points.value.replace(",", " ").split()
    if not numbers or len(numbers) % 2 or not all(NUMBER.fullmatch(number) for number in numbers):
        raise CommandError("points must be pairs of numbers; write [x1, y1, x2, y2], or use csvfile")
    count = "" if counted else f" npts={len(numbers) // 2}"
    return f"{count} xarray=[{' '.join(numbers[::2])}] yarray=[{' '.join(numbers[1::2])}]"


def _check_nodes(word: str, buses: Parameter) -> None:
    for bus in split(buses.value)[0] if word in ("buses", "monbus", "monbusesvbase") else [buses]:
        if bus.value.count(".") > _MOST_NODES:
            raise CommandError(f"{excerpt(bus.value)} lists over {_MOST_NODES} nodes; name one for each conductor")


class ScriptArguments:
    """The place that a reading has reached, and the rewriting that depends on it."""

    def __init__(self, files: ScriptFiles | None) -> None:
        self.files = files
        self.folder = files.home if files else Path()
        self.place = ""
        self.remarks = Remarks()

    def note(self, remark: Remark, subject: str) -> None:
        self.remarks.add(remark, subject, self.place)

    def own_files(self) -> ScriptFiles:
        if self.files is None:
            raise CommandError("this script has no folder, so it cannot name a file; write the values in it")
        return self.files

    def find(self, written: str, suffix: str = "") -> Path:
        path, moved = self.own_files().find(written, self.folder, suffix)
        if moved:
            self.note(Remark.MOVED, self.own_files().label(path))
        return path

    def copy(self, written: str, suffix: str) -> str:
        files, path = self.own_files(), self.find(written)
        known = len(files.data)
        name = files.copy(path, suffix)
        if suffix == "csv" and len(files.data) > known and _EMPTY_ROW.search(files.data[name].rstrip(b" \t,\n")):
            self.note(Remark.EMPTY_ROWS, files.label(path))
        return name

    def coordinates(self, written: str) -> str | None:
        """Our copy of a file of coordinates. They only serve drawings, so their faults do not stop the reading."""
        files = self.own_files()
        try:
            path = self.find(written)
        except MissingFileError:
            self.note(Remark.NO_COORDINATES, f"{written} (no such file)")
            return None
        name, bad_lines = files.copy_coordinates(path)
        if bad_lines:
            self.note(Remark.NO_COORDINATES, f"{files.label(path)} (line {spans(bad_lines, most=3)})")
        return name

    def value(self, parameter: Parameter) -> str:
        """A value, which may be an array in a file: `(file=a.csv, col=2, header=yes)` or `(sngfile=a.sng)`."""
        if "=" not in parameter.value:
            return parameter.written()
        inner = split(parameter.value)[0]
        key = inner[0].name.lower() if inner else ""
        if key == "file":
            text = f"file={self.copy(inner[0].value, 'csv')}"
            for option in inner[1:]:
                name = option.name.lower()
                if "column".startswith(name[:6]):
                    if not (option.value.isascii() and option.value.isdigit()):
                        raise CommandError(f"{excerpt(option.value)} is not a column's number; write col=2, say")
                    text += f" column={option.value}"
                if "header".startswith(name[:6]):
                    text += f" header={'yes' if option.value[0] in 'yYtT' else 'no'}"
            return f"({text})"
        for suffix in ("dbl", "sng"):
            if key and f"{suffix}file".startswith(key[:7]):
                return f"({suffix}file={self.copy(inner[0].value, suffix)})"
        return plain(parameter)

    def properties(self, kind: str, parameters: Sequence[Parameter]) -> str:
        """The properties of an object of a class, each after a blank."""
        if kind in ("pvsystem", "storage"):
            parameters = [self._renamed(kind, parameter) for parameter in parameters]
        text = []
        for word, parameter in named(parameters, PROPERTIES[kind], f"the class {kind}"):
            if word in policy.LIBRARY_PROPERTIES:
                if parameter.value.strip().lower() not in ("", "none"):
                    raise CommandError(
                        f"{word} belongs to a model in a library, and no library is loaded; use a built-in model"
                    )
            elif word in policy.OUTPUT_PROPERTIES:
                if parameter.value[0] in "yYtT":
                    self.note(Remark.OUTPUT, word)
            elif word in policy.FILE_PROPERTIES:
                text.append(f" {word}={self.copy(parameter.value, policy.FILE_PROPERTIES[word])}")
            elif word == "action" and kind in policy.KEPT_ACTIONS:
                if action := policy.KEPT_ACTIONS[kind].get(parameter.value[0].lower()):
                    text.append(f" action={action}")
                else:
                    self.note(Remark.OUTPUT, f"action={parameter.value.lower()}")
            elif word == "expression":  # an equation of a DynamicExp, which is never read as an array
                text.append(f" {word}={parameter.written()}")
            elif word == "points":
                text.append(_curve(parameter, counted=any(each.startswith(" npts=") for each in text)))
            else:
                if "bus" in word and parameter.value.count(".") > _MOST_NODES:
                    _check_nodes(word, parameter)
                text.append(f" {word}={self.value(parameter)}")
        return "".join(text)

    def _renamed(self, kind: str, parameter: Parameter) -> Parameter:
        name = policy.FORMER_NAMES.get((kind, parameter.name.lower()))
        if name is None:
            return parameter
        self.note(Remark.RENAMED, f"{parameter.name.lower()} as {name}")
        return parameter._replace(name=name)
