"""Turn a script into commands of our own spelling, which name no file of the user's and write nothing.

OpenDSS never sees a line of the original. Every word is whole, and properties follow the name of their class, so a
command's meaning does not hang on our tracking OpenDSS's state or abbreviations correctly.
"""

import os
import re
import time
from collections.abc import Sequence
from pathlib import Path

from ....core.errors import InputError, suggest
from . import policy
from .arguments import ScriptArguments, named, plain
from .files import MissingFileError, ScriptFiles
from .limits import ScriptLimits
from .remarks import Remark
from .syntax import CommandError, Parameter, ScriptVariables, command_lines, excerpt, split
from .vocabulary import COMMANDS, OPTIONS, PROPERTIES, spellings

_COMMAND_POSITIONS = spellings(COMMANDS)
_CONTROL_CHARACTER = re.compile(r"[\x00-\x08\x0a-\x1f\x7f]")
_SIGN_OF_A_SCRIPT = re.compile(
    r"""(?:^|\r)[ \t]*+(?:(?:new|edit|batchedit|open|close|enable|disable)[ \t]++["']?\w++[ \t]*+[.=]|~"""
    r"|clear[ \t\r]*+$|\w++[ \t]++\w++\.\S++[ \t]++[%\w]++="
    r"|(?:redirect|compile|doscmd)[ \t]|(?:set|var)[ \t]++[%@]?\w++[ \t]*+=|\w++\.[^\s.]++\.[%\w]++[ \t]*+=)",
    re.IGNORECASE | re.MULTILINE,
)
# The arguments of the two commands that carry properties in an `editstring`, and the class that those belong to.
_EDITING_COMMANDS = {
    "reconductor": (("line1", "line2", "linecode", "geometry", "editstring", "nphases"), "line"),
    "remove": (("elementname", "keepload", "editstring"), "load"),
}


class ScriptTranslator:
    """Reads lines in the order that OpenDSS would run them."""

    def __init__(self, files: ScriptFiles | None, limits: ScriptLimits) -> None:
        self.commands: list[str] = []
        self.places: list[str] = []
        self.origins: dict[str, str] = {}  # where each object of the present circuit is defined
        self.has_circuit = False
        self.arguments = ScriptArguments(files)
        self._limits = limits
        self._deadline = time.monotonic() + limits.reading_s
        self._variables = ScriptVariables()
        self._open_files: list[Path] = []
        self._kind = self._name = ""  # the object that `~` continues
        # The last command left OpenDSS on an object of that class, but not on the one that the name finds.
        self._elsewhere = False
        self._duplicates_allowed = self._reduced = False

    def read_file(self, path: Path) -> None:
        files = self.arguments.own_files()
        real = Path(os.path.realpath(path))  # Path.resolve raises on a loop of links
        if real in self._open_files:
            loop = [*self._open_files[self._open_files.index(real) :], real]
            raise CommandError(f"the files call each other in a loop ({' > '.join(p.name for p in loop)}); break it")
        if len(self._open_files) >= self._limits.nesting:
            raise CommandError(f"files are nested over {self._limits.nesting} deep; call them from the master file")
        text = files.script(path)
        self._open_files.append(real)
        self.arguments.folder = path.parent
        self.read_text(text, files.label(path))
        self._open_files.pop()

    def read_text(self, text: str, label: str) -> None:
        caller = f"{self.arguments.place}: " if self.arguments.place else ""
        # Text that is pasted from a manual or a web page has blanks that do not break.
        for number, line in command_lines(text.replace("\xa0", " ")):
            place = self.arguments.place = f"{label}, line {number}"
            if time.monotonic() > self._deadline:
                raise InputError(f"{place}: reading passed the limit of {self._limits.reading_s:g} s; split the script")
            try:
                self._read_line(line)
            except CommandError as error:
                if _SIGN_OF_A_SCRIPT.search(text):
                    raise InputError(f"{place}: {error}") from None
                raise InputError(
                    f"{caller}{label} is not an OpenDSS script (line {number} is not a command that can be run, and no"
                    " line defines anything); name a file with commands such as New Circuit.name"
                ) from None

    def _emit(self, command: str) -> None:
        if _CONTROL_CHARACTER.search(command):
            raise CommandError("the line holds a control character; retype it")
        if len(self.commands) >= self._limits.commands:
            raise CommandError(f"the script passes the limit of {self._limits.commands:,} commands; split it up")
        self.commands.append(command)
        self.places.append(self.arguments.place)
        self._elsewhere = False

    def _read_line(self, line: str) -> None:
        parameters, cut_short = split(f"~ {line[1:]}" if line[0] == "~" else line)
        command = ""
        if parameters and not parameters[0].name:
            word = self._variables.expand(parameters.pop(0)).value
            if word.lower() not in _COMMAND_POSITIONS:
                raise CommandError(f"{excerpt(word)} is not a command; {suggest(word[:40], COMMANDS)}")
            command = COMMANDS[_COMMAND_POSITIONS[word.lower()]]
        if command in policy.OUTPUT_COMMANDS:
            self.arguments.note(Remark.OUTPUT, command.capitalize())
            return
        if cut_short:
            self.arguments.note(Remark.CUT_SHORT, f"after {parameters[-1].name or 'a value'}" if parameters else "all")
        if command == "var":
            for parameter in parameters:
                if parameter.name:  # without a value, the command only shows the variable
                    self._variables.define(parameter)
            return
        if "@" in line:
            parameters = [self._variables.expand(parameter) for parameter in parameters]
        if command:
            self._command(command, parameters)
        elif parameters:
            self._assign(parameters)

    def _command(self, command: str, parameters: list[Parameter]) -> None:
        match command:
            case "new":
                self._new(parameters)
            case "edit" | "select":
                if self._select(command, parameters) and command == "edit":
                    self._edit(parameters[1:])
            case "more" | "m" | "~":
                self._edit(parameters)
            case "batchedit":
                self._batch_edit(parameters)
            case "set":
                self._set(parameters)
            case "solve" | "solveall":
                self._set([each for each in parameters if each.name or each.value.lower() != "all"])
                self._solve("solve")
            case "estimate":  # it allocates the loads, and then exports a report
                self._solve("allocateloads")
            case "redirect" | "compile":
                self._redirect(command, parameters)
            case "cd":
                self._change_folder(parameters[0].value if parameters else ".")
            case "buscoords" | "latlongcoords":
                if name := self.arguments.coordinates(self._file_named(command, parameters)):
                    self._emit(f"{command} {name}")
            case "clear" | "clearall":
                self._clear()
            case "newactor" if not self.has_circuit:
                self._clear()
            case _ if command in policy.SOLVING_COMMANDS:
                self._solve(command)
            case _ if command in policy.CLOCK_COMMANDS:
                self.arguments.note(Remark.CLOCK, command.capitalize())
            case _ if command in policy.PLAIN_COMMANDS:
                self._plain_command(command, parameters)
            case _ if command in _EDITING_COMMANDS:
                self._editing_command(command, parameters)
            case _:
                raise CommandError(f"{command.capitalize()} is refused, because it {policy.REFUSALS[command]}")

    def _clear(self) -> None:
        self._emit("clear")
        self.origins.clear()
        self._kind = self._name = ""
        self.has_circuit = self._duplicates_allowed = self._reduced = False

    def _object(self, command: str, parameters: Sequence[Parameter]) -> tuple[str, str]:
        """The class and name that a command starts with. Without a class, the last one is meant."""
        if not parameters or not "object".startswith(parameters[0].name.lower()[:6]):
            raise CommandError(f"the object's name must come first; write {command.capitalize()} Class.name")
        kind, dot, name = parameters[0].value.partition(".")
        if not dot:
            kind, name = self._kind, kind
        kind = kind.lower()
        if not kind or not name:
            raise CommandError(f"{excerpt(parameters[0].value)} needs a class and a name; write Line.name, say")
        if kind not in PROPERTIES and kind != "circuit":
            raise CommandError(f"there is no class {excerpt(kind)}; {suggest(kind[:40], ['circuit', *PROPERTIES])}")
        return kind, self._variables.expand(Parameter("", name)).value

    def _select(self, command: str, parameters: Sequence[Parameter]) -> bool:
        kind, name = self._object(command, parameters)
        if kind == "circuit":
            if len(parameters) > 1:
                self.arguments.note(Remark.UNDEFINED, f"circuit.{name} (its source is vsource.source)")
            return False
        self._kind, self._name, self._elsewhere = kind, name, False
        return True

    def _new(self, parameters: Sequence[Parameter]) -> None:
        kind, name = self._object("new", parameters)
        target = plain(Parameter("", f"{kind}.{name}"))
        if kind == "circuit":
            if self.has_circuit:
                raise CommandError("this is a second circuit; put Clear before it, or remove one of the two")
            self.has_circuit = True
            self.origins[f"circuit.{name.lower()}"] = self.arguments.place
            kind, name = "vsource", "source"
        self._kind, self._name, self._elsewhere = kind, name, False
        key = f"{kind}.{name.lower()}"
        duplicate = key in self.origins and "enabled" in PROPERTIES[kind]
        if duplicate and not self._duplicates_allowed:
            self.arguments.note(Remark.REDEFINED, key)
            self._edit(parameters[1:])
            return
        self.origins.setdefault(key, self.arguments.place)
        self._emit_properties(f"new {target}", parameters[1:], elsewhere=duplicate)

    def _emit_properties(self, head: str, parameters: Sequence[Parameter], elsewhere: bool) -> None:
        properties = self.arguments.properties(self._kind, parameters)
        self._emit(head + properties)
        # Looking up the pattern of `like=` makes it the active object. No value holds an =, so this finds the property.
        self._elsewhere = elsewhere or " like=" in properties

    def _is_undefined(self) -> bool:
        """Whether the active object is surely not there. OpenDSS has curves of its own, and Reduce makes elements."""
        known = f"{self._kind}.{self._name.lower()}" in self.origins
        built_in = self._kind in ("spectrum", "tcc_curve") or self._name.lower() == "default"
        return not (known or built_in or self._reduced)

    def _edit(self, parameters: Sequence[Parameter]) -> None:
        if not self._name:
            raise CommandError("there is no object for these properties yet; start with New or Edit")
        target = f"{self._kind}.{self._name}"
        if self._elsewhere:
            if not self._duplicates_allowed:
                self.arguments.note(Remark.ELSEWHERE, target.lower())
            self._emit_properties("~", parameters, elsewhere=True)
            return
        undefined = self._is_undefined()
        if undefined:
            self.arguments.note(Remark.UNDEFINED, target.lower())
        self._emit_properties(f"edit {plain(Parameter('', target))}", parameters, elsewhere=undefined)

    def _assign(self, parameters: Sequence[Parameter]) -> None:
        """`Class.name.property=value`, `name.property=value` or `property=value`."""
        target, _, word = parameters[0].name.rpartition(".")
        if target:
            if not self._select("edit", [self._variables.expand(Parameter("", target))]):
                raise CommandError("a circuit has no properties; set those of Vsource.source")
            if self._is_undefined() and self.has_circuit:
                raise CommandError(f"{excerpt(target)} is not defined; correct the name, or define it with New first")
        # OpenDSS puts the first value in quotes, so a sum works there without them.
        first = parameters[0]
        self._edit([Parameter(word, first.value, first.quote or '"'), *parameters[1:]])

    def _batch_edit(self, parameters: Sequence[Parameter]) -> None:
        kind, pattern = self._object("batchedit", parameters)
        if kind == "circuit":
            raise CommandError("a circuit has no properties; set those of Vsource.source")
        if any(not each.name and each.value.lower() == "where" for each in parameters):
            raise CommandError("this release of OpenDSS has no Where; choose the objects by a pattern of their names")
        target = plain(Parameter("", f"{kind}.{pattern}"))
        self._emit(f"batchedit {target}{self.arguments.properties(kind, parameters[1:])}")
        # OpenDSS has walked through the whole class, and stays on its last object.
        last = next((key for key in reversed(self.origins) if key.startswith(f"{kind}.")), "")
        self._kind, self._name = kind, last.partition(".")[2]

    def _set(self, parameters: Sequence[Parameter]) -> None:
        for option, parameter in named(parameters, OPTIONS, "Set"):
            value = parameter.value.lower()
            if option == "mode":
                if not ("snapshot".startswith(value) or value.startswith("sn")):
                    self.arguments.note(Remark.MODE, f"mode={value}")
                self._emit("set mode=snapshot")  # setting any mode also resets the controls
            elif option == "controlmode" and value[0] in "etm":  # these wait for a clock that a snapshot stops
                self.arguments.note(Remark.MODE, f"controlmode={value}")
                self._emit("set controlmode=static")
            elif option == "datapath":
                self._change_folder(parameter.value)
            elif option in ("element", "object"):
                self._select("select", [Parameter("", parameter.value)])
            elif option in ("type", "class"):
                self._kind, self._name = self._object("select", [Parameter("", f"{value}.any")])[0], ""
            elif option in policy.KEPT_OPTIONS:
                if option == "allowduplicates":
                    self._duplicates_allowed = value[0] in "yt"
                self._emit(f"set {option}={self.arguments.value(parameter)}")
            elif option in policy.SKIPPED_OPTIONS:
                self.arguments.note(Remark.OUTPUT, f"Set {option}")
            else:
                raise CommandError(f"the option {option} is refused; remove it")

    def _solve(self, command: str) -> None:
        self._emit(policy.SOLVER_SETTINGS)
        self._emit(command)

    def _plain_command(self, command: str, parameters: Sequence[Parameter]) -> None:
        words = [command]
        for parameter in parameters:
            if not re.fullmatch(r"\w*", parameter.name):
                raise CommandError(f"{command.capitalize()} has no {excerpt(parameter.name)}; check the line")
            words.append(f"{parameter.name}={plain(parameter)}" if parameter.name else plain(parameter))
        self._emit(" ".join(words))
        self._reduced |= command == "reduce"
        if command in ("open", "close", "enable", "disable") and parameters:
            kind, _, name = parameters[0].value.partition(".")
            if kind.lower() in PROPERTIES and name != "*":
                self._kind, self._name = kind.lower(), name

    def _editing_command(self, command: str, parameters: Sequence[Parameter]) -> None:
        words, kind = _EDITING_COMMANDS[command]
        text = command
        for word, parameter in named(parameters, words, command.capitalize()):
            if word == "editstring":
                properties = self.arguments.properties(kind, split(parameter.value)[0])
                text += f" {word}={Parameter('', properties.strip(), parameter.quote or '(').written()}"
            else:
                text += f" {word}={plain(parameter)}"
        self._emit(text)
        self._reduced |= command == "remove"

    def _file_named(self, command: str, parameters: Sequence[Parameter]) -> str:
        if not parameters:
            raise CommandError(f"{command.capitalize()} needs a file; write its name after it")
        return parameters[0].value

    def _redirect(self, command: str, parameters: Sequence[Parameter]) -> None:
        before = self.arguments.folder
        path = self.arguments.find(self._file_named(command, parameters), ".dss")
        self.read_file(path)
        self.arguments.folder = path.parent if command == "compile" else before

    def _change_folder(self, written: str) -> None:
        try:
            folder, moved = self.arguments.own_files().find(written, self.arguments.folder)
        except MissingFileError:
            self.arguments.note(Remark.NO_FOLDER, written)
            return
        if not folder.is_dir():
            raise CommandError(f"{excerpt(written)} is not a folder; name one")
        if moved:
            self.arguments.note(Remark.MOVED, self.arguments.own_files().label(folder))
        self.arguments.folder = folder
