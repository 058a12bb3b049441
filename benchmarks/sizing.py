"""Two-stage sizing of the built-in `baker-sizing`: time and memory for 150 days and for a year.

The thesis took 1,342 s for 150 days. The targets are 2 minutes and 4 GB for those, and 3 times as long for 365 days.
"""

from measure import is_quick, peak_mb, print_table, timed

from gridlag.planning.sizing import Search, Sizing, size, variable_count
from gridlag.scenarios.solving import load_study
from gridlag.scenarios.studies._inputs import load_system
from gridlag.scenarios.studies._planning import days_of
from gridlag.scenarios.studies.baker_sizing import BakerSizingStudy


def measure(days: int, repeats: int) -> tuple[float, int, Sizing]:
    """Building and solving the program, once its series are read."""
    _, study = load_study("baker-sizing", {"time.days": days})
    assert isinstance(study, BakerSizingStudy)
    system = load_system(study)
    scenarios, store = days_of(system, study.wind), study.storage.at(system.grid.bus)
    seconds, sizing = timed(lambda: size(scenarios, store, Search()), repeats)
    return seconds, variable_count(scenarios, store), sizing


def main() -> None:
    quick = is_quick(__doc__)
    rows, times_s = [], []
    for days in (6, 15) if quick else (150, 365):  # the smaller first, since the peak of memory never falls
        seconds, variables, sizing = measure(days, 1 if quick else 2)
        times_s.append(seconds)
        figures = f"{seconds:.1f}", f"{seconds / times_s[0]:.2f}", f"{peak_mb():,.0f}", f"{sizing.energy_mwh[0]:.1f}"
        rows.append([days, f"{variables:,}", *figures])
    print_table(["days", "variables", "time (s)", "against the first", "peak memory (MB)", "energy (MWh)"], rows)


if __name__ == "__main__":
    main()
