"""The curves of Anderson's case study (Figures 3, 4, 5 and 8) for any scenario, from one store of cases."""

from dataclasses import dataclass, field, replace
from pathlib import Path

import pandas as pd

from ..cases.folder import CasesResult
from ..cases.running import CaseRunner
from ..cases.sweeps import SweepResult, run_sweep
from ..cases.variations import Variations
from .capacity import PENETRATION, HostingResult, HostingRule, run_hosting
from .forecast_error import forecast_errors


@dataclass(frozen=True)
class CurvesResult(CasesResult):
    """Hosting against delay, profit against delay and against penetration, and forecast error against horizon."""

    hosting: HostingResult
    by_delay: SweepResult
    by_penetration: SweepResult
    forecast_error: pd.DataFrame = field(repr=False)
    folder: Path | None = None

    @property
    def tables(self) -> dict[str, pd.DataFrame]:
        return {
            **self.hosting.tables,
            "delay_results": self.by_delay.results,
            "delay_means": self.by_delay.means,
            "penetration_results": self.by_penetration.results,
            "penetration_means": self.by_penetration.means,
            "forecast_error": self.forecast_error,
        }


def run_curves(delays: Variations, penetrations: Variations, rule: HostingRule, runner: CaseRunner) -> CurvesResult:
    """A run that keeps its limits serves both a sweep and the hosting search."""
    by_delay = run_sweep(delays, runner, "1/3 Profit against delay")
    hosting = run_hosting(delays, rule, runner, "2/3 Hosting against delay", delays.base.solar.penetration)
    # As in the paper, profit is not followed to penetrations that nothing hosts. Such runs are also the slowest.
    first = sorted({point.labels[PENETRATION] for point in penetrations.points})[:2]
    end = max(first[-1], hosting.hosting.hosting.fillna(0).max())
    hosted = tuple(point for point in penetrations.points if point.labels[PENETRATION] <= end)
    by_penetration = run_sweep(replace(penetrations, points=hosted), runner, "3/3 Profit against solar")
    failed = sum(part.failed_cases for part in (by_delay, by_penetration, hosting))
    summary = hosting.summary | {"kind": "curves", "failed_cases": failed} | runner.tally
    return CurvesResult(summary, hosting, by_delay, by_penetration, forecast_errors([delays.base]))
