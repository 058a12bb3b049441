"""A pandapower network as the matrices of a balanced feeder."""

import numpy as np
from pandapower.pypower import idx_bus, idx_gen
from scipy import sparse

from ...admittance import Admittance
from .conversion import Conversion

# Their own control loops change the admittances or injections, which only pandapower's solver follows.
_CONTROLLED_ELEMENTS = ("svc", "tcsc", "ssc", "vsc", "dcline")
_CONTROLLING_OPTIONS = ("enforce_q_lims", "distributed_slack", "tdpf")


def balanced_admittance(conversion: Conversion) -> Admittance:
    """Take the admittance model from pandapower, so that every element means what it means there."""
    net, buses, generators = conversion.net, conversion.positive["bus"], conversion.positive["gen"]
    sources = np.flatnonzero(buses[:, idx_bus.BUS_TYPE] == idx_bus.REF)
    regulated = np.flatnonzero(buses[:, idx_bus.BUS_TYPE] == idx_bus.PV)
    at = generators[:, idx_gen.GEN_BUS].astype(np.int64)
    held_pu = np.ones(len(buses))
    held_pu[at] = generators[:, idx_gen.VG]
    fixed_mva = -(buses[:, idx_bus.PD] + 1j * buses[:, idx_bus.QD])
    np.add.at(fixed_mva, at, np.where(np.isin(at, sources), 0.0, generators[:, idx_gen.PG]))

    unmodelled = [name for name in _CONTROLLED_ELEMENTS if name in net and net[name].in_service.any()]
    unmodelled += [name for name in _CONTROLLING_OPTIONS if net._options.get(name)]
    return Admittance(
        matrix=sparse.csr_matrix(conversion.matrices[0][0]),
        conductors=conversion.conductors,
        sources=sources,
        source_pu=held_pu[sources] * np.exp(1j * np.deg2rad(buses[sources, idx_bus.VA])),
        regulated=regulated,
        regulated_pu=held_pu[regulated],
        fixed_mva=fixed_mva,
        ratings=conversion.ratings(len(buses)),
        unmodelled=tuple(unmodelled),
    )
