"""What every `Host` must do. A new kind of host joins `HOSTS`."""

import gc
import pickle
import types
from dataclasses import fields, is_dataclass

import numpy as np
import pandas as pd
import pytest

from gridlag.agents.base import Controller, Plan, Settlement
from gridlag.agents.hosts.base import MeterData
from gridlag.agents.hosts.in_process import InProcessHost
from gridlag.agents.registry import BUILT_IN, find_scheme
from gridlag.core.errors import InputError
from gridlag.sim import tables

ROUGH = {
    "time.days": 0.75,
    "storage.initial_soc": 0.5,
    "comms.buffer": "6h",
    "comms.wait": "30min",
    "comms.uplink": {"jitter": "1h", "loss": 0.2, "duplicate": 0.2},
    "comms.downlink": {"jitter": "20min", "loss": 0.2},
}
FAULTS = [
    {"kind": "meter_missing", "share": 0.2},
    {"kind": "clock_offset", "offset": "1h", "start": "7h", "duration": "3h"},
    {"kind": "forecast_bias", "factor": 0.8, "start": "4h"},
    {"kind": "wrong_impedance", "factor": 1.1},
]


class Pickling:
    """Passes everything through pickle, as a host in another process must, and keeps all that it was sent."""

    def __init__(self, scheme):
        self._inner, self.sent = InProcessHost(scheme), []

    def __getattr__(self, method):
        def call(*arguments):
            self.sent += arguments
            return pickle.loads(pickle.dumps(getattr(self._inner, method)(*pickle.loads(pickle.dumps(arguments)))))

        return call


HOSTS = [InProcessHost, Pickling]


def results(run):
    feeder = tables.feeder_table(run)
    settlement = run.settle(feeder)
    made = (tables.storage_table, tables.plan_table, tables.message_table, tables.fallback_table)
    return [feeder, *(make(run) for make in made), *settlement.tables.values()], settlement.figures


@pytest.mark.parametrize("host", HOSTS[1:])
@pytest.mark.parametrize(
    ("scheme", "by_phase"), [*((name, False) for name in BUILT_IN), ("nsc", True), ("perfect", True)]
)
def test_a_run_is_identical_in_every_host(play, ieee123, host, scheme, by_phase):
    keys = ROUGH | (ieee123 if by_phase else {})
    direct, hosted = play(scheme, keys, *FAULTS), play(scheme, keys, *FAULTS, host=host(find_scheme(scheme)))
    (frames, figures), (same_frames, same_figures) = results(direct), results(hosted)
    for one, other in zip(frames, same_frames, strict=True):
        pd.testing.assert_frame_equal(one, other, check_exact=True)
    np.testing.assert_equal(same_figures, figures)
    assert hosted.fallbacks.softenings == direct.fallbacks.softenings


@pytest.mark.parametrize("host", HOSTS)
def test_errors_come_back_as_incidents_with_safe_answers(play, host):
    class Clumsy(Controller):
        def appointments(self):
            return [np.nan]

        def plan(self, view):
            return Plan(0, {"power_mw": np.zeros((48, 3 if view.step == 0 else 2))}, warning="unsure")

        def decide(self, view):
            self.softenings += 1
            return np.array([0.01, np.inf if view.step == 1 else 0.01, 0.01 / (view.step - 2)])

        def settle(self, feeder):
            return {}

    run = play("none", {"time.days": 0.75}, host=host(Clumsy))
    assert run.settle(tables.feeder_table(run)) == Settlement()
    assert [(entry.time_s / 3600, entry.kind, entry.count) for entry in run.fallbacks.entries] == [
        (0, "global_error", 3),
        (0, "doubtful_plan", 3),
        (1, "local_error", 1),
        (2, "local_error", 3),
        (12, "global_error", 3),
        (18, "global_error", 0),
    ]
    np.testing.assert_allclose(run.bank.setpoint_mw[1:3], [[0.01, 0, -0.01], [0, 0, 0]])
    assert run.fallbacks.softenings == 18


@pytest.mark.parametrize("host", HOSTS)
def test_bad_input_ends_the_run(play, host):
    class Refusing(Controller):
        def decide(self, view):
            raise InputError("control.gain: is negative")

    with pytest.raises(InputError, match="is negative"):
        play("none", host=host(Refusing))


@pytest.mark.parametrize("host", HOSTS)
def test_needs_may_be_set_by_an_instance_that_skips_its_parents_init(play, host):
    class Bare(Controller):
        def __init__(self, site):
            self.reads_voltage = True

        def decide(self, view):
            return np.nan_to_num(view.vm_pu) / 100

    run = play("none", {"time.days": 0.25}, host=host(Bare))
    np.testing.assert_allclose(run.bank.setpoint_mw[1:] * 100, run.feeder.flowed["vm_pu"][:-1, run.bank.node])


@pytest.mark.parametrize("host", HOSTS)
def test_a_benchmark_rehearses_what_the_run_then_shows(play, host):
    power_mw = np.outer(np.sin(np.arange(12)), [0.3, -0.2, 0.4])

    class Rehearsing(Controller):
        sees_future = True

        def plan(self, view):
            self.sizes = view.rehearse(power_mw)[:, self.site.grid.limits.is_voltage]
            return Plan(0, {"power_mw": power_mw})

        def settle(self, feeder):
            return Settlement({"vm_min_pu": self.sizes.min(axis=1)})

    surge = {"kind": "load_surge", "factor": 1.5, "start": "3h"}
    run = play("none", {"time.days": 0.5, "storage.initial_soc": 0.5}, surge, host=host(Rehearsing))
    feeder = tables.feeder_table(run)
    np.testing.assert_allclose(run.settle(feeder).figures["vm_min_pu"], feeder.vm_min_pu, rtol=0, atol=1e-9)


@pytest.mark.parametrize(
    ("scheme", "model", "series", "rehearsal"),
    [("dsc", "sarima", False, False), ("dsc", "perfect", True, False), ("perfect", "sarima", True, True)],
)
def test_only_the_entitled_are_handed_the_truth(play, scheme, model, series, rehearsal):
    host = Pickling(find_scheme(scheme))
    play(scheme, {"time.days": 0.25, "forecast.model": model}, host=host)
    foresight = host.sent[0].foresight
    assert (foresight is not None, bool(foresight and foresight.rehearse)) == (series, rehearsal)


def test_a_host_is_sent_frozen_data_and_only_the_columns_that_arrived(play, scripted):
    host = Pickling(scripted())
    run = play("none", ROUGH, host=host)
    assert all(is_dataclass(sent) and sent.__dataclass_params__.frozen for sent in host.sent)
    assert not any(callable(getattr(sent, field.name)) for sent in host.sent for field in fields(sent))
    log, told = run.links["uplink"].log(), set()
    for news in (sent for sent in host.sent if hasattr(sent, "reports")):
        for report in news.reports:
            assert isinstance(report, MeterData)
            assert {values.shape for values in report.channels.values()} == {(6, len(report.nodes))}
            told |= {(node, report.end_step * 3600) for node in report.nodes}
        arrived = log.delivered_s <= news.time_s
        assert told == set(zip(log.channel[arrived], log.sent_s[arrived], strict=True))
    assert told


def reachable(root):
    """Every object that attributes, items and array bases lead to, short of code."""
    found, waiting = {}, [root]
    while waiting:
        one = waiting.pop()
        if id(one) not in found and not isinstance(one, type | types.ModuleType | types.FunctionType):
            found[id(one)] = one
            waiting += [one.base] if isinstance(one, np.ndarray) else gc.get_referents(one)
    return found


@pytest.mark.parametrize("by_phase", [False, True])
def test_nothing_that_a_controller_can_reach_is_part_of_the_truth(play, ieee123, by_phase):
    kept = []

    class Keeper(Controller):
        reads_voltage = collects_voltage = True

        def plan(self, view):
            kept.append((self, view))
            return Plan(0, {"power_mw": np.zeros((12, len(view.energy_mwh)))})

        def decide(self, view):
            kept.append((self, view))
            return np.zeros(len(view.energy_mwh))

    keys = (ieee123 if by_phase else {}) | {"time.days": 0.25, "comms.buffer": "2h"}
    run = play(Keeper, keys, {"kind": "forecast_bias", "factor": 0.8})
    theirs = reachable(kept)
    ours = reachable([run.world, run.judge, run.bank, run.episodes, run.feeder.flowed, run.feeder.switches])
    assert len(kept) == 9
    assert not any(type(one).__module__.startswith(("gridlag.sim", "simpy")) for one in theirs.values())
    assert [one for key, one in theirs.items() if key in ours and isinstance(one, np.ndarray | list)] == []
