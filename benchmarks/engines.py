"""The default month on the fast engine, beside the reference engine timed on one day of it and scaled."""

from unittest import mock

import numpy as np
from measure import is_quick, peak_mb, print_table, timed

from gridlag.core.timeaxis import DAY_S
from gridlag.forecasts import estimation
from gridlag.scenarios.loading import load_scenario
from gridlag.scenarios.runs import setup_of
from gridlag.scenarios.world.inputs import prepare
from gridlag.sim.engine import Simulation

TARGETS = {"dsc": 300, "nlfc": 100, "nsc": 100}
QUICK = {
    "time.days": 3,
    "storage.count": 2,
    "control.gc_scenarios": 1,
    "control.lookahead": "2h",
    "forecast.history": "1d",
}


def simulation(scheme: str, engine: str, settings: dict[str, object]) -> Simulation:
    scenario = load_scenario("default", settings | {"control.scheme": scheme, "control.engine": engine})
    return Simulation(prepare(scenario).world, setup_of(scenario))


def whole_run(scheme: str, settings: dict[str, object]) -> tuple[float, Simulation]:
    """Everything but reading the inputs, with the SARIMA fits made afresh."""
    estimation._remembered.cache_clear()
    run = simulation(scheme, "fast", settings)
    return timed(run.run)[0], run


def one_day(scheme: str, settings: dict[str, object], day: int) -> tuple[float, Simulation]:
    """A day of the reference engine: one global plan, and 24 local decisions and power flows.

    It is given the fast engine's SARIMA coefficients for nothing, as if its own slow fits were cached.
    """
    with mock.patch("gridlag.forecasts.reference.estimate", estimation.estimate):
        run = simulation(scheme, "reference", settings)
        run.env.process(run.feeder.run(None))
        if day:
            run.env.run(day * DAY_S)
        seconds, _ = timed(lambda: run.env.run((day + 1) * DAY_S))
    if run.fallbacks.entries:
        raise SystemExit(f"the reference engine fell back: {run.fallbacks.entries[0].detail}")
    return seconds, run


def main() -> None:
    settings = QUICK if is_quick(__doc__) else {}
    whole_run("nsc", settings | {"time.days": 1})  # loads the compiled kernels
    fast = {scheme: min((whole_run(scheme, settings) for _ in range(2)), key=lambda r: r[0]) for scheme in TARGETS}
    fast_mb, rows = peak_mb(), []
    for scheme, (fast_s, run) in fast.items():
        day = int(scheme != "dsc")  # local programs are compiled on the first day, which must not be scaled
        day_s, reference = one_day(scheme, settings, day)
        axis = run.world.axis
        whole_days = axis.steps / axis.steps_per_day - 1  # the last plans are shorter
        steps = slice((day + 1) * axis.steps_per_day - 1)
        ours_mw, theirs_mw = run.bank.p_mw[steps], reference.bank.p_mw[steps]
        gap = np.abs(ours_mw - theirs_mw).sum() / np.abs(theirs_mw).sum()
        scaled_s = day_s * whole_days
        times = f"{fast_s:.2f} s", f"{day_s:.1f} s", f"{scaled_s:.0f} s"
        rows.append((scheme, *times, f"{scaled_s / fast_s:.0f}×", f"{TARGETS[scheme]}×", f"{gap:.1%}"))
    header = "scheme", "fast, whole run", "reference, one day", "reference, scaled", "ratio", "target"
    print_table((*header, "battery powers differ by"), rows)
    print(f"Peak memory: {fast_mb:.0f} MB with the fast engine (target 1000), {peak_mb():.0f} MB with the reference.")


if __name__ == "__main__":
    main()
