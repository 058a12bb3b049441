"""Receding-horizon AC optimal power flow across control areas (Baker, chapter 6), and what its links must deliver."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from itertools import product
from typing import Annotated, Any

import numpy as np
import pandas as pd
from pydantic import Field, field_validator

from ...core.arrays import BoolArray, IntArray
from ...core.errors import SolveError
from ...core.progress import progress
from ...core.settings import Duration, Settings, Share
from ...core.streams import stream
from ...dispatch.areas.decomposition import Method
from ...dispatch.areas.grid import AcGrid
from ...dispatch.areas.model import AreaOutlook, Model
from ...dispatch.areas.newton import Inequalities, Options, optimum
from ...dispatch.areas.partition import given_areas, propose_areas, tie_lines
from ...sim.areas.loop import Coordination
from ...sim.comms import LinkSettings
from ..cases.cluster import Cluster, cluster
from ..solving import StudyContext, StudyOutcome
from ._ac_system import LONGEST_HORIZON, AcStudy, AcSystem, load_ac_system
from ._area_runs import ClosedLoopRun, centralised, compare_methods, exports, off_schedule_mwh, simulate

MOST_AREAS = 99  # channels are named by two digits for each end
STEPS_A_SAMPLE = 36


class AreaSolver(Settings):
    """How the areas iterate."""

    method: Method = Field("equivalent", description="The method of the runs over links.")
    inequalities: Inequalities | None = Field(
        None, description="By default `interior` for `equivalent`, and `unlimited` for the thesis's methods."
    )
    damping: float = Field(0.25, gt=0, le=1, description="The fixed step length of the thesis's methods.")
    tolerance: float = Field(
        1e-4, ge=1e-6, le=1e-2, description="On the largest residual of the optimality conditions."
    )
    max_iterations: int = Field(2000, ge=1, description="After so many, an attempt has failed; for `equivalent`, 100.")

    def options(self, method: Method) -> Options:
        if method == "equivalent":
            return Options(self.inequalities or "interior", None, self.tolerance, min(self.max_iterations, 100))
        return Options(self.inequalities or "unlimited", self.damping, self.tolerance, self.max_iterations)


class Comparison(Settings):
    """The methods side by side, on the same steps from the same starts."""

    methods: tuple[Method, ...] = Field(
        ("equivalent", "directions", "jacobi", "additional"), min_length=1, description="The methods."
    )
    samples: int | None = Field(None, ge=1, description="How many steps, spread evenly. By default one in 36.")


class Deadline(Settings):
    """Short runs at each latency and loss, in place of those of `links`. They begin with an agreed plan."""

    latencies: tuple[Duration, ...] = Field(
        (1.0, 10.0, 20.0, 30.0, 60.0), description="An empty list skips these runs."
    )
    losses: tuple[Share, ...] = Field((0.0, 0.1, 0.3), description="Shares of the messages.")
    steps: int = Field(12, ge=1, description="The length of each, at most that of the study.")
    horizon: int = Field(3, ge=1, le=LONGEST_HORIZON, description="Their horizon.")


class AreasStudy(AcStudy):
    seed: int = Field(0, ge=0, description="For the links and for proposed areas.")
    areas: int | tuple[Annotated[tuple[int, ...], Field(min_length=1)], ...] = Field(
        2, description="How many areas to propose, or the buses of each. Buses in no list form one more area."
    )
    solver: AreaSolver = Field(AreaSolver(), description="How the areas iterate.")
    links: LinkSettings = Field(LinkSettings(), description="The links between the areas.")
    compare: Comparison = Field(Comparison(), description="The methods side by side.")
    deadline: Deadline = Field(Deadline(), description="The search for latencies and losses that miss the deadline.")
    schedule: Duration = Field(3600.0, gt=0, description="How long areas that do not coordinate keep one export.")

    @field_validator("areas")
    @classmethod
    def _how_many(cls, areas: int | tuple[tuple[int, ...], ...]) -> int | tuple[tuple[int, ...], ...]:
        if not 2 <= (areas if isinstance(areas, int) else len(areas) + 1) <= MOST_AREAS:
            raise ValueError(f"there must be 2 to {MOST_AREAS} areas; give their number, or lists of their buses")
        return areas

    def named_buses(self) -> dict[str, tuple[int, ...]]:
        lists = () if isinstance(self.areas, int) else self.areas
        return super().named_buses() | {f"areas[{number}]": buses for number, buses in enumerate(lists)}


def solve(study: AreasStudy, context: StudyContext) -> StudyOutcome:
    system = load_ac_system(study)
    grid, axis, method = system.network.grid, system.axis, study.solver.method
    area_of, longest = _areas(study, system), study.horizons[-1]
    run = Coordination(grid, area_of, system.demand, axis.steps, longest, method, study.solver.options(method))
    run = replace(run, links=study.links, seed=study.seed)
    cells = sorted(set(product(study.deadline.latencies, study.deadline.losses)))
    short = replace(run, steps=min(study.deadline.steps, run.steps), horizon=study.deadline.horizon, primed=True)
    trials = [replace(short, links=study.links.model_copy(update={"latency": s, "loss": p})) for s, p in cells]
    methods = {name: study.solver.options(name) for name in study.compare.methods}

    with cluster(context.jobs, context.scheduler) as pool:
        work = partial(_work, pool, context.show_progress)
        runs = [centralised(run, horizon=horizon) for horizon in study.horizons]
        central = dict(zip(study.horizons, work("Centralised", [partial(simulate, one) for one in runs]), strict=True))
        samples = _samples(central[longest], study.compare.samples)
        apart = _uncoordinated(run, central[longest], axis.steps_in(study.schedule))
        runs = [run, *apart.values(), centralised(short), *trials]
        linked, *others = work("Across areas", [partial(simulate, one) for one in runs])
        tasks = []
        for horizon, step in product(study.horizons, samples):
            energy_mwh = np.vstack([grid.batteries.initial_mwh, central[horizon].energy_mwh])
            tasks.append(partial(compare_methods, replace(run, horizon=horizon), methods, step, energy_mwh))
        solves = pd.DataFrame([row for rows in work("Methods", tasks) for row in rows])
    if solves.empty:
        raise SolveError("no sampled step has a centralised solution; raise compare.samples, or widen the limits")

    ways = {"centralised": central[longest], "distributed": linked} | dict(zip(apart, others, strict=False))
    on_time, *delayed = others[len(apart) :]
    tables = {
        "areas": _area_table(system, area_of),
        "ties": _tie_table(system, area_of),
        "horizons": _against(
            grid, central[study.horizons[0]], [{"horizon": n} for n in central], list(central.values())
        ),
        "coordination": _against(grid, central[longest], [{"way": way} for way in ways], list(ways.values())),
        "deadline": _against(grid, on_time, [{"latency_s": s, "loss": p} for s, p in cells], delayed),
        "iterations": _iteration_table(solves),
        "solves": solves.drop(columns="residuals"),
        "convergence": _convergence_table(solves),
        "steps": _step_table(system, central, "horizon"),
        "distributed": _step_table(system, {method: linked}, "method"),
        "exports": _export_table(system, run, ways),
        "traffic": linked.traffic,
    }
    off_schedule = {way: off_schedule_mwh(one, ways[way]) for way, one in apart.items()}
    tables["coordination"]["off_schedule_mwh"] = tables["coordination"].way.map(off_schedule)
    kept = ["horizon", "cost", "extra_cost", "ramping_mw", "left_mwh", "diverged_steps", "violation_steps"]
    tables["horizons"] = tables["horizons"][kept]
    return StudyOutcome(_summary(study, system, short, linked, tables), tables)


def _work(pool: Cluster, show: bool, label: str, tasks: Sequence[Callable[[], Any]]) -> list[Any]:
    results = []
    with progress(label, len(tasks), "run", show=show) as advance:
        for result in pool.map(lambda task: task(), tasks):
            results.append(result)
            advance(1)
    return results


def _samples(central: ClosedLoopRun, count: int | None) -> list[int]:
    """Of the steps that have a solution, the middles of equal stretches. The cold start is seldom among them."""
    solved = np.flatnonzero(central.steps.outcome == "agreed")
    if not len(solved):
        raise SolveError("no step has a solution at the longest horizon; try less wind or load, or wider limits")
    count = min(count or math.ceil(len(solved) / STEPS_A_SAMPLE), len(solved))
    return [int(solved[(2 * sample + 1) * len(solved) // (2 * count)]) for sample in range(count)]


def _areas(study: AreasStudy, system: AcSystem) -> IntArray:
    if not isinstance(study.areas, int):
        return given_areas(system.network, study.areas, "areas")
    grid = system.network.grid
    model, outlook = Model(grid, 1), AreaOutlook(system.demand[:1], grid.batteries.initial_mwh)
    point = optimum(model, outlook, "the first step")
    return propose_areas(model, outlook, point, study.areas, stream(study.seed, "areas"), "areas")


def _members(run: Coordination) -> BoolArray:
    """(area, bus)"""
    return np.equal.outer(np.arange(run.area_of.max() + 1), run.area_of)


def _uncoordinated(run: Coordination, coordinated: ClosedLoopRun, block_steps: int) -> dict[str, Coordination]:
    """Areas that keep to the mean of the best exports over each block, or that exchange nothing.

    One optimisation over the whole grid stands for all areas, so these are the least that such areas could pay.
    The area with the reference bus has no schedule of its own: it is left with the others' and the tie lines' losses.
    """
    reference = run.area_of[np.isfinite(run.grid.buses.fixed_angle)][0]
    schedules = np.delete(_members(run), reference, axis=0)
    best = pd.DataFrame(exports(run, coordinated, schedules)).ffill().bfill()
    export = best.groupby(best.index // block_steps).transform("mean").to_numpy()
    ways = {"scheduled": export, "no exchange": np.zeros_like(export)}
    return {way: centralised(run, schedules=schedules, export=export) for way, export in ways.items()}


def _against(
    grid: AcGrid, baseline: ClosedLoopRun, labels: list[dict[str, Any]], outcomes: list[ClosedLoopRun]
) -> pd.DataFrame:
    """Energy left in the batteries is credited at the last price, or a run could look cheap by ending empty."""
    base, price = baseline.figures(), grid.marginal_price(baseline.generation_mw[-1] / grid.base_mva)
    columns = [*(labels[0] if labels else ("latency_s", "loss")), *base, "median_elapsed_s"]
    rows = [
        label | outcome.figures() | {"median_elapsed_s": outcome.steps.elapsed_s.median()}
        for label, outcome in zip(labels, outcomes, strict=True)
    ]
    table = pd.DataFrame(rows, columns=columns)
    return table.assign(extra_cost=table.cost - base["cost"] - price * (table.left_mwh - base["left_mwh"]))


def _area_table(system: AcSystem, area_of: IntArray) -> pd.DataFrame:
    network, grid = system.network, system.network.grid
    rows = [
        {
            "area": area + 1,
            "buses": " ".join(str(bus) for bus, at in sorted(network.position.items()) if area_of[at] == area),
            "generators": int((area_of[grid.generators.at] == area).sum()),
            "storage_mwh": grid.batteries.capacity_mwh[area_of[grid.battery_at] == area].sum(),
            "mean_demand_mw": system.demand[: system.axis.steps, area_of == area].real.sum(1).mean() * grid.base_mva,
        }
        for area in range(area_of.max() + 1)
    ]
    return pd.DataFrame(rows)


def _tie_table(system: AcSystem, area_of: IntArray) -> pd.DataFrame:
    ties, names = tie_lines(system.network.grid, area_of), system.network.grid.buses.name
    return pd.DataFrame(np.c_[names[ties], area_of[ties] + 1], columns=["from_bus", "to_bus", "from_area", "to_area"])


def _iteration_table(solves: pd.DataFrame) -> pd.DataFrame:
    """The thesis's Table 6.2. Solves that diverged are counted, and enter no other figure."""
    masked = solves.assign(diverged=~solves.converged)
    counts = ["iterations", "rounds", "bytes_sent", "residual"]
    masked[counts] = masked[counts].where(masked.converged, axis=0)
    table = masked.groupby(["horizon", "method"], sort=False).agg(
        solves=("step", "size"),
        diverged=("diverged", "sum"),
        min_iterations=("iterations", "min"),
        median_iterations=("iterations", "median"),
        max_iterations=("iterations", "max"),
        median_rounds=("rounds", "median"),
        median_bytes=("bytes_sent", "median"),
        max_residual=("residual", "max"),
        max_error_pu=("error_pu", "max"),
    )
    return table.reset_index()


def _convergence_table(solves: pd.DataFrame) -> pd.DataFrame:
    longest = solves[solves.horizon == solves.horizon.max()]
    table = longest[longest.step == longest.step.min()][["method", "horizon", "step", "residuals"]].explode("residuals")
    table = table.rename(columns={"residuals": "residual"}).astype({"residual": float})
    return table.assign(iteration=table.groupby("method").cumcount()).reset_index(drop=True)


def _step_table(system: AcSystem, outcomes: dict[Any, ClosedLoopRun], key: str) -> pd.DataFrame:
    given = pd.DataFrame({"time": system.axis.times, "load_mw": system.load_mw, "wind_mw": system.wind_mw})
    parts = [given.assign(**{key: label}).join(outcome.steps) for label, outcome in outcomes.items()]
    return pd.concat(parts, ignore_index=True)


def _export_table(system: AcSystem, run: Coordination, ways: dict[str, ClosedLoopRun]) -> pd.DataFrame:
    parts = [
        pd.DataFrame({"way": way, "area": area + 1, "time": system.axis.times, "export_mw": export * run.grid.base_mva})
        for way, outcome in ways.items()
        for area, export in enumerate(exports(run, outcome, _members(run)).T)
    ]
    return pd.concat(parts, ignore_index=True)


def _summary(
    study: AreasStudy, system: AcSystem, short: Coordination, linked: ClosedLoopRun, tables: dict[str, pd.DataFrame]
) -> dict[str, Any]:
    solves, iterations = tables["solves"], tables["iterations"].set_index("method")
    at_longest = iterations[iterations.horizon == iterations.horizon.max()]
    diverged = iterations.diverged.groupby("method", sort=False).sum()
    unsolved = int(tables["horizons"].diverged_steps.iloc[-1])
    figures = linked.figures()
    return {
        "network": study.grid.network,
        "steps": system.axis.steps,
        "step_s": system.axis.step_s,
        "base_mva": system.network.grid.base_mva,
        "areas": len(tables["areas"]),
        "horizon": study.horizons[-1],
        "method": study.solver.method,
        "tolerance": study.solver.tolerance,
        "spectral_radius": solves.spectral_radius.max(),
        "converged": not diverged.any() and figures["diverged_steps"] <= unsolved,
        "diverged": {method: int(count) for method, count in diverged.items()},
        "max_error_pu": solves.error_pu.max(skipna=False),  # a method that diverged has no error to be the worst
        "max_residual": solves.residual.where(solves.converged).max(skipna=False),
        "median_iterations": at_longest.median_iterations.to_dict(),
        "run_median_iterations": linked.steps.iterations[linked.steps.outcome == "agreed"].median(),
        "unsolved_steps": unsolved,
        **figures,
        "extra_cost": tables["coordination"].set_index("way").extra_cost.drop("centralised").to_dict(),
        "latency_s": study.links.latency,
        "loss": study.links.loss,
        "schedule_s": system.axis.steps_in(study.schedule) * system.axis.step_s,
        "deadline_steps": short.steps,
        "deadline_horizon": short.horizon,
        **system.sources.summary(),
    }
