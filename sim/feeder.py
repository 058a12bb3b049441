"""The feeder's process: AC power flow of every finished step."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pandas as pd
import simpy

from ..core.arrays import FloatArray
from ..grids.curtailment import curtail
from ..grids.judge import Flows, Judge
from .batteries import BatteryBank
from .clock import Moment, Process, Stage
from .world import World


@dataclass(frozen=True)
class SolvedSteps:
    """Consecutive steps as the feeder saw them. Powers have the axes (step, node)."""

    first_step: int
    load_mw: FloatArray
    load_mvar: FloatArray
    generation_mw: FloatArray  # after curtailment
    curtailed_mw: FloatArray
    storage_mw: FloatArray
    flows: Flows


class LiveFeeder:
    """Solves steps in batches, which changes nothing as no process needs their voltages sooner than it asks."""

    def __init__(
        self,
        env: simpy.Environment,
        world: World,
        judge: Judge,
        bank: BatteryBank,
        record: Callable[[SolvedSteps], None] | None,
        *,
        curtails: bool,
    ) -> None:
        self._env, self._world, self._judge, self._bank = env, world, judge, bank
        self._record, self._curtails = record, curtails
        self._battery_node = np.searchsorted(world.node_bus, world.batteries.bus)
        self._node_column = pd.Index(judge.grid.flow.admittance.bus).get_indexer(world.node_bus)
        self.solved = 0
        self.violating = np.zeros(world.axis.steps, dtype=bool)
        self.violations: list[pd.DataFrame] = []
        names = ("p_mw", "loss_mw", "vm_min_pu", "vm_max_pu", "loading_percent", "curtailed_mw")
        self.columns = {name: np.full(world.axis.steps, np.nan) for name in names}

    def run(self, stop_after: int | None) -> Process:
        """Ends with the run, or soon after `stop_after` steps have violated."""
        axis = self._world.axis
        batch = next(self._judge.grid.batches(axis.steps, 4)).stop
        if stop_after is not None or self._judge.only_pandapower:
            batch = min(batch, max(axis.steps_per_day // 4, 1))
        while self.solved < axis.steps and (stop_after is None or self.violating.sum() < stop_after):
            end = min(self.solved + batch, axis.steps)
            yield Moment(self._env, end * axis.step_s, Stage.GRID)
            self.solve_until(end)

    def battery_vm_pu(self) -> FloatArray:
        """The voltage at each battery during the last finished step."""
        step = int(self._env.now // self._world.axis.step_s)
        vm_pu: FloatArray = self._stretch(step - 1, step).flows.vm_pu[0, self._node_column[self._battery_node]]
        return vm_pu

    def _stretch(self, first: int, end: int) -> SolvedSteps:
        world = self._world
        self._bank.catch_up()
        rows = slice(world.history_steps + first, world.history_steps + end)
        load_mw, load_mvar, generation_mw = world.load_mw[rows], world.load_mvar[rows], world.generation_mw[rows]
        storage_mw, cut_mw = np.zeros_like(load_mw), np.zeros_like(load_mw)
        storage_mw[:, self._battery_node] = self._bank.p_mw[first:end]
        for _ in range(50):
            if self._curtails:
                cut_mw = curtail(self._judge.grid, load_mw - generation_mw + storage_mw, load_mvar, generation_mw)
            flows = self._judge.solve(load_mw - generation_mw + cut_mw + storage_mw, load_mvar)
            stretch = SolvedSteps(first, load_mw, load_mvar, generation_mw - cut_mw, cut_mw, storage_mw, flows)
            if (shares := world.load_voltage_shares) is None:
                break
            vm_pu = np.nan_to_num(flows.vm_pu[:, self._node_column], nan=1.0)
            load_mw = world.load_mw[rows] * (1 + shares[0] * (vm_pu**2 - 1) + shares[1] * (vm_pu - 1))
            load_mvar = world.load_mvar[rows] * (1 + shares[2] * (vm_pu**2 - 1) + shares[3] * (vm_pu - 1))
            if np.allclose([load_mw, load_mvar], [stretch.load_mw, stretch.load_mvar], rtol=1e-9, atol=0):
                break
        return stretch

    def solve_until(self, end: int) -> None:
        stretch, steps = self._stretch(self.solved, end), slice(self.solved, end)
        flows, columns = stretch.flows, self.columns
        columns["p_mw"][steps], columns["loss_mw"][steps] = flows.p_mw, flows.loss_mw
        columns["vm_min_pu"][steps], columns["vm_max_pu"][steps] = flows.vm_pu.min(axis=1), flows.vm_pu.max(axis=1)
        if flows.loading_percent.size:
            columns["loading_percent"][steps] = flows.loading_percent.max(axis=1)
        columns["curtailed_mw"][steps] = stretch.curtailed_mw.sum(axis=1)
        found = self._judge.violations(flows)
        if len(found) or not self.violations:
            found["case"] += self.solved
            self.violating[found["case"].to_numpy()] = True
            self.violations.append(found)
        if self._record:
            self._record(stretch)
        self.solved = end


def baseline_violation_steps(world: World, judge: Judge) -> int:
    """How many steps violate with no storage and no added solar."""
    count = 0
    for part in judge.grid.batches(world.axis.steps, 4):
        rows = slice(world.history_steps + part.start, world.history_steps + part.stop)
        net_load_mw = world.load_mw[rows] - world.generation_mw[rows] + world.added_solar_mw[rows]
        count += judge.violations(judge.solve(net_load_mw, world.load_mvar[rows]))["case"].nunique()
    return count
