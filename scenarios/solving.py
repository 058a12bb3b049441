"""Study files: finding, solving and storing them. The kind `a-b` is `ABStudy` in `studies/a_b.py`."""

import importlib
import pkgutil
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from types import ModuleType
from typing import Any

import pandas as pd
import tomli_w

from .. import __version__
from ..core.documents import apply_overrides, read_document, to_document, validate
from ..core.errors import InputError, suggest
from ..core.folders import FORMAT, read_summary, write_summary
from ..core.settings import Settings
from . import studies
from .builtins import builtin_studies
from .cases.tables import read_table, write_table


@dataclass(frozen=True)
class StudyContext:
    """Where to run; pass `jobs` and `scheduler` to `cluster.cluster`. Results must not depend on it."""

    jobs: int = 1
    scheduler: str | None = None
    show_progress: bool = False


@dataclass(frozen=True)
class StudyOutcome:
    """`tables` are stored as <name>.csv without their index, and `files` as text under their own names."""

    summary: dict[str, Any]
    tables: dict[str, pd.DataFrame] = field(default_factory=dict)
    files: dict[str, str] = field(default_factory=dict)


@dataclass(frozen=True)
class StudyResult:
    """A solved study: its summary, its tables by name, and its folder if it was stored."""

    summary: dict[str, Any]
    tables: dict[str, pd.DataFrame] = field(repr=False)
    folder: Path | None = None


def module_name(kind: object, origin: str) -> str:
    """The module of a kind of study, in `studies` here and in the reports."""
    names = (module.name for module in pkgutil.iter_modules(studies.__path__))
    kinds = {name.replace("_", "-"): name for name in names if not name.startswith("_")}
    if kind is None:
        raise InputError(f"{origin}: study: is missing; {suggest('', kinds)}, or use `gridlag run` for a scenario")
    if not isinstance(kind, str) or kind not in kinds:
        raise InputError(f"{origin}: study: {kind!r} is not a kind of study; {suggest(str(kind), kinds)}")
    return kinds[kind]


def _module(kind: object, origin: str) -> ModuleType:
    return importlib.import_module(f"{studies.__name__}.{module_name(kind, origin)}")


def load_study(source: str | Path, overrides: Mapping[str, object] | None = None) -> tuple[str, Settings]:
    """The kind and the settings of a study file or a built-in study."""
    path, builtins = Path(source), builtin_studies()
    if not path.is_file() and str(source) in builtins:
        path = builtins[str(source)]
    elif not path.exists():
        raise InputError(f"{source}: is neither a file nor a built-in study; {suggest(str(source), builtins)}")
    document = apply_overrides(read_document(path), overrides or {})
    kind = document.pop("study", None)
    if (number := document.pop("format", FORMAT)) != FORMAT:
        raise InputError(f"{source}: format: is {number!r}, and this gridlag reads {FORMAT}; upgrade gridlag")
    model = getattr(_module(kind, str(source)), f"{kind.title().replace('-', '')}Study")
    return kind, validate(model, document, str(source), path.resolve().parent)


def solve_study(kind: str, study: Settings, context: StudyContext, folder: Path | None = None) -> StudyResult:
    """Solve a study and, given an empty folder, store it there."""
    outcome: StudyOutcome = _module(kind, "study").solve(study, context)
    summary = {"format": FORMAT, **outcome.summary, "kind": "study", "study": kind}
    summary["versions"] = {"gridlag": __version__, **summary.get("versions", {})}
    if folder is not None:
        columns = {name: write_table(table, folder / f"{name}.csv") for name, table in outcome.tables.items()}
        for name, text in outcome.files.items():
            (folder / name).write_text(text, encoding="utf-8")
        document = {"format": FORMAT, "study": kind, **to_document(study)}
        (folder / "study.toml").write_text(tomli_w.dumps(document), encoding="utf-8")
        write_summary(folder, summary | {"table_columns": columns})
    return StudyResult(summary, outcome.tables, folder)


def read_study_result(folder: Path) -> StudyResult:
    summary = read_summary(folder)
    columns = summary.pop("table_columns", {})
    return StudyResult(summary, {name: read_table(folder / f"{name}.csv", columns[name]) for name in columns}, folder)
