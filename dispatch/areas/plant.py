"""What the grid does with its orders: the batteries' limits, then an AC power flow."""

import warnings
from dataclasses import dataclass

import numpy as np
from pypower.newtonpf import newtonpf
from pypower.ppoption import ppoption
from scipy import sparse

from ...core.arrays import ComplexArray, FloatArray
from .control import Setpoints
from .grid import AcGrid

TOLERANCE_PU = 1e-4  # how far outside a limit counts as a violation
_POWER_FLOW = ppoption(PF_TOL=1e-8, PF_MAX_IT=20, VERBOSE=0)


@dataclass(frozen=True)
class State:
    """One step. Where the power flow fails, its results are NaN."""

    voltage: ComplexArray  # (bus,)
    generation_mw: FloatArray  # (generator,)
    storage_mw: FloatArray  # (battery,)
    energy_mwh: FloatArray  # (battery,) at the step's end
    vm_excess_pu: float  # the most by which a voltage is outside its limits
    violation: bool  # of a voltage, branch or generator limit, or a failed power flow


class PowerSystem:
    """Generators hold their voltages as far as their reactive limits allow, and the reference bus takes the rest."""

    def __init__(self, grid: AcGrid) -> None:
        self.grid = grid
        self.energy_mwh = grid.batteries.initial_mwh
        ends, count = grid.ends, len(grid.buses.name)
        buses = np.arange(count)
        entries = np.r_[ends.y_self, ends.y_mutual, grid.buses.shunt]
        where = np.r_[ends.near, ends.near, buses], np.r_[ends.near, ends.far, buses]
        self._admittance = sparse.csr_matrix((entries, where), shape=(count, count))
        self._reference = np.isfinite(grid.buses.fixed_angle)
        self._q_min, self._q_max = (self._at_buses(limit) for limit in (grid.generators.q_min, grid.generators.q_max))

    def _at_buses(self, of_generators: FloatArray) -> FloatArray:
        return np.bincount(self.grid.generators.at, of_generators, len(self.grid.buses.name)).astype(float)

    def step(self, demand: ComplexArray, orders: Setpoints) -> State:
        grid = self.grid
        buses, ends, generators = grid.buses, grid.ends, grid.generators
        kept, inflow_h = grid.batteries.decay(grid.step_h)
        before_mwh = self.energy_mwh - grid.standby_mw * inflow_h / kept
        storage_mw, self.energy_mwh = grid.batteries.operate(before_mwh, orders.storage * grid.base_mva, grid.step_h)
        demand = demand + np.bincount(grid.battery_at, storage_mw, len(demand)) / grid.base_mva
        ordered = self._at_buses(orders.generation)
        voltage, output = self._power_flow(demand, ordered, orders.voltage)
        sharing = np.maximum(self._at_buses(np.ones(len(generators.at))), 1)
        generation = orders.generation + ((output.real - ordered) / sharing)[generators.at]
        current = np.abs(ends.y_self * voltage[ends.near] + ends.y_mutual * voltage[ends.far])
        checks = (
            (buses.vm_min, np.abs(voltage), buses.vm_max),
            (0.0, current / ends.max_current, 1.0),
            (generators.p_min, generation, generators.p_max),
            (self._q_min, output.imag, self._q_max),
        )
        within = all(
            np.all((value > low - TOLERANCE_PU) & (value < high + TOLERANCE_PU)) for low, value, high in checks
        )
        excess = np.max([buses.vm_min - np.abs(voltage), np.abs(voltage) - buses.vm_max], initial=0.0)
        return State(voltage, generation * grid.base_mva, storage_mw, self.energy_mwh, float(excess), not within)

    def _power_flow(self, demand: ComplexArray, p: FloatArray, plan: ComplexArray) -> tuple[ComplexArray, ComplexArray]:
        """The voltage and the generation at each bus."""
        at = self.grid.generators.at
        voltage, q = plan, np.zeros(len(demand))
        regulating = np.isin(np.arange(len(demand)), at) & ~self._reference
        while True:
            kinds = (np.flatnonzero(kind) for kind in (self._reference, regulating, ~regulating & ~self._reference))
            with warnings.catch_warnings():  # a diverging power flow overflows on its way to saying so
                warnings.simplefilter("ignore")
                voltage, converged, _ = newtonpf(self._admittance, p + 1j * q - demand, voltage, *kinds, _POWER_FLOW)
            if not converged:
                failed = np.full(len(demand), np.nan, complex)
                return failed, failed
            output = voltage * np.conj(self._admittance @ voltage) + demand
            q = np.clip(output.imag, self._q_min, self._q_max)
            exhausted = regulating & (np.abs(q - output.imag) > TOLERANCE_PU / 2)
            if not exhausted.any():
                return voltage, output
            regulating &= ~exhausted
