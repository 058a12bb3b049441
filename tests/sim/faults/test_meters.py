import numpy as np
import pytest

from gridlag.agents.base import Controller, Plan
from gridlag.sim.tables import fallback_table

WINDOW = {"start": "6h", "duration": "30h"}


@pytest.fixture
def misread(play):
    """What the global controller has for the fault, and the truth. The local ones must read the same."""

    def ratio(fault):
        class Listener(Controller):
            def plan(self, view):
                Listener.heard = view.readings.load_mw[view.history_steps :].copy()
                return Plan(0, {"power_mw": np.zeros((48, 3))})

            def decide(self, view):
                Listener.read = view.readings.load_mw[-48:-1].copy()
                return np.zeros(3)

        run = play(Listener, {"comms.buffer": "1h"}, fault | WINDOW)
        truth = run.world.load_mw[run.world.history_steps : -1]
        np.testing.assert_array_equal(Listener.heard[:, run.bank.node], Listener.read)
        np.testing.assert_array_equal(np.delete(Listener.heard - truth, range(6, 36), axis=0), 0)
        return Listener.heard[6:36], truth

    return ratio


def test_noise_has_its_deviation(misread):
    read, truth = misread({"kind": "meter_noise", "share": 0.1})
    assert ((read / truth[6:36]).mean(), (read / truth[6:36]).std()) == pytest.approx((1, 0.1), abs=0.01)


def test_a_bias_scales_the_series_that_it_names(misread):
    for series, factor in (("load", 0.7), ("generation", 1)):
        read, truth = misread({"kind": "meter_bias", "factor": 0.7, "series": series})
        np.testing.assert_allclose(read, factor * truth[6:36])


def test_a_stuck_meter_repeats_its_last_reading(misread):
    read, truth = misread({"kind": "meter_stuck"})
    assert (read == truth[5]).all()


def test_readings_go_missing_at_their_rate(misread):
    read, _ = misread({"kind": "meter_missing", "share": 0.3})
    assert np.isnan(read).mean() == pytest.approx(0.3, abs=0.05)


def test_yesterday_stands_in_for_a_missing_reading_and_that_is_counted(play):
    present = []

    class Watcher(Controller):
        def decide(self, view):
            present.append(view.forecast(self.site.horizon(view.time_s, 0), 1)[0, 0, 0])
            return np.zeros(3)

    run = play(Watcher, {}, {"kind": "meter_missing", "buses": [14], **WINDOW})
    net_mw = (run.world.load_mw - run.world.generation_mw)[run.world.history_steps - 24 :, run.bank.node[0]]
    np.testing.assert_array_equal(present, [*net_mw[24:30], *net_mw[6:30], *net_mw[6:12], *net_mw[60:]])
    assert fallback_table(run).kind.tolist() == ["missing_reading"] * 30


def test_a_forecast_bias_scales_the_steps_that_it_covers(play):
    forecasts = []
    for faults in ([], [{"kind": "forecast_bias", "factor": 0.5, "series": "load", "start": "6h", "duration": "3h"}]):

        class Forecasting(Controller):
            def plan(self, view):
                forecasts.append(view.forecast(self.site.horizon(0, 12 * 3600), 2))

        play(Forecasting, {"time.days": 0.5}, *faults)
    honest, biased = forecasts
    np.testing.assert_allclose(biased.load_mw, honest.load_mw * np.repeat([1, 1, 0.5, 1], 3)[:, None])
    np.testing.assert_array_equal(biased.generation_mw, honest.generation_mw)


def test_nothing_misleads_perfect_foresight(play):
    faults = [
        {"kind": "meter_bias", "factor": 0},
        {"kind": "wrong_impedance", "factor": 3},
        {"kind": "downlink_outage"},
    ]
    np.testing.assert_array_equal(play("perfect", {}, *faults).bank.p_mw, play("perfect").bank.p_mw)
    assert (play("dsc", {}, faults[1]).bank.p_mw != play("dsc").bank.p_mw).any()
