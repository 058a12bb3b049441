"""A year of hourly steps on `sce47` with no control, beside pandapower's time series and mosaik."""

import copy
from collections.abc import Iterator
from typing import Any

import mosaik
import mosaik_api_v3
import numpy as np
import pandapower as pp
import pandas as pd
from loguru import logger
from measure import timed
from pandapower.control import ConstControl
from pandapower.timeseries import DFData, OutputWriter, run_timeseries
from peers_race import Row, our_run, row

from gridlag.core.arrays import FloatArray
from gridlag.sim.world import World

MOSAIK_STEPS = 2000  # its time is in proportion to the steps, and a year takes minutes


def demands(world: World) -> tuple[FloatArray, FloatArray]:
    return (world.load_mw - world.generation_mw)[world.history_steps :], world.load_mvar[world.history_steps :]


def with_pandapower(world: World, steps: int) -> FloatArray:
    """With numba, recycled matrices and results read in one batch: its quickest way."""
    net = copy.deepcopy(world.circuit.network)
    loads = pp.create_loads(net, world.node_bus, p_mw=0.0)
    for column, values in zip(("p_mw", "q_mvar"), demands(world), strict=True):
        ConstControl(net, "load", column, loads, profile_name=loads, data_source=DFData(pd.DataFrame(values)))
    writer = OutputWriter(net, range(steps), output_path=None, log_variables=[("res_bus", "vm_pu")])
    run_timeseries(net, range(steps), verbose=False, check_controllers=False, numba=True)
    return writer.output["res_bus.vm_pu"].to_numpy(float)


class _Hourly(mosaik_api_v3.Simulator):
    """One model, whose entities are the columns of arrays in memory."""

    def __init__(self) -> None:
        model = {"public": True, "params": ["values"], "attrs": ["p_mw", "q_mvar", "vm_pu"]}
        super().__init__({"type": "time-based", "models": {"Column": model}})

    def create(self, num: int, model: str, values: dict[str, FloatArray]) -> list[dict[str, str]]:
        self.values = values
        return [{"eid": str(column), "type": model} for column in range(num)]

    def step(self, time: int, inputs: dict[str, Any], max_advance: int) -> int:
        self.now = time
        for column, arrived in inputs.items():
            self.values["vm_pu"][time, int(column)] = next(iter(arrived["vm_pu"].values()))
        return time + 1

    def get_data(self, outputs: dict[str, list[str]]) -> dict[str, dict[str, float]]:
        return {eid: {name: self.values[name][self.now, int(eid)] for name in names} for eid, names in outputs.items()}


def with_mosaik(world: World, steps: int) -> FloatArray:
    """Profiles, the pandapower adapter and a recorder, all in one process."""
    simulators = {
        "Grid": {"python": "mosaik_components.pandapower:Simulator"},
        "Hourly": {"python": f"{__name__}:_Hourly"},
    }
    vm_pu, (p_mw, q_mvar) = np.full((steps, len(world.circuit.network.bus)), np.nan), demands(world)
    logger.disable("mosaik")
    with mosaik.World(simulators, time_resolution=3600, skip_greetings=True, configure_logging=False) as scene:
        grid = scene.start("Grid", step_size=1).Grid(net=copy.deepcopy(world.circuit.network))
        buses = {entity.extra_info["index"]: entity for entity in grid.children if entity.type == "Bus"}
        loads = scene.start("Hourly").Column.create(len(world.node_bus), values={"p_mw": p_mw, "q_mvar": q_mvar})
        for load, bus in zip(loads, world.node_bus, strict=True):
            scene.connect(load, buses[bus], ("p_mw", "P_load[MW]"), ("q_mvar", "Q_load[MVar]"))
        meters = scene.start("Hourly").Column.create(len(buses), values={"vm_pu": vm_pu})
        for bus, meter in zip(buses.values(), meters, strict=True):
            scene.connect(bus, meter, ("Vm[pu]", "vm_pu"))
        scene.run(until=steps, print_progress=False)
    return vm_pu


def races(quick: bool) -> Iterator[Row]:
    days = 4 if quick else 365
    ours_s, result, world = our_run(
        {"control.scheme": "none", "time.start": "2016-01-01T00:00:00+01:00", "time.days": days}
    )
    ours_pu, steps = result.buses.pivot(index="time", columns="bus", values="vm_pu").to_numpy(), world.axis.steps
    for peer, play, played in (
        ("pandapower time series", with_pandapower, steps),
        ("mosaik with pandapower", with_mosaik, min(steps, MOSAIK_STEPS)),
    ):
        play(world, 2)  # compiles
        theirs_s, theirs_pu = timed(lambda play=play, played=played: play(world, played))
        label = peer if played == steps else f"{peer} ({played} steps, scaled)"
        gap = np.abs(ours_pu[:played] - theirs_pu).max()
        yield row(f"{steps} hourly steps on sce47", label, ours_s, theirs_s * steps / played, 100, gap, 1e-6, "pu")
