"""The pieces of work of the areas study, each of which can run on a worker."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from ...core.arrays import BoolArray, FloatArray
from ...dispatch.areas.control import negotiate_twice
from ...dispatch.areas.decomposition import Agreement, Method, join, local_outlook, solve_in_step, split
from ...dispatch.areas.model import AreaOutlook, Model, ahead
from ...dispatch.areas.newton import Iterate, Options, solve_central
from ...dispatch.areas.partition import spectral_radius
from ...sim.areas.loop import Coordination, coordinate


@dataclass(frozen=True)
class ClosedLoopRun:
    """A run in closed loop."""

    steps: pd.DataFrame
    generation_mw: FloatArray  # (step, generator)
    storage_mw: FloatArray  # (step, battery)
    energy_mwh: FloatArray  # (step, battery) at the step's end
    traffic: pd.DataFrame  # a row for each channel

    def figures(self) -> dict[str, Any]:
        """The cost is NaN if a power flow failed, since that step has none."""
        steps = self.steps
        return {
            "cost": steps.cost.sum(skipna=False),
            "ramping_mw": np.abs(np.diff(self.generation_mw, axis=0)).sum(),
            "left_mwh": self.energy_mwh[-1].sum(),
            "late_steps": int((steps.outcome == "late").sum()),
            "diverged_steps": int((steps.outcome == "diverged").sum()),
            "held_steps": int(steps.held.sum()),
            "violation_steps": int(steps.violation.sum()),
            "vm_excess_pu": steps.vm_excess_pu.max(),
            "messages": int(self.traffic.messages.sum()),
            "bytes_sent": int(self.traffic.bytes_sent.sum()),
        }


def simulate(run: Coordination) -> ClosedLoopRun:
    record = coordinate(run)
    generation_mw, storage_mw, energy_mwh, voltage = (
        np.array([getattr(state, name) for state in record.states])
        for name in ("generation_mw", "storage_mw", "energy_mwh", "voltage")
    )
    steps = pd.DataFrame(
        {
            "cost": run.grid.generation_cost(generation_mw / run.grid.base_mva),
            "generation_mw": generation_mw.sum(axis=1),
            "storage_mw": storage_mw.sum(axis=1),
            "e_mwh": energy_mwh.sum(axis=1),
            "vm_min_pu": np.abs(voltage).min(axis=1),
            "vm_max_pu": np.abs(voltage).max(axis=1),
            "vm_excess_pu": [state.vm_excess_pu for state in record.states],
            "violation": [state.violation for state in record.states],
            # "agreed" sorts first, so a step counts as agreed only if every area saw it so.
            "outcome": [max(decision.outcome for decision in made) for made in record.decisions],
            "held": [any(decision.source == "hold" for decision in made) for made in record.decisions],
            "iterations": np.array([made[0].iterations for made in record.decisions], float),
            "elapsed_s": [max(decision.elapsed_s for decision in made) for made in record.decisions],
        }
    )
    log, traffic = record.messages, pd.DataFrame(record.channels, columns=["sender", "receiver"]) + 1
    counts = {"messages": log.attempts, "lost": log.status == "lost", "bytes_sent": log.size_bytes * log.attempts}
    for name, weights in counts.items():
        traffic[name] = np.bincount(log.channel, weights, len(traffic)).astype(np.int64)
    return ClosedLoopRun(steps, generation_mw, storage_mw, energy_mwh, traffic)


def centralised(run: Coordination, **changes: Any) -> Coordination:
    """The same grid and demand under one operator."""
    whole = Coordination(run.grid, np.zeros_like(run.area_of), run.demand, run.steps, run.horizon)
    return replace(whole, **changes)


def exports(run: Coordination, outcome: ClosedLoopRun, areas: BoolArray) -> FloatArray:
    """(step, area) in per unit for `areas` (area, bus): generation less demand and charging, so with their losses."""
    grid, member = run.grid, areas.T
    supply_mw = outcome.generation_mw @ member[grid.generators.at] - outcome.storage_mw @ member[grid.battery_at]
    return np.asarray(supply_mw / grid.base_mva - run.demand[: run.steps].real @ member)


def off_schedule_mwh(run: Coordination, outcome: ClosedLoopRun) -> float:
    """The energy by which areas had to leave their scheduled exports."""
    assert run.schedules is not None and run.export is not None
    off = np.abs(exports(run, outcome, run.schedules) - run.export).sum()
    return float(off * run.grid.base_mva * run.grid.step_h)


def compare_methods(
    run: Coordination, methods: dict[Method, Options], step: int, energy_mwh: FloatArray
) -> list[dict[str, Any]]:
    """Solve one step by every method from one start: the plan of the step before, or at step 0 the power flow.

    `energy_mwh` (step, battery) is the level at each step's beginning. Without a centralised solution there is no row.
    """
    grid, area_of, horizon = run.grid, run.area_of, run.horizon
    model, areas = Model(grid, horizon), split(grid, area_of, horizon)

    def outlook_at(when: int) -> AreaOutlook:
        return AreaOutlook(ahead(run.demand, when, horizon), energy_mwh[when])

    def solve(when: int, method: Method, options: Options) -> Agreement:
        outlooks = [local_outlook(outlook_at(when), grid, area_of, area) for area in areas]
        sides = zip(areas, outlooks, starts, strict=True)
        return solve_in_step([negotiate_twice(area, own, method, options, start) for area, own, start in sides])

    reference = solve_central(model, outlook_at(step), Options(tolerance=min(run.options.tolerance, 1e-5)))
    if not reference.converged:
        return []
    starts: list[Iterate | None] = [None] * len(areas)
    if step:
        earlier = solve(step - 1, "equivalent", Options()).solutions
        starts = [solution.point.shifted(horizon) if solution.converged else None for solution in earlier]
    radius = spectral_radius(model, outlook_at(step), reference.point, area_of)
    rows = []
    for method, options in methods.items():
        agreement = solve(step, method, options)
        solution = agreement.solutions[0]
        found = join(model, area_of, areas, agreement.solutions)
        error = np.abs(model.physical(found) - model.physical(reference.point.unknowns))
        rows.append(
            {
                "method": method,
                "horizon": horizon,
                "step": step,
                "converged": solution.converged,
                "iterations": solution.iterations,
                "residual": solution.residuals[-1],
                "error_pu": error.max() if solution.converged else np.nan,
                "spectral_radius": radius,
                "rounds": agreement.rounds,
                "messages": agreement.messages,
                "bytes_sent": agreement.size_bytes,
                "residuals": solution.residuals,
            }
        )
    return rows
