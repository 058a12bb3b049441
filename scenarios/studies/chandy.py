"""Optimal power flow with storage on a DC network, and what the storage saves (Chandy, Low, Topcu and Xu)."""

from dataclasses import replace
from itertools import product
from pathlib import Path
from typing import Annotated, Any, Self

import numpy as np
import pandas as pd
from pydantic import Field, PrivateAttr, model_validator

from ...core.arrays import FloatArray
from ...core.battery import Batteries
from ...core.documents import apply_overrides, to_document, validate
from ...core.errors import InputError, suggest
from ...core.settings import Settings
from ...dispatch.economic.chandy import SingleBus, broken_assumptions, closed_form
from ...dispatch.economic.faults import checked_dispatch
from ...dispatch.economic.problem import Dispatch, Problem
from ...dispatch.economic.program import InfeasibleError
from ...dispatch.economic.solving import dispatch, generation_cost
from ...grids.dc import DcGrid, linked_grid
from ...series.reading import read_series
from ...series.settings import SeriesFile
from ..solving import StudyContext, StudyOutcome, load_study
from ._batteries import GivenStorage
from ._inputs import Sources, System, load_system, on_axis
from ._long_tables import long_table
from ._settings import CurtailableWind, StudyGrid, StudyTime, SystemStudy


class Links(Settings):
    """A branch from each of `from_buses` to each of `to_buses`."""

    from_buses: tuple[int, ...] = Field(min_length=1, description="One end.")
    to_buses: tuple[int, ...] = Field(min_length=1, description="The other end.")
    susceptance: float = Field(1.0, gt=0, description="Of each branch, in any one unit.")
    max_p_mw: float | None = Field(None, ge=0, description="The largest flow in each. By default there is no limit.")

    @model_validator(mode="after")
    def _two_ends(self) -> Self:
        if both := set(self.from_buses) & set(self.to_buses):
            raise ValueError(f"joins bus {min(both)} to itself; list it at one end only")
        return self


class ChandyGrid(StudyGrid):
    links: tuple[Links, ...] = Field((), description="A network written out. Buses with no generator share the load.")

    @model_validator(mode="after")
    def _one_network(self) -> Self:
        if self.links and self.network is not None:
            raise ValueError("has both a network and links; remove either, for instance with links = []")
        return self


class CostFactor(SeriesFile):
    """γ(t), as a multiple of generators' quadratic and linear costs."""

    values: tuple[Annotated[float, Field(ge=0)], ...] = Field((), description="For each step, repeated if too few.")
    generators: tuple[str, ...] = Field((), description="The names of those it applies to. By default all.")

    @model_validator(mode="after")
    def _one_source(self) -> Self:
        if bool(self.values) == (self.file is not None):
            raise ValueError("give either values or a file")
        return self


class ChandyStorage(GivenStorage):
    level_cost: float = Field(0.0, ge=0, description="α: for each MWh short of full and each hour.")
    terminal_cost: float = Field(0.0, ge=0, description="α_T: for each MWh short of full after the last step.")


class ChandyCase(Settings):
    name: str = Field(min_length=1, description="Its name in tables.")
    base: str | None = Field(None, description="A built-in study to start from. By default this one.")
    set: dict[str, Any] = Field(default_factory=dict, description="Keys to change, as `--set` names them.")
    _folder: Path = PrivateAttr(default_factory=Path.cwd)  # of the study file, for the files that `set` names

    def model_post_init(self, context: Any) -> None:
        self._folder = (context or {}).get("folder", self._folder)


class ChandyStudy(SystemStudy):
    name: str = Field("as given", min_length=1, description="Its name among the cases.")
    time: StudyTime = Field(StudyTime(step=3600), description="The days to study.")
    grid: ChandyGrid = Field(ChandyGrid(), description="The network.")
    wind: CurtailableWind = Field(CurtailableWind(), description="The wind.")
    storage: ChandyStorage = Field(ChandyStorage(), description="The batteries and their costs.")
    cost_factors: tuple[CostFactor, ...] = Field((), description="Costs that vary with time. They multiply.")
    cases: tuple[ChandyCase, ...] = Field((), description="Variations to solve beside it, for the table of savings.")

    @model_validator(mode="after")
    def _distinct_names(self) -> Self:
        names = [self.name, *(case.name for case in self.cases)]
        if len(set(names)) < len(names):
            raise ValueError(f"cases: two are called {max(names, key=names.count)!r}; give each its own name")
        return self


def solve(study: ChandyStudy, context: StudyContext) -> StudyOutcome:
    outcomes = {study.name: _solve_one(study)}
    for number, case in enumerate(study.cases):
        try:
            outcomes[case.name] = _solve_one(_varied(study, case))
        except InputError as error:
            place = f"cases[{number}] ({case.name})"
            raise InputError(*(f"{place}: {fault} (cases = [] leaves it out)" for fault in error.faults)) from error
    tables = {
        table: pd.concat({name: each.tables[table] for name, each in outcomes.items()}, names=["case"])
        .reset_index("case")
        .reset_index(drop=True)
        for table in outcomes[study.name].tables
    }
    keys = ("cost", "cost_without_storage", "cost_ratio", "closed_form_cost", "burnt_mwh")
    savings = pd.DataFrame([{key: each.summary[key] for key in keys} for each in outcomes.values()], dtype=float)
    savings.insert(0, "case", list(outcomes))
    savings["closed_form_faults"] = ["; ".join(each.summary["closed_form_faults"]) for each in outcomes.values()]
    sources = Sources()
    for each in outcomes.values():
        sources.notes += each.summary["notes"]
        sources.repairs += each.summary["repairs"]
        sources.checksums |= each.summary["checksums"]
    return StudyOutcome(outcomes[study.name].summary | sources.summary(), {"savings": savings, **tables})


def _varied(study: ChandyStudy, case: ChandyCase) -> ChandyStudy:
    base = study if case.base is None else load_study(case.base)[1]
    if not isinstance(base, ChandyStudy):
        raise InputError(f"base: {case.base} is another kind of study; name one of the kind chandy")
    return validate(ChandyStudy, apply_overrides(to_document(base), case.set), "set", case._folder)


def _solve_one(study: ChandyStudy) -> StudyOutcome:
    system, storage = load_system(study, _linked(study)), study.storage
    fleet, grid, step_h = storage.batteries(system), system.grid, system.axis.step_h
    spare_mw = np.outer(system.wind_mw, system.wind_share) if study.wind.curtail else None
    bare = Problem(grid, system.generators, step_h, system.demand_mw(), spare_mw, cost_factor=_factors(study, system))
    problem = replace(bare, level_cost=storage.level_cost, terminal_cost=storage.terminal_cost)
    result = checked_dispatch(problem, fleet, system.name_step)
    try:
        bare_cost: float | None = dispatch(bare).cost
    except InfeasibleError:
        bare_cost = None
    single = _single_bus(problem, fleet)
    faults = _beyond_the_theorem(problem, fleet, storage) or broken_assumptions(single)
    exact = None if faults else closed_form(single)
    fuel_cost = float(generation_cost(problem, result.generation_mw).sum() * step_h)
    summary = {
        "cost": result.cost,
        "generation_cost": fuel_cost,
        "battery_cost": result.cost - fuel_cost,
        "cost_without_storage": bare_cost,
        "cost_ratio": result.cost / bare_cost if bare_cost is not None and bare_cost > 0 else None,
        "closed_form_cost": exact.cost if exact else None,
        "closed_form_faults": faults,
        "congested_steps": int((np.abs(result.flow_mw) > grid.limit_mw - 1e-4).any(axis=1).sum()),
        "burnt_mwh": float(result.burnt_mw.sum() * step_h),
        "capacity_mwh": storage.capacity_mwh,
        "batteries": len(fleet),
        "steps": system.axis.steps,
        "step_s": system.axis.step_s,
        **system.sources.summary(),
    }
    return StudyOutcome(summary, _tables(system, fleet, result, exact.generation_mwh / step_h if exact else np.nan))


def _linked(study: ChandyStudy) -> DcGrid | None:
    rows = [
        (*ends, links.susceptance, np.inf if links.max_p_mw is None else links.max_p_mw)
        for links in study.grid.links
        for ends in product(links.from_buses, links.to_buses)
    ]
    if not rows:
        return None
    grid = linked_grid(*map(np.array, zip(*rows, strict=True)))
    supplying = {unit.bus for unit in study.generators}
    return replace(grid, load_mw=np.array([bus not in supplying for bus in grid.bus], dtype=float))


def _factors(study: ChandyStudy, system: System) -> FloatArray:
    names, axis = system.generators.name, system.axis
    factors = np.ones((axis.steps, len(names)))
    for number, factor in enumerate(study.cost_factors):
        for name in set(factor.generators) - set(names):
            raise InputError(f"cost_factors[{number}].generators: there is no {name!r}; {suggest(name, names)}")
        if factor.file:
            values = on_axis(read_series(factor, "price"), axis, system.zone, system.sources)[:, 0]
        else:
            values = np.resize(factor.values, axis.steps)
        if values.min() < 0:
            when = system.name_step(int(values.argmin()))
            raise InputError(f"{factor.file}: is {values.min():g} at {when}; a cost factor must not be negative")
        factors[:, np.isin(names, factor.generators or names)] *= values[:, None]
    return factors


def _beyond_the_theorem(problem: Problem, fleet: Batteries, storage: ChandyStorage) -> list[str]:
    units = problem.generators
    if len(units) > 1 or len(fleet) > 1 or problem.grid.island.any():
        return ["there is more than one generator, battery or island"]
    losses = storage.charge_efficiency * storage.discharge_efficiency < 1 or storage.self_discharge_per_h
    found = {
        "a line has a limit": np.isfinite(problem.grid.limit_mw).any(),
        "the generator has limits": units.min_p_mw.any() or np.isfinite([units.max_p_mw, units.ramp_mw_per_h]).any(),
        "its cost is not purely quadratic": units.cost_linear.any() or units.cost_fixed.any(),
        "the battery has losses or a power limit": losses or storage.max_p_mw is not None,
    }
    return [fault for fault, holds in found.items() if holds]


def _single_bus(problem: Problem, fleet: Batteries) -> SingleBus:
    """The first generator and battery in the paper's units, which are energies for each step."""
    assert problem.cost_factor is not None
    step_h = problem.step_h
    curvature = 2 * problem.generators.cost_quadratic[0] * problem.cost_factor[:, 0] / step_h
    battery = fleet.capacity_mwh[0], fleet.initial_mwh[0], problem.level_cost * step_h, problem.terminal_cost
    return SingleBus(problem.demand_mw.sum(axis=1) * step_h, curvature, *battery)


def _tables(
    system: System, fleet: Batteries, result: Dispatch, exact_mw: FloatArray | float
) -> dict[str, pd.DataFrame]:
    grid, times, demand_mw = system.grid, system.axis.times.rename("time"), system.demand_mw()
    totals = {
        "demand_mw": demand_mw.sum(axis=1),
        "generation_mw": result.generation_mw.sum(axis=1),
        "closed_form_mw": exact_mw,
        "curtailed_mw": result.curtailed_mw,
    }
    return {
        "totals": pd.DataFrame({"time": times, **totals}),
        "generation": long_table(times, "generator", system.generators.name, p_mw=result.generation_mw),
        "storage": long_table(times, "bus", fleet.bus, p_mw=result.storage_mw, e_mwh=result.energy_mwh),
        "buses": long_table(times, "bus", grid.bus, demand_mw=demand_mw, price=result.price),
        "flows": long_table(times, "branch", grid.branch, p_mw=result.flow_mw, limit_mw=grid.limit_mw),
    }
