"""The truth of one run. Controllers never see it."""

from dataclasses import dataclass

import numpy as np

from ..core.arrays import FloatArray, LabelArray
from ..core.battery import Batteries
from ..core.timeaxis import TimeAxis
from ..grids.circuit import Circuit
from ..grids.model import Grid, build_grid
from ..grids.nodes import Nodes


@dataclass(frozen=True)
class World:
    """A feeder with its series. A node is a connection that has load, generation or a battery, and so a meter.

    The series have `history_steps` rows before the run and then one for each step of `axis`.
    """

    axis: TimeAxis  # the run itself
    history_steps: int
    circuit: Circuit
    vm_min_pu: FloatArray  # (bus,), in the order of circuit.buses
    vm_max_pu: FloatArray  # (bus,)
    nodes: Nodes  # all are supplied
    load_mw: FloatArray  # (row, node)
    load_mvar: FloatArray  # (row, node), net of what generators supply
    generation_mw: FloatArray  # (row, node), solar and every other static generator
    added_solar_mw: FloatArray  # (row, node), the part of generation_mw that the scenario added to the feeder
    price: FloatArray  # (row,) per MWh
    batteries: Batteries  # in the order of their nodes
    # (4, node) shares of each load with constant impedance and constant current: of P, then of Q. None if all are 0.
    load_voltage_shares: FloatArray | None = None
    max_unbalance_percent: float = float("inf")

    @property
    def node_bus(self) -> LabelArray:
        return self.nodes.bus

    @property
    def uplink_bus(self) -> LabelArray:
        """The bus of each channel of the uplink: those of the nodes, and then of the tap changers and capacitors."""
        buses = [element.bus for element in self.circuit.controls.elements]
        return np.concatenate([self.node_bus, np.array(buses, dtype=self.node_bus.dtype)])

    def grid(self, circuit: Circuit | None = None) -> Grid:
        """A new model of the feeder, or of the same nodes and limits on another `circuit`."""
        nodes = Nodes(self.nodes.connections)  # with arrays of its own, which a controller may be given
        return build_grid(circuit or self.circuit, nodes, self.vm_min_pu, self.vm_max_pu, self.max_unbalance_percent)
