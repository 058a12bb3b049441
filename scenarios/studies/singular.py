"""How often dependent storage constraints make the Jacobian singular, and Baker's remedies (chapter 7)."""

from dataclasses import replace
from itertools import product
from typing import Literal, Self, TypeAlias

import numpy as np
import pandas as pd
from pydantic import Field, field_validator, model_validator

from ...core.arrays import ComplexArray, FloatArray
from ...core.progress import progress
from ...core.settings import Settings
from ...dispatch.areas.control import setpoints
from ...dispatch.areas.grid import AcGrid
from ...dispatch.areas.model import AreaOutlook, Model, ahead
from ...dispatch.areas.newton import Options, optimum, solve_central
from ...dispatch.areas.singular import NEGLIGIBLE, Remedy, dependent_stretches, refine
from ..cases.cluster import cluster
from ..solving import StudyContext, StudyOutcome
from ._ac_system import AcStorage, AcStudy, load_ac_system

Treatment: TypeAlias = Literal["none", "pseudoinverse", "removal", "subtractive", "multiplicative"]

_NEAR = Options(tolerance=1e-6)  # close enough for binding slacks to fall below Baker's ε


class Standby(Settings):
    """The losses that serve as remedies."""

    loss_per_h: float = Field(
        0.01, gt=0, lt=1, description="A share of the capacity (`subtractive`) or of the level (`multiplicative`)."
    )


class SingularStudy(AcStudy):
    remedies: tuple[Treatment, ...] = Field(
        ("none", "pseudoinverse", "removal", "subtractive", "multiplicative"), min_length=1, description="One run each."
    )
    standby: Standby = Field(Standby(), description="The losses that serve as remedies.")
    storage: AcStorage = Field(description="The batteries.")

    @field_validator("storage")
    @classmethod
    def _some(cls, storage: AcStorage) -> AcStorage:
        if not storage.buses:
            raise ValueError("buses is empty, and only a battery makes the Jacobian singular; name its bus")
        return storage

    @model_validator(mode="after")
    def _bearable(self) -> Self:
        if "subtractive" in self.remedies and not self.storage.can_replace(self.standby.loss_per_h):
            raise ValueError("standby.loss_per_h loses more than storage.max_p_mw can put back; lower it")
        return self


def solve(study: SingularStudy, context: StudyContext) -> StudyOutcome:
    system = load_ac_system(study)
    cases = list(product(study.horizons, dict.fromkeys(study.remedies)))
    grid, steps = system.network.grid, system.axis.steps
    tasks = [
        (*_treated(grid, treatment, study.standby.loss_per_h), system.demand, steps, horizon)
        for horizon, treatment in cases
    ]
    runs, plans = {}, {}
    with (
        cluster(context.jobs, context.scheduler) as pool,
        progress("Remedies", len(cases), "run", show=context.show_progress) as advance,
    ):
        for case, (run, plan) in zip(cases, pool.map(_run, *zip(*tasks, strict=True)), strict=True):
            runs[case], plans[case] = run.assign(time=system.axis.times, horizon=case[0], remedy=case[1]), plan
            advance(1)
    table = pd.concat(runs.values(), ignore_index=True)
    table = table[["horizon", "remedy", "time", *table.columns[:-3]]]
    remedies = table.groupby(["horizon", "remedy"], sort=False).agg(
        dependent_steps=("dependent", np.count_nonzero),
        idle_steps=("idle", np.count_nonzero),
        singular_steps=("singular", "sum"),
        solved_steps=("solved", "sum"),
        median_singular_value=("smallest_singular_value", "median"),
        cost=("cost", "sum"),
    )
    differences = [
        np.abs(plans[horizon, "pseudoinverse"] - plans[horizon, "removal"]).max()
        for horizon in study.horizons
        if {"pseudoinverse", "removal"} <= set(study.remedies)
    ]

    def by_remedy(column: str) -> dict[str, dict[str, int]]:
        return {
            remedy: {str(horizon): int(remedies[column][horizon, remedy]) for horizon in study.horizons}
            for remedy in study.remedies
        }

    summary = {
        "network": study.grid.network,
        "steps": steps,
        "step_s": system.axis.step_s,
        "singular_steps": by_remedy("singular_steps"),
        "solved_steps": by_remedy("solved_steps"),
        "primal_difference_pu": max(differences, default=None),
        **system.sources.summary(),
    }
    return StudyOutcome(summary, {"remedies": remedies.reset_index(), "steps": table})


def _treated(grid: AcGrid, treatment: Treatment, loss_per_h: float) -> tuple[AcGrid, Remedy]:
    if treatment == "subtractive":
        return replace(grid, standby_share=loss_per_h), "none"
    if treatment == "multiplicative":
        leaking = replace(grid.batteries, self_discharge_per_h=np.full(len(grid.batteries), loss_per_h))
        return replace(grid, batteries=leaking), "none"
    return grid, treatment


def _run(
    grid: AcGrid, remedy: Remedy, demand: ComplexArray, steps: int, horizon: int
) -> tuple[pd.DataFrame, FloatArray]:
    """A row for each step, and its whole plan. Where refinement fails, the barrier's plan is followed."""
    model, energy_mwh = Model(grid, horizon), grid.batteries.initial_mwh
    rows, plans, start = [], [], None
    for step in range(steps):
        outlook = AreaOutlook(ahead(demand, step, horizon), energy_mwh)
        near = solve_central(model, outlook, _NEAR, start)
        point = near.point if near.converged else optimum(model, outlook, f"step {step}", _NEAR.tolerance)
        refined = refine(model, outlook, point, remedy)
        unknowns = (refined.solution.point if refined.solution.converged else point).unknowns
        power = unknowns[model.index["charge"]] + unknowns[model.index["discharge"]]
        stretches = dependent_stretches(model, point)
        orders = setpoints(model, unknowns)
        energy_mwh = unknowns[model.index["energy"][0]] * grid.base_mva * grid.step_h
        rows.append(
            {
                "dependent": len(stretches),
                "idle": sum(power[within, battery].max() < 1e-6 for battery, within in stretches),
                "smallest_singular_value": refined.smallest_singular_value,
                "singular": refined.smallest_singular_value <= NEGLIGIBLE,
                "solved": refined.solution.converged,
                "residual": refined.solution.residuals[-1],
                "cost": float(grid.generation_cost(orders.generation)),
                "storage_mw": orders.storage.sum() * grid.base_mva,
                "e_mwh": energy_mwh.sum(),
            }
        )
        plans.append(model.physical(unknowns))
        start = point.shifted(horizon)
    return pd.DataFrame(rows), np.array(plans)
