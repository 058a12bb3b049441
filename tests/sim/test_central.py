import numpy as np
import pytest

from gridlag.agents.base import Controller, Plan
from gridlag.core.errors import InputError
from gridlag.sim.summary import summarise
from gridlag.sim.tables import fallback_table, feeder_table, message_table, violation_table


def summary_of(run):
    return summarise(run, feeder_table(run), violation_table(run))


def hours_of(scheme):
    return [view.time_s / 3600 for view, _ in scheme.views]


def numbered(view):
    """A power that tells which plan it came from."""
    return (view.step + 1) / 1000


@pytest.mark.parametrize(
    ("buffer", "latency"), [("1h", "0.1s"), ("1h", "1234.567s"), ("70.3min", "0.7s"), ("1s", "20min")]
)
def test_a_plan_sees_the_data_that_it_waited_for(play, scripted, buffer, latency):
    scheme = scripted()
    run = play(scheme, {"comms.buffer": buffer, "comms.uplink.latency": latency})
    assert len(scheme.views) > 40
    for view, seen in scheme.views[1:]:
        assert len(seen) == (view.time_s - run.setup.comms.uplink.latency + 1e-5) // 3600


def test_late_data_lands_at_its_own_time_stamp(play, scripted):
    scheme = scripted()
    run = play(scheme, {"comms.buffer": "1h", "comms.uplink": {"jitter": "3h", "duplicate": 0.3}})
    log, truth = run.links["uplink"].log(), run.world.load_mw[run.world.history_steps :]
    delivered_s = log.delivered_s.reshape(truth.shape)
    assert (np.diff(delivered_s, axis=0) < 0).any()
    for view, seen in scheme.views:
        expected = np.where(delivered_s <= view.time_s, truth, np.nan)
        np.testing.assert_array_equal(seen, expected[: len(seen)])
        assert np.isnan(expected[len(seen) :]).all()


def test_an_old_plan_never_replaces_a_newer_one(play, scripted):
    run = play(scripted(numbered, 99), {"comms.buffer": "1h", "comms.downlink": {"jitter": "4h", "duplicate": 0.5}})
    delivered_s = run.links["downlink"].log().delivered_s.reshape(48, 3)
    assert (np.diff(delivered_s, axis=0) < 0).any()
    newest = [(np.arange(1, 49)[:, None] * (delivered_s < end * 3600)).max(axis=0) for end in range(1, 49)]
    np.testing.assert_allclose(np.nan_to_num(run.local.mailbox.signals["power_mw"]) * 1000, newest)


def test_concentrators_keep_their_own_periods_and_drop_what_does_not_fit(play, scripted):
    scheme = scripted()
    concentrators = [{"buses": [11, 12], "buffer": "5h"}, {"buses": [14], "buffer": "12h", "capacity": "4h"}]
    run = play(scheme, {"comms.concentrators": concentrators, "comms.capacity": "10h", "time.days": 1})
    sent = message_table(run).query("kind == 'uplink'").groupby("sender").size()
    assert (sent["11"], sent["14"], sent["46"]) == (4, 2, 2)
    heard = [np.flatnonzero(np.isfinite(column)).tolist() for column in scheme.views[1][1].T]
    assert (heard[0], heard[2], heard[-1]) == ([*range(10)], [*range(8, 12)], [*range(2, 12)])
    assert summary_of(run)["readings_dropped"] == 2 * (8 + 2 * (len(heard) - 3))


def test_waiting_and_computing_take_simulated_time(play, scripted):
    scheme = scripted()
    run = play(scheme, {"comms.wait": "1h", "comms.computing_time": "30min"})
    assert hours_of(scheme) == [0, 13, 25, 37]
    assert list(np.unique(run.links["downlink"].log().sent_s) / 3600) == [0.5, 13.5, 25.5, 37.5]


def test_a_slow_controller_runs_back_to_back_on_the_newest_data(play, scripted):
    scheme = scripted()
    play(scheme, {"comms.buffer": "1h", "comms.computing_time": "5h", "time.days": 0.75})
    assert hours_of(scheme) == [len(seen) for _, seen in scheme.views] == [0, 5, 10, 15]


@pytest.mark.parametrize("start", ["10h", "12h30min"])
def test_a_controller_that_was_down_plans_once_when_it_is_back(play, scripted, start):
    scheme = scripted(steps=48)
    down = [
        {"kind": "controller_down", "start": start, "duration": "5h"},
        {"kind": "controller_down", "start": "14h", "duration": "13h"},
    ]
    run = play(scheme, {"comms.computing_time": "1h"}, *down)
    assert hours_of(scheme) == [0, 27, 36]
    assert "controller_down" in summary_of(run)["fallback_kinds"]


@pytest.mark.parametrize(
    ("expired", "expected"), [("idle", np.zeros(18)), ("hold", np.full(18, 30)), ("repeat", np.arange(7, 25))]
)
def test_what_follows_an_expired_plan_is_a_setting(play, scripted, expired, expected):
    scheme = scripted(lambda view: np.arange(1, 31)[:, None] / 1000, 30)
    run = play(scheme, {"control.expired": expired}, {"kind": "downlink_outage", "start": "1h"})
    np.testing.assert_allclose(run.bank.setpoint_mw[:, 0] * 1000, [*range(1, 31), *expected])
    assert summary_of(run)["fallback_kinds"] == {"expired_plan": 18}


def test_standing_values_take_over_from_a_plan(play):
    class Standing(Controller):
        def plan(self, view):
            return Plan(view.step, {"power_mw": np.zeros((3, 3))}, {"power_mw": np.outer(range(24), [0.001] * 3)})

    run = play(Standing, {"comms.buffer": "48h"})
    np.testing.assert_allclose(run.bank.setpoint_mw[3:, 0] * 1000, np.arange(3, 48) % 24)


@pytest.mark.parametrize(("offset", "shift"), [("2h", 2), ("-1h", -1), ("15min", 0.25)])
def test_a_wrong_clock_plays_the_plan_early_or_late(play, scripted, offset, shift):
    scheme = scripted(lambda view: np.arange(48)[:, None] / 1000, 48)
    fault = {"kind": "clock_offset", "offset": offset, "start": "10h", "duration": "5h", "buses": [22]}
    expected = np.outer(np.arange(48.0), [1, 1, 1])
    expected[10:15, 1] += shift
    np.testing.assert_allclose(play(scheme, {"comms.buffer": "48h"}, fault).bank.setpoint_mw * 1000, expected)


def test_a_batterys_decisions_do_not_depend_on_what_reaches_another(play):
    outage = {"kind": "downlink_outage", "start": "1h"}
    alone, with_all = play("nsc", {}, outage | {"buses": [22]}), play("nsc", {}, outage)
    np.testing.assert_array_equal(alone.bank.setpoint_mw[:, 1], with_all.bank.setpoint_mw[:, 1])
    assert (alone.bank.setpoint_mw != with_all.bank.setpoint_mw).any()


def test_the_summary_accounts_for_every_message_and_lists_the_faults(play, scripted):
    fault = {"kind": "uplink_loss", "name": "storm", "share": 0.5, "start": "2016-06-01T06:00:00", "duration": "1d"}
    run = play(scripted(), {"comms.buffer": "1h", "comms.uplink.latency": "90min"}, fault)
    summary, nodes = summary_of(run), len(run.world.node_bus)
    fates = summary["messages"]["uplink"]
    assert fates["sent"] == 48 * nodes == fates["delivered"] + fates["lost"] + fates["in_flight"]
    assert (fates["lost"], fates["in_flight"]) == (pytest.approx(12 * nodes, rel=0.15), 2 * nodes)
    window = {"start": "2016-06-01T04:00:00+00:00", "end": "2016-06-02T04:00:00+00:00"}
    assert summary["faults"] == [{"name": "storm", "kind": "uplink_loss", **window}]
    assert set(fallback_table(run).kind) <= {"no_plan"}


def test_all_that_does_not_fit_the_feeder_is_refused_at_once(play):
    keys = {
        "comms.concentrators": [{"buses": [2], "buffer": "1h"}],
        "comms.downlink.overrides": [{"buses": [11], "loss": 1}],
    }
    with pytest.raises(InputError) as caught:
        play("none", keys, {"kind": "battery_trip", "start": "9d"})
    places = [fault.partition(":")[0] for fault in caught.value.faults]
    assert places == ["comms.concentrators[0].buses", "comms.downlink.overrides[0].buses", "faults[0].start"]


def test_each_battery_is_told_where_its_own_plan_ends(play, scripted):
    class Ahead(scripted()):
        plans_ahead = True

        def decide(self, view):
            return np.full(3, view.plan_end / 1000)

    run = play(Ahead, {"time.days": 1.5}, {"kind": "downlink_outage", "start": "1h", "buses": [22]})
    np.testing.assert_allclose(run.bank.setpoint_mw[[0, 12, 24]] * 1000, [[24, 24, 24], [36, 24, 36], [36, 0, 36]])
