"""An OpenDSS script, read into a form that is safe to run and needs none of the user's files."""

import hashlib
import os
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path

from ....core.errors import InputError
from .files import ScriptFiles
from .limits import LIMITS, ScriptLimits
from .syntax import CommandError
from .translation import ScriptTranslator

# The base frequency outlives Clear, so without this a circuit would inherit that of the last one compiled.
_OPENING = ("clear", "set defaultbasefrequency=60")


@dataclass(frozen=True)
class Script:
    """Vetted commands, and the data that they read."""

    name: str
    files: tuple[Path, ...]  # all that were read, the master first
    checksum: str  # SHA-256 over their contents
    notes: tuple[str, ...]  # what was skipped or mended
    commands: tuple[str, ...] = field(repr=False)
    places: tuple[str, ...] = field(repr=False)  # the file and line of each command
    origins: Mapping[str, str] = field(repr=False, hash=False)
    data: Mapping[str, bytes] = field(repr=False, hash=False)

    def origin(self, element: str) -> str:
        """The file and line that define an element such as "line.l1", or else the script's name."""
        return self.origins.get(element.lower(), self.name)

    def store(self, folder: Path) -> None:
        """Write `circuit.dss` and its data files, which OpenDSS compiles to the same circuit."""
        folder.mkdir(parents=True, exist_ok=True)
        (folder / "circuit.dss").write_bytes("".join(f"{command}\n" for command in self.commands).encode())
        for name, content in self.data.items():
            (folder / name).write_bytes(content)


def read_script(path: Path, limits: ScriptLimits = LIMITS) -> Script:
    """Read a master file and all that it names. Nothing is run."""
    master = Path(os.path.abspath(path))  # noqa: PTH100  (a link's neighbours are beside the link, not its target)
    files = ScriptFiles(master.parent, limits)
    translator = ScriptTranslator(files, limits)
    try:
        translator.read_file(master)
    except CommandError as error:
        raise InputError(f"{path}: {error}") from None
    checksum = hashlib.sha256(b"".join(files.digests.values())).hexdigest()
    return _finished(translator, master.name, tuple(files.digests), checksum, files.data)


def script_of(text: str, name: str) -> Script:
    """Read a script that names no file."""
    translator = ScriptTranslator(None, LIMITS)
    translator.read_text(text, name)
    return _finished(translator, name, (), hashlib.sha256(text.encode()).hexdigest(), {})


def _finished(
    translator: ScriptTranslator, name: str, files: tuple[Path, ...], checksum: str, data: Mapping[str, bytes]
) -> Script:
    if not translator.has_circuit:
        masters = (
            sorted(path.name for path in files[0].parent.glob("*[Mm]aster*") if path.name != name) if files else []
        )
        raise InputError(
            f"{name}: no OpenDSS circuit is defined here; name the master file, which has the line New Circuit.name"
            " and no Clear after it" + (f" (is it {masters[0]}?)" if masters else "")
        )
    return Script(
        name=name,
        files=files,
        checksum=checksum,
        notes=translator.arguments.remarks.sentences(),
        commands=(*_OPENING, *translator.commands),
        places=(*[name] * len(_OPENING), *translator.places),
        origins=translator.origins,
        data=data,
    )
