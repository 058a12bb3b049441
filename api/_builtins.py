"""What gridlag ships: listing it, and copying a scenario or study to edit."""

from dataclasses import dataclass
from itertools import takewhile
from pathlib import Path

from .agents.registry import scheme_description, scheme_names
from .core.errors import InputError, suggest
from .forecasts.registry import forecaster_names
from .scenarios.builtins import builtin_scenarios, builtin_studies

_FORECASTERS = {
    "sarima": "seasonal ARIMA with sampled scenarios",
    "seasonal_naive": "the same hour of the day before, with resampled errors",
    "perfect": "the true future",
}
_FEEDERS = {
    "sce47": "the 47-bus feeder of Southern California Edison",
    "ieee13": "the IEEE 13-node test feeder, by phase, with its regulators",
    "ieee123": "the IEEE 123-node test feeder, by phase, with its regulators",
    "<file>.dss": "an OpenDSS circuit by its master file, solved by phase",
    "pandapower:<name>": "a network of pandapower.networks, such as pandapower:case33bw",
    "simbench:<code>": "a SimBench grid with its own profiles, such as simbench:1-MV-rural--0-sw",
}


@dataclass(frozen=True)
class Entry:
    kind: str
    name: str
    description: str


def catalogue() -> list[Entry]:
    """The built-ins, and the plugins that are known by now."""
    return [
        *(Entry("scenario", name, _heading(path)) for name, path in builtin_scenarios().items()),
        *(Entry("study", name, _heading(path)) for name, path in builtin_studies().items()),
        *(Entry("scheme", name, scheme_description(name)) for name in scheme_names()),
        *(Entry("forecaster", name, _FORECASTERS.get(name, "a plugin")) for name in forecaster_names()),
        *(Entry("feeder", name, text) for name, text in _FEEDERS.items()),
    ]


def _heading(path: Path) -> str:
    """The first sentence of a file's opening comment."""
    comments = takewhile(lambda line: line.startswith("#"), path.read_text(encoding="utf-8").splitlines())
    return " ".join(line.lstrip("# ") for line in comments).partition(". ")[0].rstrip(".")


def is_study(name: str) -> bool:
    return name in builtin_studies()


def init(file: str | Path = "scenario.toml", builtin: str = "default") -> Path:
    """Copy a built-in scenario or study, with its comments, to a new file."""
    known, path = builtin_scenarios() | builtin_studies(), Path(file)
    if builtin not in known:
        raise InputError(f"--from {builtin}: is not a built-in scenario or study; {suggest(builtin, known)}")
    path = path / "scenario.toml" if path.is_dir() else path
    if path.exists():
        raise InputError(
            f"{path}: exists and will not be overwritten; give another name, as in `gridlag init new.toml`"
        )
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_bytes(known[builtin].read_bytes())
    return path
