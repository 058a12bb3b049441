"""A pandapower network's wires as a balanced circuit."""

import copy
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import pandapower as pp
import pandas as pd

from ....core.arrays import IntArray
from ...admittance import Admittance
from ...circuit import Buses, Flows
from ...controls import Controls
from ...nodes import Demand, Nodes
from .balanced import admittance_of

_IMPEDANCES = {
    "line": ("r_ohm_per_km", "x_ohm_per_km"),
    "trafo": ("vk_percent", "vkr_percent"),
    "trafo3w": tuple(f"{part}_{side}_percent" for part in ("vk", "vkr") for side in ("hv", "mv", "lv")),
    "impedance": ("rft_pu", "xft_pu", "rtf_pu", "xtf_pu"),
    "trafo_characteristic_table": (
        *("vk_percent", "vkr_percent"),
        *(f"{part}_{side}_percent" for part in ("vk", "vkr") for side in ("hv", "mv", "lv")),
    ),
}


def supplied_buses(net: Any) -> frozenset[int]:
    """The buses in service that closed switches and AC branches join to a source."""
    from pandapower.topology import create_nxgraph, unsupplied_buses

    graph = create_nxgraph(net, include_dclines=False)
    return frozenset(map(int, set(net.bus.index[net.bus.in_service]) - unsupplied_buses(net, mg=graph)))


@dataclass(frozen=True, eq=False)
class BalancedCircuit:
    network: Any  # pandapowerNet without loads, static generators and storage
    _loaded: dict[Nodes, Any] = field(default_factory=dict, init=False, repr=False)

    engine = "pandapower"
    by_phase = False
    controls = Controls()

    def __reduce__(self) -> tuple[Any, ...]:
        """All else is worked out from the network."""
        return type(self), (self.network,)

    @cached_property
    def buses(self) -> Buses:
        table = self.network.bus
        own = [np.asarray(table.get(key, np.zeros(len(table))), dtype=float) for key in ("min_vm_pu", "max_vm_pu")]
        return Buses(
            table.index.to_numpy(dtype=np.int64),
            tuple("" if pd.isna(name) else str(name) for name in table["name"]),
            table.vn_kv.to_numpy(dtype=float),
            table.index.isin(supplied_buses(self.network)),
            *(np.where((limit > 0) & (limit < 2), limit, np.nan) for limit in own),  # 0 and 2 stand for "none"
        )

    @cached_property
    def admittance(self) -> Admittance:
        return admittance_of(self.network)

    def with_impedances(self, factor: float) -> "BalancedCircuit":
        network = copy.deepcopy(self.network)
        for table, columns in _IMPEDANCES.items():
            for column in columns:
                if column in network.get(table, ()):
                    network[table][column] *= factor
        return BalancedCircuit(network)

    def reference_flows(self, nodes: Nodes, demand: Demand, positions: IntArray, *, acting: bool) -> Flows:
        if nodes not in self._loaded:
            self._loaded.clear()
            self._loaded[nodes] = copy.deepcopy(self.network)
            pp.create_loads(self._loaded[nodes], nodes.bus, p_mw=0.0)
        net, model, cases = self._loaded[nodes], self.admittance, len(demand)
        flows = Flows.unsolved(model, cases, positions)
        for case in range(cases):
            net.load["p_mw"], net.load["q_mvar"] = demand.p_mw[case], demand.q_mvar[case]
            try:
                pp.runpp(net, numba=False)  # compiling takes seconds and saves little on a feeder
            except pp.LoadflowNotConverged:
                continue
            found = net.res_bus.loc[model.conductors.bus]
            flows.voltage[case] = found.vm_pu * np.exp(1j * np.deg2rad(found.va_degree))
            for kind in set(model.ratings.kind):
                ours = np.array(model.ratings.kind) == kind
                flows.loading_percent[case, ours] = net[f"res_{kind}"].loading_percent.loc[model.ratings.element[ours]]
            slack = net.gen.slack.to_numpy(dtype=bool)
            flows.p_mw[case] = net.res_ext_grid.p_mw.sum() + net.res_gen.p_mw[slack].sum()
            flows.loss_mw[case] = flows.p_mw[case] + model.fixed_mva.real.sum() - demand.p_mw[case].sum()
        return flows

    def store(self, folder: Path) -> None:
        (folder / "network.json").write_text(pp.to_json(self.network), encoding="utf-8")
