"""A day of the 57-bus areas at horizon 9 over their links, and the iterations of each method on the same steps."""

from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd
from measure import is_quick, peak_mb, print_table, timed

from gridlag.dispatch.areas.partition import given_areas
from gridlag.scenarios.solving import load_study
from gridlag.scenarios.studies._ac_system import load_ac_system
from gridlag.scenarios.studies._area_runs import compare_methods, simulate
from gridlag.sim.areas.loop import Coordination

HORIZON, MOST_ITERATIONS, MOST_S = 9, 100, 300


def main() -> None:
    quick = is_quick(__doc__)
    _, study = load_study("areas-ieee57")
    system = load_ac_system(study)
    grid, method = system.network.grid, study.solver.method
    area_of, steps = given_areas(system.network, study.areas, "areas"), 4 if quick else system.axis.steps
    options = study.solver.options(method)
    run = Coordination(grid, area_of, system.demand, steps, HORIZON, method, options, study.links)
    simulate(replace(run, steps=1, horizon=1))  # compiles the kernel

    wall_s, day = timed(partial(simulate, run))
    agreed = (day.steps.outcome == "agreed").sum()
    print_table(
        ["figure", "measured", "target"],
        [
            ("steps agreed in time", agreed, steps),
            ("median iterations", f"{day.steps.iterations.median():.0f}", f"at most {MOST_ITERATIONS}"),
            ("most iterations", f"{day.steps.iterations.max():.0f}", ""),
            (f"seconds for {steps} steps", f"{wall_s:.1f}", f"under {MOST_S * steps / 144:.0f}"),
            ("peak memory (MB)", f"{peak_mb():.0f}", ""),
        ],
    )

    methods = {name: study.solver.options(name) for name in study.compare.methods}
    energy_mwh = np.vstack([grid.batteries.initial_mwh, day.energy_mwh])
    samples = [2] if quick else range(12, steps, 24)
    solves = pd.DataFrame([row for step in samples for row in compare_methods(run, methods, step, energy_mwh)])
    medians = solves[solves.converged].groupby("method", sort=False)[["iterations", "rounds", "bytes_sent"]].median()
    print_table(
        ["method", "converged", "median iterations", "times the default's", "rounds", "MB sent"],
        [
            (
                name,
                f"{solves.converged[solves.method == name].sum()} of {len(samples)}",
                f"{row.iterations:.0f}",
                f"{row.iterations / medians.iterations[method]:.1f}",
                f"{row.rounds:.0f}",
                f"{row.bytes_sent / 1e6:.2f}",
            )
            for name, row in medians.iterrows()
        ],
    )


if __name__ == "__main__":
    main()
