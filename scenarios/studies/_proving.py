"""Proving a feeder's batteries in the co-simulation: run them, and enlarge them until they pass."""

from dataclasses import dataclass
from functools import partial
from typing import Annotated, Any

import numpy as np
from pydantic import Field

from ...agents.settings import ControlSettings
from ...core.arrays import FloatArray
from ...core.settings import Duration
from ...planning.enlarging import DesignVerdict, Enlargements, climb
from ...planning.feeder import FeederDesign
from ..comparing import with_scheme
from ..runs import RunResult, run_scenario
from ..schema import Scenario
from ._feeder import DesignRequirements, HostFeeder


class DesignProof(DesignRequirements):
    allowed_violations: int = Field(0, ge=0, description="A run passes with at most this many violating steps.")
    growth: float = Field(1.3, ge=1.02, description="A design that fails is enlarged by this factor.")
    max_growth: float = Field(4.0, ge=1, le=100, description="The search gives up beyond this factor.")
    refinements: int = Field(2, ge=0, le=10, description="Halvings of the last enlargement, once a design passes.")
    margin_factors: tuple[Annotated[float, Field(gt=1)], ...] = Field(
        (2.0, 3.0), description="If no size passes, the controller's margins are multiplied by each of these in turn."
    )
    buffers: tuple[Duration, ...] = Field((), description="Further values of `comms.buffer` to design for.")


@dataclass(frozen=True)
class Attempt:
    sizes: FloatArray  # (battery, 2) energy and power
    scenario: Scenario
    run: RunResult
    figures: dict[str, Any]


class Prover:
    """Searches from the `ideal` design, which is the cheapest with perfect foresight."""

    def __init__(self, plot: HostFeeder, ideal: FeederDesign, design: DesignProof) -> None:
        self.plot, self.design, self._first = plot, design, _sizes(ideal)
        self.bare = run_scenario(plot.equip(with_scheme(plot.scenario, "none"), 0 * self._first)[0], tables=False)
        self._within = {(0.0, 0.0): ideal}

    def search(self, case: Scenario) -> list[Attempt]:
        """Every design that was run. The controller's own margins come first, and wider ones only if those fail."""
        perfect, attempts = case.control.scheme == "perfect", list[Attempt]()
        factors = [1.0] if perfect else sorted({1.0, *self.design.margin_factors})
        for factor in factors:
            control = _warier(case.control, factor)
            margins = (0.0, 0.0) if perfect else (control.margin_pu, control.margin_percent)
            if margins not in self._within:
                self._within[margins] = self.plot.design(*margins)
            safe = self._within[margins]  # a margin may be out of reach where the limit itself is not
            second = self._first if safe.breach else _sizes(safe)
            ladder, stage = (
                Enlargements(self._first, second, self.design.growth, self.design.max_growth),
                list[Attempt](),
            )
            judge = partial(self._judge, case.model_copy(update={"control": control}), stage, factor == factors[-1])
            height = climb(ladder, judge, self.design.refinements)
            attempts += stage
            if height is not None:
                break
        return attempts

    def _judge(self, case: Scenario, stage: list[Attempt], last_resort: bool, sizes: FloatArray) -> DesignVerdict:
        stage.append(attempt := self._run(case, sizes))
        if attempt.figures["passed"]:
            return DesignVerdict.PASSED
        # Batteries that break more limits as they grow, in steps sound without them, need a warier controller.
        worse = len(stage) > 1 and attempt.figures["violation_steps"] > stage[-2].figures["violation_steps"]
        to_blame = (attempt.run.feeder.violation & ~self.bare.feeder.violation).any()
        return DesignVerdict.FUTILE if worse and to_blame and not last_resort else DesignVerdict.FAILED

    def _run(self, case: Scenario, sizes: FloatArray) -> Attempt:
        scenario, sizes = self.plot.equip(case, sizes)
        run = run_scenario(scenario, tables=False)
        facts, (energy_mwh, power_mw) = run.summary, map(float, sizes.sum(axis=0))
        capital = self.design.capital(energy_mwh, power_mw)
        figures = {
            "scheme": case.control.scheme,
            "buffer_s": case.comms.buffer,
            "margin_pu": np.nan if case.control.scheme == "perfect" else case.control.margin_pu,
            "passed": facts["violation_steps"] <= self.design.allowed_violations,
            "energy_mwh": energy_mwh,
            "power_mw": power_mw,
            "capital_cost": capital,
            "net_cost": capital * self.plot.capital_share + facts["wear_cost"] - facts["arbitrage"],
        }
        figures |= {key: facts[key] for key in ("arbitrage", "violation_steps", "fallbacks")}
        return Attempt(sizes, scenario, run, figures)


def _warier(control: ControlSettings, factor: float) -> ControlSettings:
    changes: dict[str, object] = {"margin_pu": min(factor * control.margin_pu, 0.1)}
    changes["margin_percent"] = min(factor * control.margin_percent, 50.0)
    if control.scheme == "envelope":  # its risk is a margin by another name
        changes["envelope"] = control.envelope.model_copy(update={"risk": control.envelope.risk / factor})
    return control.model_copy(update=changes)


def _sizes(design: FeederDesign) -> FloatArray:
    return np.column_stack([design.energy_mwh, design.power_mw])


def best_of(attempts: list[Attempt]) -> Attempt:
    """The cheapest that passed, or else the one that came nearest."""

    def rank(attempt: Attempt) -> tuple[int, float]:
        figures = attempt.figures
        return 0 if figures["passed"] else figures["violation_steps"], figures["net_cost"]

    return min(attempts, key=rank)
