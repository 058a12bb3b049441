"""Split a line into parameters as OpenDSS's parser does, and write values that it can read in one way only."""

import re
from collections.abc import Iterator
from typing import NamedTuple

NUMBER = re.compile(r"[-+]?(?:\d++\.?\d*+|\.\d++)(?:[eE][-+]?\d++)?")

_CLOSERS = {'"': '"', "[": "]", "(": ")", "'": "'", "{": "}"}
_QUOTED = r"""(?:"[^"]*+"?|'[^']*+'?|\[[^\]]*+\]?|\([^)]*+\)?|\{[^}]*+\}?)"""
_BARE = r"(?:[^ \t,=!/]++|/(?!/))*+"
# After a quoted value, OpenDSS takes a comma only if no blank comes first.
_PARAMETER = re.compile(
    rf"[ \t]*+({_QUOTED}|{_BARE})[ \t]*+(?:=[ \t]*+(?:({_QUOTED})[,=]?|({_BARE})[ \t]*+[,=]?)|,?)",
)
_NEEDS_QUOTES = re.compile(r"""[ \t,=!]|//|^["'\[({]""")
_VARIABLE = re.compile(r"""(?<![^ \t,=|"'\[({])@[^ \t,=|.^"'\])}]+""")
_RESULTS = re.compile(r"@(result|last(|export|show|plot|redirect|compile)file)")
_MOST_PARAMETERS = 10_000
_MOST_EXPANDED_CHARACTERS = 100_000_000  # over a whole script


class CommandError(Exception):
    """What is wrong with one line, and the cure. The reader adds the file and the line."""


class Parameter(NamedTuple):
    """`name=value`, or a bare value, whose name is empty."""

    name: str
    value: str
    quote: str = ""  # the opening quote or bracket; only quoted values are worked out as reverse Polish sums

    def written(self) -> str:
        """The value as text from which OpenDSS reads exactly this value, and nothing more."""
        if not self.quote and not _NEEDS_QUOTES.search(self.value):
            return self.value
        for opener in (self.quote or '"', *_CLOSERS):
            if _CLOSERS[opener] not in self.value:
                return opener + self.value + _CLOSERS[opener]
        raise CommandError(f"{excerpt(self.value)} holds every kind of quote and bracket; remove one kind")


def excerpt(text: str) -> str:
    """Enough of a word to find it by. The file may be anything, so a message never repeats much of it."""
    return repr(text if len(text) <= 40 else text[:40] + "...")


def _unquoted(token: str) -> tuple[str, str]:
    if token[:1] in _CLOSERS:
        return token[1:].removesuffix(_CLOSERS[token[0]]), token[0]
    return token, ""


def split(line: str) -> tuple[list[Parameter], bool]:
    """The parameters up to the first empty value, where OpenDSS stops reading, and whether any were left after it."""
    parameters: list[Parameter] = []
    for match in _PARAMETER.finditer(line):
        if len(parameters) > _MOST_PARAMETERS:
            raise CommandError(f"the line has over {_MOST_PARAMETERS:,} values; put an array in brackets")
        first, quoted, bare = match.groups()
        if quoted is None and bare is None:
            parameter = Parameter("", *_unquoted(first))
        else:
            parameter = Parameter(_unquoted(first)[0], *_unquoted(quoted or bare))
        if not parameter.value:
            rest = line[match.end() :].lstrip(" \t,")
            return parameters, bool(rest) and not rest.startswith(("!", "//"))
        parameters.append(parameter)
    return parameters, False


def command_lines(text: str) -> Iterator[tuple[int, str]]:
    """The numbered lines outside block comments. A block opens at the start of a line and takes whole lines."""
    in_block = False
    for number, match in enumerate(re.finditer(r"([^\r\n]*+)(?:\r\n|\r|\n|\Z)", text), start=1):
        line = match[1].strip()
        if in_block or line.startswith("/*"):
            in_block = "*/" not in line
        elif line and not line.startswith(("!", "//")):
            yield number, line


class ScriptVariables:
    """The values of `var @name=value`. We put them in ourselves, so that we see what OpenDSS will see."""

    def __init__(self) -> None:
        self._values: dict[str, Parameter] = {}
        self._expanded_characters = 0

    def define(self, parameter: Parameter) -> None:
        if not parameter.name.startswith("@"):
            raise CommandError("a variable's name starts with @; write var @name=value")
        # A sum keeps its variables until it is used, as in OpenDSS.
        self._values[parameter.name.lower()] = parameter if parameter.quote else self.expand(parameter)

    def expand(self, parameter: Parameter) -> Parameter:
        """The parameter with its variables put in. A word that starts with @ and names none is an ordinary name."""
        if "@" not in parameter.value:
            return parameter
        value, quote, start = parameter.value, parameter.quote, 0
        while self._expanded_characters < _MOST_EXPANDED_CHARACTERS:
            match = _VARIABLE.search(value, start)
            if match is None:
                return Parameter(parameter.name, value, quote)
            known = self._values.get(match[0].lower())
            if known is not None:
                value, quote = value[: match.start()] + known.value + value[match.end() :], quote or known.quote
                # The extra 200 ends a loop of short values soon.
                self._expanded_characters += len(value) + 200
            elif _RESULTS.fullmatch(match[0].lower()):
                raise CommandError(f"{match[0]} is the output of another command, which is not kept; write the value")
            else:
                start = match.end()
        raise CommandError(f"the variables in {excerpt(parameter.value)} expand without end; write the value")
