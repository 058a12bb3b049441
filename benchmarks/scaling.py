"""How time and memory grow with steps, buses and batteries; the largest case; and the command line's start-up."""

import json
import subprocess
import sys
import tempfile
import tracemalloc
from pathlib import Path

import pandapower as pp
from measure import is_quick, peak_mb, print_table, timed

import gridlag
from gridlag.grids.formats.pandapower.sources import read_network
from gridlag.scenarios.runs import run_scenario
from gridlag.scenarios.world.inputs import prepare

LARGE = {"grid.feeder": "simbench:1-MVLV-rural-all-0-sw", "storage.count": 500, "time.days": 7, "time.step": "15min"}


def feeders(copies: int, folder: Path) -> str:
    """Copies of the 47-bus feeder on one source bus."""
    one = read_network("sce47").net
    net = one
    for _ in range(copies - 1):
        net, moved = pp.toolbox.merge_nets(
            net, one, validate=False, net2_reindex_log_level=None, return_net2_reindex_lookup=True
        )
        pp.toolbox.fuse_buses(net, 1, moved["bus"].get(1, 1))
        net.ext_grid = net.ext_grid.iloc[:1]
    pp.to_json(net, str(path := folder / f"{copies}.json"))
    return str(path)


def cost(settings: dict[str, object]) -> tuple[float, float]:
    """Seconds, and megabytes allocated at the peak, from inputs in memory to every table in memory."""
    scenario = gridlag.load_scenario("default", settings)
    inputs = prepare(scenario)
    seconds, _ = timed(lambda: run_scenario(scenario, inputs=inputs), repeats=2)
    tracemalloc.start()
    run_scenario(scenario, inputs=inputs)
    peak = tracemalloc.get_traced_memory()[1] / 1e6
    tracemalloc.stop()
    return seconds, peak


def growth(what: str, scheme: str, small: dict[str, object], large: dict[str, object], target: int) -> list[str]:
    (small_s, small_mb), (large_s, large_mb) = (cost(one | {"control.scheme": scheme}) for one in (small, large))
    times = f"{small_s:.2f} s to {large_s:.2f} s"
    return [what, f"`{scheme}`", times, f"{large_s / small_s:.1f}×", f"{target}×", f"{large_mb / small_mb:.1f}×"]


def large_case(quick: bool) -> None:
    """Run in a process of its own, so that the peak memory is its alone."""
    settings = LARGE | {"control.scheme": "envelope"} | ({"time.days": 0.1} if quick else {})
    with tempfile.TemporaryDirectory() as folder:
        seconds, run = timed(lambda: gridlag.run(set=settings, out=folder))
        report_mb = Path(folder, "report.html").stat().st_size / 1e6
    size = f"{len(run.summary['vm_limits_pu']):,} buses, {len(run.summary['batteries'])} batteries"
    figures = (f"{seconds:.0f} s", f"{peak_mb() / 1e3:.1f} GB", f"{report_mb:.1f} MB", run.summary["fallbacks"])
    print(json.dumps([f"{size}, {run.summary['steps']} steps", *figures]))


def main() -> None:
    quick = is_quick(__doc__)
    days, rows = (1 if quick else 10), []
    with tempfile.TemporaryDirectory() as folder:
        sizes = [
            {"grid.feeder": feeders(n, Path(folder)), "grid.source_vm_pu": 1.03, "time.days": days / 2} for n in (1, 10)
        ]
        for scheme in ("none", "nsc", "envelope"):
            rows.append(growth("steps", scheme, {"time.days": days}, {"time.days": 10 * days}, 12))
            rows.append(growth("buses and batteries", scheme, *sizes, 20))
    print_table(["10× the", "scheme", "time", "ratio", "target", "memory"], rows)

    script = f"import scaling; scaling.large_case({quick})"
    done = subprocess.run([sys.executable, "-c", script], cwd=Path(__file__).parent, check=True, stdout=subprocess.PIPE)
    print_table(
        ["`envelope`, stored with its report", "time", "memory", "report", "fallbacks"], [json.loads(done.stdout)]
    )

    commands = {"gridlag --help": ["-m", "gridlag", "--help"], "python -c pass": ["-c", "pass"]}
    starts = {
        name: timed(lambda w=words: subprocess.check_output([sys.executable, *w]), 5)[0]
        for name, words in commands.items()
    }
    print_table(["command", "time"], [(f"`{name}`", f"{seconds:.2f} s") for name, seconds in starts.items()])


if __name__ == "__main__":
    main()
