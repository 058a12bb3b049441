"""Find and read the files that a script names, as its author's Windows would have."""

import hashlib
import os
import re
import stat
from pathlib import Path

from ....core.documents import decode_text
from ....core.errors import suggest
from .limits import ScriptLimits
from .syntax import NUMBER, CommandError, command_lines

_NUMBER_IN_A_ROW = re.compile(rf'(?<![^ \t,"]){NUMBER.pattern}(?![^ \t,"!/])')
_COORDINATES = re.compile(rf"""(?:"[^"]++"|'[^']++'|[^ \t,]++)(?:[ \t,]++"?{NUMBER.pattern}"?){{2}}(?![^ \t,!/])""")


class MissingFileError(CommandError):
    """Nothing has the name that a script gives."""


class ScriptFiles:
    """The files of one reading, and copies of its data files under names of our own."""

    def __init__(self, home: Path, limits: ScriptLimits) -> None:
        self.home = home
        self.digests: dict[Path, bytes] = {}
        self.data: dict[str, bytes] = {}
        self._limits = limits
        self._script_bytes = self._data_bytes = self._references = 0
        self._copies: dict[tuple[Path, str], str] = {}
        self._listings: dict[Path, dict[str, list[str]]] = {}

    def label(self, path: Path) -> str:
        """A file's name in messages."""
        return path.relative_to(self.home).as_posix() if path.is_relative_to(self.home) else str(path)

    def find(self, written: str, folder: Path, suffix: str = "") -> tuple[Path, bool]:
        """The path that is meant, and whether it was found here in place of a path on another machine."""
        self._references += 1
        if self._references > self._limits.file_references:
            raise CommandError(f"the script names files over {self._limits.file_references:,} times; split it up")
        if len(written) > 1000:
            raise CommandError("the file's name has over 1,000 characters; check the quotes around it")
        name = written.strip().replace("\\", "/")
        # Merely looking at a network path makes Windows log in to the host that it names.
        remote = name.startswith(("//", "/??/")) and not name.lower().startswith(f"{self.home.as_posix().lower()}/")
        candidates = [] if remote else [name]
        if re.match(r"/|[A-Za-z]:", name):
            parts = [part for part in name.split("/") if part and ":" not in part]
            candidates += ["/".join(parts[start:]) for start in range(len(parts))]
        for candidate in candidates:
            for ending in dict.fromkeys(("", suffix)):
                found = self._in_any_case(Path(os.path.normpath(folder / (candidate + ending))))
                if found is not None and not (suffix and os.path.isdir(found)):  # noqa: PTH112
                    return found, candidate != name
        cure = "put it there or correct the name"
        if "/" not in name:
            near = suggest(name, [entry for same in self._listing(folder).values() for entry in same])
            cure = near if near.startswith("did you") else cure
        raise MissingFileError(f"there is no file {written[:200]!r} in {folder}; {cure}")

    def _listing(self, folder: Path) -> dict[str, list[str]]:
        if folder not in self._listings:
            self._listings[folder] = {}
            try:
                names = sorted(entry.name for entry in folder.iterdir())
            except OSError:
                names = []  # the caller reports the file that it could not find
            for name in names:
                self._listings[folder].setdefault(name.lower(), []).append(name)
        return self._listings[folder]

    def _in_any_case(self, path: Path) -> Path | None:
        # Unlike Path.exists, this does not raise on a name that is too long or a folder that is closed to us.
        if os.path.exists(path):  # noqa: PTH110
            return path
        found = Path(path.anchor)
        for part in path.parts[1:]:
            same = [part] if os.path.exists(found / part) else self._listing(found).get(part.lower(), [])  # noqa: PTH110
            if not same:
                return None
            if len(same) > 1:
                raise CommandError(f"{part} could be {' or '.join(same)}; write the name in its exact case")
            found /= same[0]
        return found

    def _read(self, path: Path, room_bytes: int, limit: str) -> bytes:
        try:
            status = path.stat()
            if not stat.S_ISREG(status.st_mode):
                raise CommandError(f"{self.label(path)} is a folder, a device or a pipe; name an ordinary file")
            if status.st_size > room_bytes:
                raise CommandError(f"{self.label(path)} takes {limit}; leave out what the feeder does not need")
            content = b""
            if status.st_size:  # the kernel's files claim to be ordinary and empty, and reading some never ends
                with path.open("rb") as stream:
                    content = stream.read(status.st_size)
        except OSError as error:
            raise CommandError(f"cannot read {self.label(path)} ({error.strerror}); check the path") from None
        self.digests[path] = hashlib.sha256(content).digest()
        return content

    def _text(self, path: Path, content: bytes) -> str:
        # Files that were joined keep a byte-order mark at each seam, and some exporters leave a stray NUL.
        text = decode_text(content)[0].replace("\ufeff", "")
        if text.count("\0") > 1 + len(text) // 20:
            raise CommandError(f"{self.label(path)} is not a text file; name an OpenDSS script or its data")
        return text.replace("\0", " ")

    def script(self, path: Path) -> str:
        most = self._limits.script_bytes
        content = self._read(path, most - self._script_bytes, f"the scripts over the limit of {most / 1e6:g} MB")
        self._script_bytes += len(content)
        return self._text(path, content)

    def _data(self, path: Path) -> bytes:
        most = self._limits.data_bytes
        content = self._read(path, most - self._data_bytes, f"the data over the limit of {most / 1e6:g} MB")
        self._data_bytes += len(content)
        return content

    def _keep(self, content: bytes, suffix: str) -> str:
        name = f"data{len(self.data) + 1}.{suffix}"
        self.data[name] = content
        return name

    def copy(self, path: Path, suffix: str) -> str:
        """Keep a data file (csv, sng or dbl), and give the name under which OpenDSS will find it."""
        if (path, suffix) not in self._copies:
            content = self._data(path)
            if suffix == "csv":
                text = self._text(path, content)
                # OpenDSS's errors would repeat the words of any other file, and `store` would copy it.
                rows = [row for row in text[:10_000].split("\n") if row.strip()]
                # It would also read the row 1;0,5 as two columns, the second being 5.
                numeric = sum(";" not in row and bool(_NUMBER_IN_A_ROW.search(row)) for row in rows)
                if 2 * numeric < len(rows):
                    raise CommandError(
                        f"{self.label(path)} does not hold rows of numbers; write one row a line, with commas between"
                        " columns and decimal points"
                    )
                content = text.removesuffix("\n").encode() + b"\n"  # OpenDSS drops a last line of one byte
            self._copies[path, suffix] = self._keep(content, suffix)
        return self._copies[path, suffix]

    def copy_coordinates(self, path: Path) -> tuple[str, list[int]]:
        """Keep the rows of bus, x and y. Gives the copy's name, and the first few other lines, apart from a heading."""
        rows, bad_lines = [], list[int]()
        for count, (number, line) in enumerate(command_lines(self._text(path, self._data(path)))):
            if match := _COORDINATES.match(line):
                rows.append(f"{match[0]}\n")
            elif count and line.strip(" \t,") and len(bad_lines) < 100:
                bad_lines.append(number)
        return self._keep("".join(rows).encode(), "csv"), bad_lines
