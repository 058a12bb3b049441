"""The default scorecard on two workers, and the event loop by itself on a long run and on a large one."""

import tempfile
import time
from dataclasses import replace

import numpy as np
import pandapower as pp
from measure import is_quick, peak_mb, print_table, timed

import gridlag
from gridlag.core.battery import Batteries
from gridlag.grids.formats.pandapower.circuit import BalancedCircuit
from gridlag.grids.nodes import Nodes
from gridlag.scenarios.runs import setup_of
from gridlag.scenarios.world.inputs import prepare
from gridlag.sim.engine import Simulation
from gridlag.sim.world import World

TARGET_S = 300


class Relay(gridlag.Controller):
    """Uses every meter and every link, and computes next to nothing."""

    def plan(self, view: gridlag.GlobalView) -> gridlag.Plan:
        wave = np.sin(np.arange(view.step, view.step + self.site.axis.steps_per_day) / 10)
        return gridlag.Plan(view.step, {"power_mw": np.outer(wave, self.site.batteries.max_p_mw)})


def widened(world: World, meters: int, batteries: int) -> World:
    """The same series, shared out over a radial feeder of many short branches."""
    net = pp.create_empty_network()
    pp.create_buses(net, meters + 1, vn_kv=12.35)
    pp.create_ext_grid(net, 0)
    bus = np.arange(1, meters + 1)
    pp.create_lines_from_parameters(net, np.where(bus % 50 == 1, 0, bus - 1), bus, 0.05, 0.3, 0.3, 0.0, 1.0)
    names = ("load_mw", "load_mvar", "generation_mw", "added_solar_mw")
    series = {name: getattr(world, name)[:, bus % len(world.node_bus)] * len(world.node_bus) / meters for name in names}
    fleet = Batteries(bus[:: meters // batteries], *np.outer([0.02, 0.01, 0.95, 0.95, 0, 0, 0], np.ones(batteries)))
    limits = {"vm_min_pu": np.full(meters + 1, 0.9), "vm_max_pu": np.full(meters + 1, 1.1)}
    return replace(world, circuit=BalancedCircuit(net), nodes=Nodes.at_buses(bus), batteries=fleet, **series, **limits)


def engine_row(label: str, keys: dict[str, object], size: tuple[int, int] | None = None) -> list[object]:
    scenario = gridlag.load_scenario("default", {"forecast.history": "1d", "control.scheme": "none", **keys})
    world = prepare(scenario).world
    world = widened(world, *size) if size else world
    run = Simulation(world, setup_of(scenario), scheme=Relay if size else None)
    started = time.process_time()
    run.run()
    seconds = time.process_time() - started
    messages = sum(len(link.log().channel) for link in run.links.values())
    return [label, f"{world.axis.steps:,}", f"{messages:,}", f"{seconds:.2f}"]


def main() -> None:
    quick = is_quick(__doc__)
    size = (500, 50) if quick else (5000, 500)
    week = {"time.days": 1 if quick else 7, "time.step": "15min"}
    lossy = {"latency": "5s", "jitter": "1min", "loss": 0.05, "retries": 2}
    label = f"{size[0]:,} meters, {size[1]} batteries"
    engine_row("", {"time.days": 1, "comms.uplink": lossy}, (50, 5))  # loads the compiled kernels
    rows = [
        engine_row("47 buses, no control", {"time.days": 30 if quick else 365}),
        engine_row(f"{label}, data every step", week | {"comms.buffer": "15min"}, size),
        engine_row(
            f"{label}, daily, jitter, loss and retries", week | {"comms": {"uplink": lossy, "downlink": lossy}}, size
        ),
    ]
    print_table(["event loop and power flow", "steps", "messages", "CPU s"], rows)

    options = {"set": {"time.days": 2}, "faults": ["downlink_outage"], "jobs": 1} if quick else {"jobs": 2}
    with tempfile.TemporaryDirectory() as folder:
        seconds, result = timed(lambda: gridlag.stress(out=folder, **options))
    per_run = result.runs.groupby("scheme", sort=False).wall_s.mean()
    each = ", ".join(f"{scheme} {mean_s:.1f}" for scheme, mean_s in per_run.items())
    header = ["scorecard runs", "failed", "s a run", "wall s", f"share of {TARGET_S} s", "peak MB, this process"]
    row = [
        len(result.runs),
        result.failed_cases,
        each,
        f"{seconds:.0f}",
        f"{seconds / TARGET_S:.2f}",
        f"{peak_mb():.0f}",
    ]
    print_table(header, [row])


if __name__ == "__main__":
    main()
