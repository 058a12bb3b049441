"""What controllers learn of tap changers, and when."""

import numpy as np
import pandapower as pp
import pandapower.networks
import pytest
from pandapower.control import DiscreteTapControl

from gridlag.agents.base import Controller, Plan
from gridlag.agents.schemes.envelope import OperatingEnvelope
from gridlag.core.errors import InputError
from gridlag.sim.tables import message_table

TAP_BUS = 34


@pytest.fixture(scope="module")
def tapped(tmp_path_factory):
    """The 33-bus feeder behind a tap changer, at whose bus nothing is metered."""
    net = pandapower.networks.case33bw()
    high, low = pp.create_bus(net, 110), pp.create_bus(net, 12.66)
    net.ext_grid.bus = high
    taps = {"tap_side": "hv", "tap_neutral": 0, "tap_pos": 0, "tap_min": -16, "tap_max": 16, "tap_step_percent": 0.6}
    pp.create_transformer_from_parameters(net, high, low, 8, 110, 12.66, 1, 15, 0, 0, tap_changer_type="Ratio", **taps)
    pp.create_line_from_parameters(net, low, 0, 0.1, 0.1, 0.1, 0, 1)
    DiscreteTapControl(net, 0, 1.035, 1.045)
    pp.to_json(net, path := str(tmp_path_factory.mktemp("feeder") / "tapped.json"))
    return {"grid.feeder": path, "grid.controls": True, "storage.units": [{"bus": 14, "capacity_mwh": 0.5}]}


@pytest.fixture(params=["tapped", "ieee123"])
def keys(request):
    return request.getfixturevalue(request.param) | {"time.days": 1, "comms.buffer": "2h"}


def watcher():
    class Watcher(Controller):
        """It keeps the site under a name of its own, and never calls its parent."""

        planned, decided = [], []

        def __init__(self, site):
            self.place = site

        def plan(self, view):
            self.planned.append((view, self.place.grid, self.place.planning_grid))
            return Plan(view.step, {"power_mw": np.zeros((24, len(view.energy_mwh)))})

        def decide(self, view):
            self.decided.append(self.place.grid.positions)
            return np.zeros(len(view.energy_mwh))

    return Watcher


def standing(run):
    """(step, control) where each truly stood at the step's start."""
    positions = np.vstack([run.world.circuit.controls.first, run.feeder.switches.log])
    assert len(np.unique(positions[1:], axis=0)) > 2
    return positions


def test_the_planning_model_stands_at_the_newest_positions_that_have_arrived(play, keys):
    scheme = watcher()
    run = play(scheme, keys | {"comms.uplink": {"jitter": "3h", "loss": 0.2, "duplicate": 0.3}})
    log, truth, first = run.links["uplink"].log(), standing(run), len(run.world.nodes)
    for view, grid, planning_grid in scheme.planned:
        for control in range(truth.shape[1]):
            arrived = (log.channel == first + control) & (log.delivered_s <= view.time_s)
            step = int(log.sent_s[arrived].max(initial=0) // 3600)
            assert (view.position_step[control], view.positions[control]) == (step, truth[step, control])
        assert grid.positions.tolist() == planning_grid.positions.tolist() == view.positions.tolist()
    assert (scheme.planned[-1][1].positions != truth[0]).any()
    assert (np.array(scheme.decided) == truth[0]).all()


def test_with_the_uplink_out_the_model_stays_put_while_the_taps_move(play, keys):
    scheme = watcher()
    truth = standing(play(scheme, keys, {"kind": "uplink_outage", "start": "5h"}))
    assert (truth[5:] != truth[4]).any()
    later = scheme.planned[2:]
    assert [view.step for view, *_ in later] == [*range(4, 24, 2)]
    assert all(grid is later[0][1] and (view.position_step == 4).all() for view, grid, _ in later)
    np.testing.assert_array_equal(later[0][1].positions, truth[4])


def test_the_model_then_gives_the_voltages_that_the_feeder_had(play, tapped):
    scheme = watcher()
    run = play(scheme, tapped | {"time.days": 1, "comms.buffer": "1h"})
    flowed = run.feeder.flowed
    standing(run)
    for view, grid, _ in scheme.planned[1:]:
        last = [view.step - 1]
        voltage = grid.voltages(flowed["load_mw"][last] - flowed["generation_mw"][last], flowed["load_mvar"][last])
        np.testing.assert_allclose(np.abs(voltage[:, grid.node_junction]), flowed["vm_pu"][last], rtol=0, atol=1e-7)


@pytest.mark.parametrize(
    ("comms", "faults", "steps"),
    [
        ({}, [], [0, 6, 12, 18]),
        ({"comms.concentrators": [{"buses": [TAP_BUS], "buffer": "5h"}]}, [], [0, 5, 10, 15]),
        ({"comms.uplink.overrides": [{"buses": [TAP_BUS], "latency": "1h"}]}, [], [0, 0, 6, 12]),
        ({}, [{"kind": "uplink_outage", "buses": [TAP_BUS], "start": "7h"}], [0, 6, 6, 6]),
        ({}, [{"kind": "uplink_outage", "buses": [14]}, {"kind": "meter_missing"}], [0, 6, 12, 18]),
    ],
)
def test_a_control_reports_over_the_channel_of_its_bus(play, tapped, comms, faults, steps):
    scheme = watcher()
    run = play(scheme, tapped | {"time.days": 1, "comms.buffer": "6h"} | comms, *faults)
    assert [view.position_step[0] for view, *_ in scheme.planned] == steps
    sent = message_table(run).query(f"sender == '{TAP_BUS}'")
    assert sent.size_bytes.tolist() == [32 + 4 * (5 if "comms.concentrators" in comms else 6)] * 4


def test_a_meter_fault_cannot_name_a_bus_that_has_only_a_control(play, tapped):
    with pytest.raises(InputError, match=f"bus {TAP_BUS} has no load, generation or battery"):
        play("none", tapped, {"kind": "meter_stuck", "buses": [TAP_BUS]})


def test_the_envelope_is_drawn_on_the_renewed_model(play, tapped):
    class Forgetful(OperatingEnvelope):
        def plan(self, view):
            return OperatingEnvelope(self.site).plan(view)

    keys = tapped | {"time.days": 0.75, "comms.buffer": "6h", "storage.units": [{"bus": 17, "capacity_mwh": 4}]}
    kept, afresh = play("envelope", keys), play(Forgetful, keys)
    standing(kept)
    np.testing.assert_equal(kept.local.mailbox.signals, afresh.local.mailbox.signals)
