"""What the comparisons with peers share."""

from measure import timed

from gridlag.scenarios.loading import load_scenario
from gridlag.scenarios.runs import RunResult, run_scenario
from gridlag.scenarios.world.inputs import prepare
from gridlag.sim.world import World

Row = tuple[str, ...]


def our_run(settings: dict[str, object]) -> tuple[float, RunResult, World]:
    """The time from inputs in memory to every table in memory: the event loop, the power flows and the summary."""
    scenario = load_scenario("default", settings)
    inputs = prepare(scenario)
    seconds, result = timed(lambda: run_scenario(scenario, inputs=inputs), repeats=3)
    return seconds, result, inputs.world


def row(work: str, peer: str, ours_s: float, theirs_s: float, target: int, gap: float, most: float, unit: str) -> Row:
    if not gap <= most:
        raise SystemExit(f"{work}: {peer} and gridlag differ by {gap:.1e} {unit}, more than {most:.0e}")
    ratio = f"{theirs_s / ours_s:.{0 if target > 1 else 1}f}×"
    return work, peer, f"{ours_s:.3g} s", f"{theirs_s:.3g} s", ratio, f"{target}×", f"{gap:.0e} {unit}"
