"""Size and site a feeder's batteries for a target of solar, then prove the design in the co-simulation."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
from pydantic import Field

from ...agents.settings import ControlSettings
from ...core.documents import dump_document
from ...core.errors import InputError
from ...core.progress import progress
from ...core.timeaxis import format_duration
from ..comparing import with_scheme
from ..loading import load_scenario
from ..schema import Scenario
from ..solving import StudyContext, StudyOutcome
from ._feeder import HostFeeder, caps_reached, describe_breach
from ._planning import CapitalCosts
from ._proving import Attempt, DesignProof, Prover, best_of

HEADING = "# Written by the feeder-design study. Its batteries {} under this scheme and these links.\n"
EXTREMES = ["vm_min_pu", "vm_max_pu", "loading_percent"]
COMPARED = ("energy_mwh", "power_mw", "net_cost")


class Control(ControlSettings):
    scheme: str = Field("envelope", description="The scheme under which the design must pass.")


class FeederDesignStudy(Scenario):
    control: Control = Field(default_factory=Control, description=ControlSettings.__doc__)
    design: DesignProof = Field(
        default_factory=DesignProof, description="Storage's cost, where it may stand, and the search."
    )


def solve(study: FeederDesignStudy, context: StudyContext) -> StudyOutcome:
    scenario, design = Scenario(**{key: getattr(study, key) for key in Scenario.model_fields}), study.design
    cases, plot = _cases(scenario, design), HostFeeder.of(scenario, design)
    attempts = {}
    with progress("designs", 1 + len(cases), "design", show=context.show_progress) as advance:
        ideal = plot.design(0.0, 0.0)
        if ideal.breach is not None:
            raise InputError(describe_breach(plot, ideal))
        prover = Prover(plot, ideal, design)
        for name, case in cases.items():
            advance(1)
            attempts[name] = prover.search(case)

    chosen, name = {name: best_of(runs) for name, runs in attempts.items()}, _name(scenario)
    own, perfect = chosen[name], chosen[_name(with_scheme(scenario, "perfect"))]
    summary = {
        **own.figures,
        **_extra(own, perfect),
        **{f"perfect_{key}": perfect.figures[key] for key in (*COMPARED, "passed")},
        "case": name,
        "scenario": "scenario.toml",
        "buses": plot.buses[own.sizes.any(axis=1)].tolist(),
        "solar_penetration": scenario.solar.penetration if scenario.solar.units is None else None,
        "violation_steps_without_storage": prover.bare.summary["violation_steps"],
        "widened": dict(_changes(scenario.control.model_dump(), own.scenario.control.model_dump(), "control")),
        "planned_net_cost": ideal.net_cost,
        "relaxed_net_cost": ideal.relaxed_cost,
        "caps_reached": caps_reached(plot.problem, ideal),
        "attempts": len(attempts[name]),
        "days": scenario.time.days,
        "vm_limits_pu": [scenario.grid.vm_min_pu, scenario.grid.vm_max_pu],
        **design.model_dump(include={*CapitalCosts.model_fields, "max_growth"}),
        **{key: own.run.summary[key] for key in ("steps", "curtailed_mwh", "notes", "repairs", "checksums")},
    }
    columns = ["energy_mwh", "power_mw", "perfect_energy_mwh", "perfect_power_mw"]
    units = pd.DataFrame(np.hstack([own.sizes, perfect.sizes]), pd.Index(plot.buses, name="bus"), columns)
    tables = {
        "units": units[units.any(axis=1)].reset_index(),
        "delays": pd.DataFrame({"case": case, **one.figures, **_extra(one, perfect)} for case, one in chosen.items()),
        "attempts": pd.DataFrame({"case": case, **one.figures} for case, runs in attempts.items() for one in runs),
        "feeder": own.run.feeder[["time", *EXTREMES]].join(prover.bare.feeder[EXTREMES].add_prefix("bare_")),
    }
    text = HEADING.format("pass" if own.figures["passed"] else "DO NOT pass") + dump_document(own.scenario)
    return StudyOutcome(summary, tables, {"scenario.toml": text})


def _name(scenario: Scenario) -> str:
    scheme = scenario.control.scheme
    return "perfect foresight" if scheme == "perfect" else f"{scheme}, {format_duration(scenario.comms.buffer)} buffer"


def _cases(scenario: Scenario, design: DesignProof) -> dict[str, Scenario]:
    """Perfect foresight, which no link or fault holds back, and then the scheme with each buffer from the shortest."""
    buffers = sorted({scenario.comms.buffer, *design.buffers})
    cases = [load_scenario(scenario, {"control.scheme": "perfect", "comms": None, "faults": None})]
    cases += [load_scenario(scenario, {"comms.buffer": format_duration(buffer)}) for buffer in buffers]
    return {_name(case): case for case in cases}


def _extra(attempt: Attempt, perfect: Attempt) -> dict[str, float]:
    """What not knowing the future costs. It has no value unless both designs pass."""
    both = attempt.figures["passed"] and perfect.figures["passed"]
    return {f"extra_{key}": attempt.figures[key] - perfect.figures[key] if both else np.nan for key in COMPARED}


def _changes(given: Any, used: Any, key: str) -> Iterator[tuple[str, Any]]:
    if isinstance(used, dict):
        for name in used:
            yield from _changes(given[name], used[name], f"{key}.{name}")
    elif used != given:
        yield key, used
