"""Days as the scenarios of a two-stage problem, and what a given design costs on each."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from ..core.arrays import FloatArray, IntArray
from ..core.battery import Batteries
from ..dispatch.chance import EnergyMargins
from ..dispatch.economic.problem import START, Candidates, Dispatch, Problem
from ..dispatch.economic.program import InfeasibleError
from ..dispatch.economic.solving import NO_STORAGE, dispatch

Map: TypeAlias = Callable[..., Iterable[Any]]  # the built-in `map`, or a cluster's

SMALLEST = 1e-4  # MWh or MW; less is the solver's rounding


@dataclass(frozen=True)
class Day:
    """One day's dispatch, which starts and ends at the initial level."""

    start: pd.Timestamp  # on the local clock
    problem: Problem
    clock: IntArray  # (step,) the interval of the day that each step of the problem plans
    probability: float

    @property
    def date(self) -> str:
        return str((self.start + pd.Timedelta(hours=2)).strftime("%Y-%m-%d"))  # a clock change moves the start

    def name_step(self, step: int) -> str:
        time = self.start + pd.Timedelta(seconds=round(self.clock[step] * self.problem.step_h * 3600))
        return str(time.strftime("%Y-%m-%d at %H:%M"))


def split_days(problem: Problem, starts: Sequence[pd.Timestamp]) -> list[Day]:
    """Equally likely days from a problem that covers them one after another."""
    clock = np.arange(problem.steps // len(starts))
    closed = replace(problem, returns=np.array([[clock[-1], START]]))
    return [
        Day(start, closed.at(number * len(clock) + clock), clock, 1 / len(starts))
        for number, start in enumerate(starts)
    ]


def join(days: Sequence[Day]) -> Problem:
    """All the days as one problem, whose cost is that of the expected day."""
    problems = [day.problem for day in days]
    firsts = np.cumsum([0, *(problem.steps for problem in problems[:-1])])

    def renumbered(parts: Iterable[Any]) -> IntArray:
        shifted = [np.where(part == START, START, part + first) for part, first in zip(parts, firsts, strict=True)]
        return np.concatenate(shifted)

    spare = [problem.curtailable_mw for problem in problems if problem.curtailable_mw is not None]
    kept = [vars(problem.margins).values() for problem in problems if problem.margins is not None]
    return replace(
        problems[0],
        demand_mw=np.vstack([problem.demand_mw for problem in problems]),
        curtailable_mw=np.vstack(spare) if spare else None,
        previous=renumbered(problem.before for problem in problems),
        returns=renumbered(problem.returns for problem in problems),
        weight=np.concatenate([day.probability * day.problem.hours / day.problem.step_h for day in days]),
        margins=EnergyMargins(*map(np.concatenate, zip(*kept, strict=True))) if kept else None,
    )


def built(candidates: Candidates, design: FloatArray) -> Batteries:
    """The batteries of a design, leaving out those without a size."""
    some = design.max(axis=1, initial=0.0) > SMALLEST
    initial_mwh, room_mwh, max_p_mw = design[some].T
    ones = np.ones(some.sum())
    efficiencies = candidates.charge_efficiency * ones, candidates.discharge_efficiency * ones
    return Batteries(
        candidates.bus[some], initial_mwh + room_mwh, max_p_mw, *efficiencies, 0 * ones, 0 * ones, initial_mwh
    )


def operate(day: Day, storage: Batteries | Candidates = NO_STORAGE) -> Dispatch | None:
    """The day's dispatch, or None if this storage cannot get through it."""
    try:
        return dispatch(day.problem, storage)
    except InfeasibleError:
        return None


def operate_design(day: Day, candidates: Candidates, design: FloatArray) -> Dispatch | None:
    # A design that a day only just needs would otherwise fail that day by a rounding error.
    return operate(day, built(candidates, design * (1 + 1e-7)))


@dataclass(frozen=True)
class Appraisal:
    """One design on every day."""

    operation: FloatArray  # (day,) cost; infinite on a day that the design fails
    burnt_mwh: FloatArray  # (day,) charged and discharged at once, to be rid of a surplus
    cost: float  # of operation and investment, for the expected day

    @property
    def failed_days(self) -> int:
        return int(np.isinf(self.operation).sum())


def appraise(days: Sequence[Day], candidates: Candidates, design: FloatArray, mapper: Map = map) -> Appraisal:
    operation, burnt_mwh = np.array(list(mapper(partial(_appraise_day, candidates=candidates, design=design), days))).T
    expected = np.array([day.probability for day in days]) @ operation
    return Appraisal(operation, burnt_mwh, float(expected + (design @ candidates.prices).sum()))


def _appraise_day(day: Day, candidates: Candidates, design: FloatArray) -> tuple[float, float]:
    result = operate_design(day, candidates, design)
    if result is None:
        return np.inf, 0.0
    # While wind can still be thrown away for nothing, wasting it in the battery instead is only a tie.
    surplus = (result.price.min(axis=1) < -1e-3) | (day.problem.curtailable_mw is None)
    return result.cost, float((day.problem.hours * surplus) @ result.burnt_mw.sum(axis=1))
