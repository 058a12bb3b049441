"""Hosting capacity: the most solar at which every replicate keeps its limits (Anderson's Algorithm 6)."""

import math
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Self

import pandas as pd
from pydantic import Field, model_validator

from ...core.errors import InputError
from ...core.settings import Settings
from ..cases.folder import CasesResult, case_table, describe
from ..cases.running import Case, CaseResult, CaseRunner, Search
from ..cases.variations import SCHEME, Point, Variations
from ..cases.work import BENCHMARKS
from .search import PenetrationSearch

PENETRATION = "solar.penetration"
SECOND_TOLERANCE = 0.01  # tried as well where no violation at all allows no solar, or less than the scan's start
_MAX_SCAN = 200
_MAX_PENETRATION = 20


class HostingRule(Settings):
    """What counts as hosted, and how finely to look."""

    tolerance: float = Field(0.0, ge=0, lt=1, description="The share of a replicate's steps that may violate.")
    resolution: float = Field(0.01, ge=1e-6, description="The answer is a multiple of this.")
    scan_step: float = Field(0.1, gt=0, description="The scan's step. A failure between two passes of it is not seen.")
    scan_start: float = Field(
        0.0, ge=0, le=_MAX_PENETRATION / 2, description="The scan's start. Less is tried only if this fails."
    )
    up_to: float | None = Field(None, gt=0, le=_MAX_PENETRATION, description="The highest penetration to try.")
    refine_all: bool = Field(True, description="Refine every replicate's own answer, and not only the lowest.")

    @property
    def scan_end(self) -> float:
        """Without `up_to`, the scan goes on from here only while nothing fails."""
        return self.up_to or max(1.0, 2 * self.scan_start)

    @model_validator(mode="after")
    def _ordered(self) -> Self:
        if self.resolution > min(self.scan_step, self.scan_end):
            raise ValueError(f"the resolution ({self.resolution:g}) must not exceed the scan's step or its end")
        if self.scan_start > self.scan_end:
            raise ValueError(f"the scan's start ({self.scan_start:g}) must not exceed its end ({self.scan_end:g})")
        if (self.scan_end - self.scan_start) / self.scan_step > _MAX_SCAN:
            raise ValueError(f"the scan has more than {_MAX_SCAN} steps; take a longer one")
        return self

    def ladder(self, replicates: int) -> PenetrationSearch:
        values = self.scan_step, self.scan_end, self.scan_start, self.up_to or _MAX_PENETRATION
        stride, top, bottom, ceiling = (int(value / self.resolution + 1e-9) for value in values)
        return PenetrationSearch(replicates, stride, top, bottom, self.refine_all, ceiling)

    def penetration(self, level: int) -> float:
        return round(max(level, 0) * self.resolution, 12)


@dataclass(frozen=True)
class HostingResult(CasesResult):
    """`hosting` has a row for each point, `replicates` each replicate's own answer, and `results` every run tried."""

    hosting: pd.DataFrame = field(repr=False)
    replicates: pd.DataFrame = field(repr=False)
    results: pd.DataFrame = field(repr=False)
    folder: Path | None = None

    @property
    def tables(self) -> dict[str, pd.DataFrame]:
        return {"hosting": self.hosting, "replicates": self.replicates, "results": self.results}


@dataclass(frozen=True)
class _Climb:
    """One finished search."""

    point: Point
    tolerance: float
    ladder: PenetrationSearch
    results: dict[tuple[int, int], CaseResult]  # by replicate and level


def check_hostable(study: Variations) -> None:
    if PENETRATION in study.varied:
        raise InputError(f"--vary {PENETRATION}: hosting searches this key itself; use `gridlag sweep` to vary it")
    if any(point.scenario.solar.units is not None for point in study.points):
        raise InputError(
            "solar.units: hosting places solar at random, and listed plants replace that placement; "
            "put them in the feeder as static generators, or remove the key"
        )


def run_hosting(
    study: Variations, rule: HostingRule, runner: CaseRunner, label: str = "Hosting", whole_at: float | None = None
) -> HostingResult:
    """Runs at the penetration `whole_at` go to their end, so that a sweep can share them."""
    ladder = rule.ladder(study.replicates)
    refining = math.log2(ladder.stride) * (study.replicates if rule.refine_all else 2)
    expected = round(study.replicates * (len(ladder.scan) / 2 + 2) + refining + len(ladder.scan) / 2)
    found = runner.drive([_search(point, rule, study.replicates, whole_at) for point in study.points], expected, label)
    climbs = [climb for point_climbs in found for climb in point_climbs]
    tried = [(climb, *place) for climb in climbs for place in sorted(climb.results)]
    results = [climb.results[one, level] for climb, one, level in tried]
    labels = [
        _labels(climb, one) | {PENETRATION: rule.penetration(level), "passed": climb.ladder.passed[one, level]}
        for climb, one, level in tried
    ]
    replicates = [
        _labels(climb, one) | _own_answer(rule, climb.ladder, one)
        for climb in climbs
        for one in range(study.replicates)
    ]
    summary = {"kind": "hosting", **rule.model_dump(), "second_tolerance": SECOND_TOLERANCE, **describe(study, results)}
    summary |= {"scan_end": rule.penetration(max(climb.ladder.top for climb in climbs)), **runner.tally}
    hosting = _with_shares(pd.DataFrame([_row(rule, *point_climbs) for point_climbs in found]))
    return HostingResult(summary, hosting, pd.DataFrame(replicates), case_table(labels, results))


def _search(point: Point, rule: HostingRule, replicates: int, whole_at: float | None) -> Search[list[_Climb]]:
    first = yield from _climb(point, rule, rule.tolerance, replicates, whole_at)
    if first.tolerance > 0 or first.ladder.hosted >= max(first.ladder.bottom, 1) or _error(first):
        return [first]
    return [first, (yield from _climb(point, rule, SECOND_TOLERANCE, replicates, whole_at))]


def _climb(
    point: Point, rule: HostingRule, tolerance: float, replicates: int, whole_at: float | None
) -> Search[_Climb]:
    climb = _Climb(point, tolerance, rule.ladder(replicates), {})
    allowed = int(tolerance * point.scenario.axis.steps + 1e-9)

    def case(replicate: int, level: int) -> Case:
        solar = point.scenario.solar.model_copy(update={"penetration": rule.penetration(level)})
        stop_after = None if solar.penetration == whole_at else allowed + 1
        return Case(point.replicate(replicate).model_copy(update={"solar": solar}), stop_after)

    while wanted := climb.ladder.wanted():
        results = yield [case(*place) for place in wanted]
        for place, result in zip(wanted, results, strict=True):
            climb.results[place] = result
            climb.ladder.passed[place] = result.error is None and result.summary["violation_steps"] <= allowed
            climb.ladder.lasted[place] = result.summary.get("steps", 0)
    return climb


def _labels(climb: _Climb, replicate: int) -> dict[str, Any]:
    seed = climb.point.replicate(replicate).seed
    return {**climb.point.labels, "tolerance": climb.tolerance, "replicate": replicate, "seed": seed}


def _own_answer(rule: HostingRule, ladder: PenetrationSearch, replicate: int) -> dict[str, float]:
    failure = ladder.first_failure(replicate)
    return {
        "hosting": rule.penetration(ladder.last_pass(replicate)),
        "first_failure": rule.penetration(failure) if failure <= ladder.top else math.nan,
    }


def _with_shares(table: pd.DataFrame) -> pd.DataFrame:
    """Each row's hosting as a share of that of `perfect`, and its gain over `none` as a share of `perfect`'s gain."""
    keys = [key for key in table.columns[1 : table.columns.get_loc("hosting")] if key != SCHEME]
    groups = [table[key].astype(str) for key in keys] or [pd.Series(0, table.index)]
    exact = table.hosting.where(table.outcome.isin(["limited", "nothing"]))  # a share of a bound would mislead
    none, perfect = (exact.where(table.scheme == name).groupby(groups).transform("max") for name in BENCHMARKS)
    place, schemes = table.columns.get_loc("outcome") + 1, set(table.scheme)
    if schemes >= {*BENCHMARKS}:
        gain = (table.hosting - none) / (perfect - none).where(perfect > none)
        table.insert(place, "share_of_gain", gain.round(12))
    if "perfect" in schemes:
        table.insert(place, "share_of_perfect", (table.hosting / perfect.where(perfect > 0)).round(12))
    return table


def _error(climb: _Climb) -> str | None:
    """The cause, if the first failure is a run that broke down and so says nothing about the feeder."""
    failures = (climb.results.get((one, climb.ladder.hosted + 1)) for one in range(climb.ladder.replicates))
    return next((result.error for result in failures if result and result.error), None)


def _row(rule: HostingRule, climb: _Climb, tolerant: _Climb | None = None) -> dict[str, Any]:
    ladder, error = climb.ladder, _error(climb)
    hosted, weakest = ladder.hosted, ladder.weakest_first[0]
    own = pd.Series([rule.penetration(ladder.last_pass(one)) for one in range(ladder.replicates)])
    failure = climb.results.get((weakest, hosted + 1))
    binding = (failure and failure.summary.get("worst_violation" if climb.tolerance else "first_violation")) or {}
    profits = [climb.results[one, hosted].figures["arbitrage"] for one in range(ladder.replicates) if hosted >= 0]
    return {
        **climb.point.labels,
        "hosting": math.nan if error and hosted < 0 else rule.penetration(hosted),
        "outcome": "error" if error else "nothing" if hosted < 0 else "at_least" if failure is None else "limited",
        "resolution": rule.resolution,
        "first_failure": math.nan if failure is None else rule.penetration(hosted + 1),
        "failing_seed": math.nan if failure is None else climb.point.replicate(weakest).seed,
        **{f"binding_{key}": binding.get(key, math.nan) for key in ("kind", "element", "value", "limit", "time")},
        **({"binding_phase": binding["phase"]} if binding.get("phase") else {}),
        "passes_above": " ".join(f"{rule.penetration(level):g}" for level in ladder.passes_above) or None,
        **{
            f"replicate_{name}": round(own.agg(name), 12) if rule.refine_all else math.nan
            for name in ("min", "mean", "max")
        },
        "arbitrage": sum(profits) / len(profits) if profits else math.nan,
        "tolerant_hosting": math.nan if tolerant is None else rule.penetration(tolerant.ladder.hosted),
        "error": error,
    }
