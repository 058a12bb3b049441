import numpy as np
import pandapower as pp
import pytest

from gridlag.grids.formats.pandapower.devices import split_network
from gridlag.grids.formats.pandapower.sources import NetworkSource
from gridlag.grids.nodes import Nodes


def split(net):
    return split_network(NetworkSource(net, (), "", None))


def test_the_wires_and_the_devices_together_are_the_whole_network(village):
    village.load.loc[0, "scaling"] = 0.5
    pp.create_sgen(village, 40, 0.02, q_mvar=-0.004, type="PV", scaling=0.8)
    pp.create_sgen(village, 20, 0.01, name="WKA 3")
    pp.create_sgen(village, 20, 0.005, type="CHP")
    pp.create_motor(village, 20, 0.01, 0.8, efficiency_percent=90, loading_percent=70)
    pp.create_asymmetric_load(village, 40, p_a_mw=0.003, p_c_mw=0.001, q_b_mvar=0.001)
    pp.create_storage(village, 40, 0.002, max_e_mwh=np.nan)
    pp.create_shunt(village, 20, -0.01)
    pp.runpp(village, numba=False)
    expected = village.res_bus.vm_pu.copy()

    feeder = split(village)
    net = feeder.circuit.network
    assert feeder.generators.profiles == ("solar", "wind", "constant")
    assert all(net[table].empty for table in ("load", "sgen", "storage", "motor", "asymmetric_load"))
    pp.create_loads(net, Nodes(feeder.loads.connections).bus, feeder.loads.p_mw, feeder.loads.q_mvar)
    pp.create_sgens(net, Nodes(feeder.generators.connections).bus, feeder.generators.p_mw, feeder.generators.q_mvar)
    pp.runpp(net, numba=False)
    np.testing.assert_allclose(net.res_bus.vm_pu, expected, atol=1e-9)
    assert all(word in " ".join(feeder.notes) for word in ("motor 0", "asymmetric_load 0", "storage 0"))


def test_whatever_is_left_out_is_named(village):
    pp.create_switch(village, 20, 1, "l", closed=False)
    pp.create_load(village, 20, 0.5, in_service=False)
    feeder = split(village)
    assert feeder.circuit.buses.supplied.tolist() == [True, True, True, False]
    assert feeder.loads.p_mw.tolist() == [0.04]
    assert [note.rpartition(": ")[2] for note in feeder.notes] == ["bus 40.", "load 2.", "load 1."]


def test_a_battery_offers_the_energy_above_its_floor(village):
    pp.create_storage(village, 40, 0.0, max_e_mwh=0.1, min_e_mwh=0.02, soc_percent=50, max_p_mw=0.05, min_p_mw=-0.03)
    own = split(village).storage
    found = [own.connections[0].bus, *own.capacity_mwh, *own.max_p_mw, *own.initial_mwh]
    assert found == pytest.approx([40, 0.08, 0.03, 0.03])
