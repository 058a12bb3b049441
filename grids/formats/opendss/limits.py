"""How much a script may ask of us."""

from dataclasses import dataclass


@dataclass(frozen=True)
class ScriptLimits:
    """The limits of docs/opendss-scripts.md."""

    script_bytes: int = 100_000_000  # a file counts each time that it is run
    data_bytes: int = 500_000_000  # load shapes and coordinates
    commands: int = 2_000_000
    file_references: int = 100_000
    nesting: int = 20
    reading_s: float = 120.0
    running_s: float = 120.0
    memory_bytes: int = 4_000_000_000


LIMITS = ScriptLimits()
