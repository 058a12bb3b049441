import numpy as np
import pytest

import gridlag

SHORT = {"time.days": 3, "time.start": "2016-06-20T00:00:00+02:00", "control.scheme": "envelope"}


def net_load(run):
    buses = run.buses.merge(run.plans)
    return buses.assign(net_mw=buses.load_mw - buses.generation_mw + buses.storage_mw)


@pytest.mark.parametrize("penetration", [0.1, 0.5])
def test_it_is_safe_where_nsc_is_not_and_earns_nearly_as_much(penetration):
    keys = {"time.days": 10, "solar.penetration": penetration}
    results = gridlag.compare(schemes=["nsc", "envelope"], set=keys).results.set_index("scheme")
    assert results.violation_steps["nsc"] > 0
    assert results.violation_steps["envelope"] == results.fallbacks["envelope"] == 0
    assert results.normalized_arbitrage["envelope"] > 0.92


def test_nodes_ride_on_their_bounds_but_keep_them():
    nodes = net_load(gridlag.run(set=SHORT | {"solar.penetration": 0.1}))
    inside_mw = np.minimum(nodes.upper_mw - nodes.net_mw, nodes.net_mw - nodes.lower_mw)
    assert inside_mw.min() == pytest.approx(0, abs=1e-9)


@pytest.mark.parametrize("sharing", ["value", "fair"])
def test_standing_bounds_take_over_when_updates_stop(sharing):
    outage = {"kind": "downlink_outage", "start": "1h"}
    run = gridlag.run(
        set=SHORT | {"time.days": 6, "solar.penetration": 0.5, "faults": [outage], "control.envelope.sharing": sharing}
    )
    assert run.summary["fallback_kinds"] == {"expired_plan": 72}
    upper_mw = run.plans.pivot(index="time", columns="bus", values="upper_mw").to_numpy()
    np.testing.assert_array_equal(upper_mw[72:96], upper_mw[120:])
    late = run.storage[run.storage.time >= run.feeder.time[72]]
    assert late.p_mw.abs().sum() > 0.5 * run.storage.p_mw.abs().sum() / 2, "the batteries should go on trading"
    assert run.summary["violation_steps"] == 0


@pytest.mark.parametrize("scheme", ["none", "local", "envelope"])
def test_curtailment_is_a_last_resort_for_any_scheme(scheme):
    keys = SHORT | {"time.days": 1, "solar.penetration": 1.6, "control.scheme": scheme}
    plain, curtailed = (gridlag.run(set=keys | {"control.curtail": on}) for on in (False, True))
    too_high = plain.feeder.vm_max_pu > 1.05
    assert too_high.any()
    assert plain.summary["curtailed_mwh"] == 0
    assert (curtailed.feeder.curtailed_mw > 0).equals(too_high)
    np.testing.assert_allclose(curtailed.feeder.vm_max_pu[too_high], 1.05, atol=1e-4)
    lost_mwh = plain.buses.generation_mw.sum() - curtailed.buses.generation_mw.sum()
    assert curtailed.summary["curtailed_mwh"] == pytest.approx(lost_mwh)
