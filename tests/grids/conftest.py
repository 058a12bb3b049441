import copy

import numpy as np
import pandapower as pp
import pytest
from pandapower.control import DiscreteTapControl
from pandapower.control.controller.shunt_control import DiscreteShuntController


@pytest.fixture(scope="session")
def village_template():
    """A 20 kV source, a tapped transformer and a 0.4 kV street, with gaps in its bus numbers."""
    net = pp.create_empty_network(name="village")
    pp.create_buses(net, 4, [20, 0.4, 0.4, 0.4], index=[5, 10, 20, 40], name=["grid", "board", "mill", "farm"])
    pp.create_ext_grid(net, 5, vm_pu=1.02)
    pp.create_transformer(net, 5, 10, "0.4 MVA 20/0.4 kV", tap_pos=-1)
    pp.create_lines(net, [10, 20], [20, 40], 0.2, "NAYY 4x150 SE")
    pp.create_loads(net, [20, 40], [0.04, 0.03], [0.01, 0.005])
    return net


@pytest.fixture
def village(village_template):
    return copy.deepcopy(village_template)


@pytest.fixture(scope="session")
def town():
    """`town(seed, group)` draws a 20 kV line and two 0.4 kV streets, with zero-sequence data and uneven loads."""
    empty = pp.create_empty_network(name="town")

    def draw(seed=0, group="Dyn"):
        rng, net = np.random.default_rng(seed), copy.deepcopy(empty)
        bus = np.sort(rng.choice(60, 11, replace=False))
        pp.create_buses(net, 11, [20] * 2 + [0.4] * 9, index=bus)
        strength = {"s_sc_max_mva": rng.uniform(20, 500), "rx_max": 0.2, "x0x_max": rng.uniform(1, 3), "r0x0_max": 0.3}
        pp.create_ext_grid(net, bus[0], rng.uniform(1, 1.03), rng.uniform(-20, 20), **strength)
        taps = {"tap_neutral": 0, "tap_min": -4, "tap_max": 4, "tap_step_percent": 1.25, "tap_changer_type": "Ratio"}
        zero = {"vk0_percent": 3.5, "vkr0_percent": 1.1, "mag0_percent": 100, "mag0_rx": 0.1, "si0_hv_partial": 0.9}
        for name, ends in (("north", bus[[1, 2]]), ("south", bus[[0, 7]])):
            tap = {"tap_side": str(rng.choice(["hv", "lv"])), "tap_pos": int(rng.integers(-2, 3)), **taps}
            winding = {"vector_group": group, "shift_degree": 0 if group == "YNyn" else 150, **zero}
            pp.create_transformer_from_parameters(
                net, *ends, 0.25, 20, 0.41, 1.2, 4, 0.6, 0.3, name=name, **tap, **winding
            )
        # The last line is an open tie, and the one before it feeds a bus that is cut off.
        starts, ends = bus[[0, 2, rng.integers(2, 4), rng.integers(2, 5), 7, 8, 9, 5]], bus[[1, 3, 4, 5, 8, 9, 10, 9]]
        length_km = np.append(8, rng.uniform(0.03, 0.15, 7))
        pp.create_lines_from_parameters(
            net, starts, ends, length_km, 0.21, 0.08, 260, 0.27, parallel=rng.integers(1, 3, 8)
        )
        net.line[["r0_ohm_per_km", "x0_ohm_per_km", "c0_nf_per_km"]] = rng.uniform(1, 4, (8, 3)) * [0.21, 0.08, 40]
        pp.create_switches(net, bus[[9, 9, 5]], [7, 6, bus[6]], ["l", "l", "b"], closed=[False, False, True])
        net.switch.loc[2, "z_ohm"] = rng.choice([0, 0.01])
        pp.create_shunt(net, bus[4], -0.01, 0.0001, vn_kv=0.42, max_step=3, name="bank")
        for at, kind in zip(bus[[1, 3, 4, 6, 8, 9]], rng.permutation(["wye", "wye", "delta"] * 2), strict=True):
            p_mw = rng.uniform(0.002, 0.015, 3) * rng.permutation([1, rng.integers(2), 0])
            pp.create_asymmetric_load(
                net, at, *p_mw, *p_mw * rng.uniform(0, 0.4), scaling=rng.uniform(0.5, 1), type=kind
            )
        pp.create_loads(net, bus[[5, 9]], rng.uniform(0.01, 0.03, 2), 0.004, scaling=0.8)
        net.load["type"] = ["wye", "delta"]
        pp.create_asymmetric_sgen(net, bus[5], p_b_mw=0.006, q_b_mvar=-0.001, scaling=0.5)
        pp.create_sgen(net, bus[8], 0.01, type="wye")
        return net

    return draw


@pytest.fixture(scope="session")
def regulated_town(town):
    """`regulated_town()` has a controller on each transformer and on its capacitor."""

    def draw(seed=0):
        net = town(seed)
        net.load.scaling *= 2.5
        net.asymmetric_load.scaling *= 2.5
        DiscreteTapControl(net, 0, 1.005, 1.021)
        DiscreteTapControl(net, 1, 0.99, 1.006)
        DiscreteShuntController(net, 0, 1.006, tol=0.005)
        return net

    return draw
