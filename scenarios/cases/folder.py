"""The results of a study made of cases, as tables and as files."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ...core.documents import dump_document
from ...core.errors import InputError
from ...core.folders import write_summary
from ..runs import checked_inputs
from ..schema import Scenario
from .store import CaseResult
from .tables import write_table
from .variations import Variations

_SHOWN_FIGURES = ("steps", "arbitrage", "violation_steps", "vm_min_pu", "vm_max_pu", "fallbacks")


@dataclass(frozen=True)
class CasesResult:
    summary: dict[str, Any] = field(repr=False)

    @property
    def failed_cases(self) -> int:
        return int(self.summary["failed_cases"])


def check_inputs(study: Variations, origin: str) -> None:
    """Inputs that no point can use are bad input. If only some points fail, they are recorded as failed cases."""
    faults: list[str] = []
    for point in study.points:
        try:
            checked_inputs(point.scenario, origin)
        except InputError as error:
            faults += error.faults
        else:
            return
    raise InputError(*dict.fromkeys(faults))


def case_table(labels: Sequence[Mapping[str, Any]], results: Sequence[CaseResult]) -> pd.DataFrame:
    """A row for each case: its labels, its figures, and last the `error` of a failed one."""
    figures = pd.DataFrame(
        [{name: np.nan if value is None else value for name, value in result.figures.items()} for result in results]
    )
    figures = figures.reindex(columns=list(dict.fromkeys([*figures.columns, *_SHOWN_FIGURES])))
    table = pd.DataFrame(labels)
    table = table.join(figures.drop(columns=table.columns, errors="ignore"))
    return table.assign(error=pd.Series([result.error for result in results], dtype=object))


def describe(study: Variations, results: Sequence[CaseResult]) -> dict[str, Any]:
    """The part of summary.json that all such studies share. Its notes are those that hold for every case."""
    done = [result.summary for result in results if result.error is None]
    notes = [note for note in (done[0]["notes"] if done else ()) if all(note in summary["notes"] for summary in done)]
    credits = [note for summary in done for note in summary["notes"] if note.startswith(("Data:", "The price"))]
    return {
        "schemes": list(dict.fromkeys(point.labels["scheme"] for point in study.points)),
        "varied": list(study.varied),
        "replicates": study.replicates,
        "failed_cases": len(results) - len(done),
        "baseline_violation_steps": max((summary["baseline_violation_steps"] for summary in done), default=0),
        "own_figures": list(dict.fromkeys(name for summary in done for name in summary.get("own_figures", ()))),
        "notes": list(dict.fromkeys([*notes, *credits])),
        "repairs": list(dict.fromkeys(repair for summary in done for repair in summary["repairs"])),
        "versions": done[0]["versions"] if done else {},
    }


def write_results(folder: Path, base: Scenario, summary: Mapping[str, Any], tables: Mapping[str, pd.DataFrame]) -> None:
    columns = {name: write_table(table, folder / f"{name}.csv") for name, table in tables.items()}
    (folder / "scenario.toml").write_text(dump_document(base), encoding="utf-8")
    write_summary(folder, {**summary, "table_columns": columns})
