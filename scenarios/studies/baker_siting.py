"""Where storage should stand on a congested network, and how large (Baker, chapter 4)."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from pydantic import Field

from ...core.arrays import IntArray
from ...core.errors import InputError
from ...core.settings import Settings
from ...core.wording import listing
from ...dispatch.economic.problem import Candidates
from ...grids.dc import DcGrid
from ...planning.days import Day, appraise, operate, operate_design
from ...planning.reduction import DaySurvey, cluster_days, regret, survey
from ...planning.siting import SitingRules, equivalent_buses, site
from ...planning.sizing import Search, Sizing
from ..solving import StudyContext, StudyOutcome
from ._inputs import known_buses, load_system, with_limits
from ._planning import Count, PlanningCase, PlanningStudy, Technology, days_of, searching, size_figures
from ._settings import LineLimit

SITE_COLUMNS = ["case", "bus", "energy_mwh", "power_mw", "initial_mwh", "forced", "equivalent_buses"]


class Siting(Settings):
    installation_cost: float = Field(2000.0, ge=0, description="Paid once for each site.")
    max_sites: int | None = Field(None, ge=0, description="The most sites. By default any number.")
    buses: tuple[int, ...] = Field((), description="The buses that may have storage. By default all.")
    forced: tuple[int, ...] = Field((), description="These are sites, and are paid for, whatever size they get.")
    forbidden: tuple[int, ...] = Field((), description="These get no storage.")


class Variant(Settings):
    name: str = Field(min_length=1, description="Its name in tables.")
    limits: tuple[LineLimit, ...] | None = Field(None, description="In place of `grid.limits`.")
    max_sites: int | None = Field(None, ge=0, description="In place of `siting.max_sites`.")


class SitingReduction(Settings):
    clusters: tuple[Count, ...] = Field((), description="Numbers of clusters to compare with all the days.")
    keep: Count | None = Field(None, description="Make every design on this many representative days only.")


class BakerSitingStudy(PlanningStudy):
    name: str = Field("base", min_length=1, description="What tables call the study's own case.")
    storage: Technology = Field(Technology(), description="The storage to site.")
    siting: Siting = Field(Siting(), description="The rules for sites.")
    cases: tuple[Variant, ...] = Field((), description="Further cases, with other line limits or another cap.")
    reduction: SitingReduction = Field(SitingReduction(), description="Scenario reduction by nodal prices.")


@dataclass(frozen=True)
class _Network:
    """One case: its days, the buses worth trying with those that each stands for, and its rules."""

    name: str
    days: Sequence[Day]
    alike: dict[int, list[int]]
    siting: Siting

    @property
    def buses(self) -> IntArray:
        return np.array(sorted(self.alike), dtype=np.int64)

    def rules(self, technology: Technology) -> SitingRules:
        most = len(self.alike) if self.siting.max_sites is None else self.siting.max_sites
        return SitingRules(technology.daily_share * self.siting.installation_cost, most, self.siting.forced)

    def sites(self, sizing: Sizing) -> list[int]:
        return sorted({*self.buses[sizing.sites].tolist(), *self.siting.forced})

    def cost(self, sizing: Sizing, technology: Technology, search: Search) -> float:
        """Of a design on all the days, with its installations."""
        run = appraise(self.days, technology.at(self.buses), sizing.design, search.mapper)
        return run.cost + self.rules(technology).installation_cost * len(self.sites(sizing))

    def figures(self, sizing: Sizing, technology: Technology) -> dict[str, Any]:
        size, sites = size_figures(sizing.design), self.sites(sizing)
        capital = technology.capital(size["energy_mwh"], size["power_mw"]) + self.siting.installation_cost * len(sites)
        return {"case": self.name, "capital_cost": capital, "sites": len(sites), "buses": ", ".join(map(str, sites))}

    def site_rows(self, sizing: Sizing) -> Iterator[dict[str, Any]]:
        for bus in self.sites(sizing):
            others = ", ".join(str(other) for other in self.alike[bus] if other != bus)
            size = size_figures(sizing.design[self.buses == bus])
            yield {
                "case": self.name,
                "bus": bus,
                **size,
                "forced": bus in self.siting.forced,
                "equivalent_buses": others,
            }


def solve(study: BakerSitingStudy, context: StudyContext) -> StudyOutcome:
    system = load_system(study.model_copy(update={"grid": study.grid.model_copy(update={"limits": ()})}))
    days, storage, sources = days_of(system, study.wind), study.storage, system.sources
    networks = list(_networks(study, system.grid, days))
    own, counts = networks[0], sorted({min(count, len(days)) for count in study.reduction.clusters})
    candidates = storage.at(own.buses)
    parts = len(networks) + len(study.technologies) + len(counts)
    with searching(study.solver, context, parts) as (search, done):

        def design(network: _Network, technology: Technology) -> tuple[Sizing, PlanningCase, dict[str, Any]]:
            sizing = _site(network, technology, study.reduction.keep, search)
            case = PlanningCase.of(network.days, technology.at(network.buses), search)
            done()
            return sizing, case, case.figures(sizing, technology) | network.figures(sizing, technology)

        results = [design(network, storage) for network in networks]
        sizing, case, row = results[0]
        technologies = [case.assess(sizing, storage, own.buses, sources, always=True) | row]
        for other in study.technologies:
            found, _, row = design(own, other)
            technologies.append(case.assess(found, other, own.buses, sources) | row)
        figures, tables = case.outcome(sizing, candidates)
        reductions = []
        if counts:
            alone = survey(own.days, candidates, search.mapper)
            for count in counts:
                reductions.append(_reduction(own, storage, case, sizing, alone, count))
                done()

    sites = [row for network, result in zip(networks, results, strict=True) for row in network.site_rows(result[0])]
    tables |= {"sites": pd.DataFrame(sites, columns=SITE_COLUMNS), "cases": pd.DataFrame(row for *_, row in results)}
    tables |= {"technologies": pd.DataFrame(technologies), "lines": _congestion(own.days, candidates, sizing)}
    if reductions:
        tables["reduction"] = pd.DataFrame(reductions)
    summary = technologies[0] | figures | {"buses": own.sites(sizing), "max_sites": study.siting.max_sites}
    summary |= {"designed_on_days": min(study.reduction.keep or len(days), len(days)), **sources.summary()}
    return StudyOutcome(summary, tables)


def _networks(study: BakerSitingStudy, rated: DcGrid, days: Sequence[Day]) -> Iterator[_Network]:
    siting = study.siting
    for key in ("buses", "forced", "forbidden"):
        known_buses(getattr(siting, key), rated, f"siting.{key}")
    forced = sorted(set(siting.forced))
    if both := set(forced) & set(siting.forbidden):
        raise InputError(f"siting.forced: {listing('bus', both)} cannot be forbidden too; remove it from either list")
    free = sorted(set(siting.buses or rated.bus.tolist()) - {*siting.forbidden, *forced})
    if not forced and not free:
        raise InputError("siting.forbidden: leaves no bus for storage; allow at least one")
    variants = [Variant(name=study.name), *study.cases]
    for number, variant in enumerate(variants, start=-1):
        key = f"cases[{number}]"
        if variant.name in (earlier.name for earlier in variants[: number + 1]):
            raise InputError(f"{key}.name: another case is called {variant.name!r}; give each its own name")
        most, place = (siting.max_sites, "siting") if variant.max_sites is None else (variant.max_sites, key)
        if most is not None and most < len(forced):
            raise InputError(f"{place}.max_sites: is {most}, but siting.forced names {len(forced)}; raise it")
        limits, place = (study.grid.limits, "grid") if variant.limits is None else (variant.limits, key)
        grid = with_limits(rated, limits, f"{place}.limits")
        alike = {bus: [bus] for bus in forced} | equivalent_buses(grid, np.array([*forced, *free]))
        limited = [replace(day, problem=replace(day.problem, grid=grid)) for day in days]
        yield _Network(variant.name, limited, alike, siting.model_copy(update={"max_sites": most}))


def _site(network: _Network, technology: Technology, keep: int | None, search: Search) -> Sizing:
    """With `keep`, the gap is that on the representative days, and the cost is that on all."""
    candidates, rules = technology.at(network.buses), network.rules(technology)
    try:
        if keep is None or keep >= len(network.days):
            return site(network.days, candidates, rules, search)
        kept = cluster_days(survey(network.days, candidates, search.mapper).points, keep).reduce(network.days)
        sizing = site(kept, candidates, rules, search)
    except InputError as error:
        raise InputError(*(f"case {network.name!r}: {fault}" for fault in error.faults)) from error
    if np.isinf(cost := network.cost(sizing, technology, search)):
        failed = next(day for day in network.days if operate_design(day, candidates, sizing.design) is None)
        raise InputError(f"reduction.keep: the design from {keep} days fails on {failed.date}; keep more days")
    return replace(sizing, cost=cost, bound=sizing.bound + cost - sizing.cost)


def _reduction(
    network: _Network, technology: Technology, case: PlanningCase, full: Sizing, alone: DaySurvey, count: int
) -> dict[str, Any]:
    kept = cluster_days(alone.points, count).reduce(network.days)
    sizing = site(kept, technology.at(network.buses), network.rules(technology), case.search)
    cost = network.cost(sizing, technology, case.search)
    return {
        "clusters": count,
        "buses": network.figures(sizing, technology)["buses"],
        **size_figures(sizing.design),
        "cost_per_day": cost if np.isfinite(cost) else np.nan,
        "regret": regret(cost, full.cost, case.bare.cost) if np.isfinite(cost) else np.nan,
    }


def _congestion(days: Sequence[Day], candidates: Candidates, sizing: Sizing) -> pd.DataFrame:
    """The share of steps in which each branch is at its limit, on the days that can be dispatched."""
    grid = days[0].problem.grid
    table = pd.DataFrame({key: getattr(grid, key) for key in ("branch", "from_bus", "to_bus", "limit_mw")})
    runs = {"without": map(operate, days), "with": (operate_design(day, candidates, sizing.design) for day in days)}
    for name, results in runs.items():
        full = [(np.abs(run.flow_mw) > grid.limit_mw * (1 - 1e-4)).mean(axis=0) for run in results if run is not None]
        table[f"congested_{name}"] = np.mean(full, axis=0) if full else np.nan
    return table[(table.congested_without > 0) | (table.congested_with > 0)].reset_index(drop=True)
