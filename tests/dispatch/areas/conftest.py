from dataclasses import replace
from functools import cache

import numpy as np
import pytest

from gridlag.core.battery import Batteries
from gridlag.dispatch.areas.model import AreaOutlook, Model
from gridlag.dispatch.areas.network import read_grid
from gridlag.grids.formats.pandapower.standard import standard_network


@pytest.fixture(scope="session")
def network():
    """`network("case9", battery=5)`: a standard case in steps of 10 minutes, with an empty battery of 8 MWh."""

    @cache
    def plain(name):
        return read_grid(standard_network(name), name, 1 / 6)

    def make(name, battery=None, self_discharge_per_h=0.0, initial_mwh=0.0, **changes):
        made = plain(name)
        if battery is not None:
            nameplate = [8.0, 25.0, 0.98, 0.97, self_discharge_per_h, 0.0, initial_mwh]
            made = made.with_batteries(Batteries(np.array([battery]), *np.array(nameplate)[:, None]))
        return replace(made, grid=replace(made.grid, **changes))

    return make


@pytest.fixture(scope="session")
def problem():
    """`problem(network, shape)`: the model and the outlook for the network's load times `shape` (step,)."""

    def make(network, shape):
        demand = np.outer(shape, network.load) + network.other_demand
        return Model(network.grid, len(shape)), AreaOutlook(demand, network.grid.batteries.initial_mwh)

    return make
