from dataclasses import fields, replace

import numpy as np
import pytest

from gridlag.core.battery import Batteries
from gridlag.dispatch.areas.decomposition import Message, split
from gridlag.dispatch.areas.network import read_grid
from gridlag.dispatch.areas.newton import Options
from gridlag.dispatch.areas.partition import given_areas
from gridlag.grids.formats.pandapower.standard import standard_network
from gridlag.sim.areas.exchange import Letter
from gridlag.sim.areas.loop import Coordination, coordinate
from gridlag.sim.comms import LinkSettings
from gridlag.sim.links import Link

BORDER = [{4, 5}, {6, 7, 9}]  # the ends of the transformers 4-7, 4-9 and 5-6, by area
THESIS = Options("unlimited", damping=0.25, max_iterations=1000)


@pytest.fixture(scope="module")
def run():
    battery = Batteries(np.array([3]), *np.array([8.0, 25.0, 0.98, 0.98, 0.0, 0.0, 0.0])[:, None])
    network = read_grid(standard_network("case14"), "case14", 1 / 6).with_batteries(battery)
    demand = np.outer([0.70, 0.72, 0.90, 0.92, 0.88], network.load)
    return Coordination(network.grid, given_areas(network, [[1, 2, 3, 4, 5]], "areas"), demand, steps=4, horizon=2)


@pytest.fixture
def letters(monkeypatch):
    """Everything that is handed to a link, with its channel."""
    sent, send = [], Link.send

    def spy(link, payload, channels, size_bytes):
        sent.append((int(channels[0]), payload, size_bytes))
        send(link, payload, channels, size_bytes)

    monkeypatch.setattr(Link, "send", spy)
    return sent


def of(record, name):
    return np.array([getattr(state, name) for state in record.states])


def outcomes(record):
    return [max(decision.outcome for decision in made) for made in record.decisions]


def test_areas_on_time_dispatch_as_one_operator_would(run):
    together = coordinate(replace(run, links=LinkSettings(latency=2.0)))
    alone = coordinate(replace(run, area_of=0 * run.area_of))
    assert outcomes(together) == ["agreed"] * 4
    assert of(alone, "energy_mwh").max() > 1
    np.testing.assert_allclose(of(together, "generation_mw"), of(alone, "generation_mw"), atol=0.01)
    assert not of(together, "violation").any()
    for decision, _ in together.decisions:  # one round to begin, two an iteration, and one to find it over
        assert decision.elapsed_s == pytest.approx(2.0 * (2 * decision.iterations + 2))
    assert len(alone.messages.channel) == 0


@pytest.mark.parametrize("method", ["equivalent", "directions", "jacobi", "additional"])
def test_only_border_quantities_cross_the_links(run, letters, method):
    options = replace(Options() if method == "equivalent" else THESIS, max_iterations=5)
    record = coordinate(replace(run, steps=1, method=method, options=options))
    labels = split(run.grid, run.area_of, run.horizon)[0].border.labels
    assert [field.name for field in fields(Letter)] == ["step", "round", "message"]
    assert [field.name for field in fields(Message)] == ["slots", "values", "causes", "response", "progress"]
    seen = [set(), set()]
    for channel, letter, size_bytes in letters:
        sender, message = record.channels[channel][0], letter.message
        assert message.values.shape == message.slots.shape
        assert message.response.size == message.slots.size * message.causes.shape[-1]
        assert len(message.progress) <= 2
        assert size_bytes == 8 * (1 + message.values.size + message.response.size + len(message.progress))
        seen[sender] |= {labels[slot // run.horizon] for slot in message.slots.ravel()}
        assert {labels[slot // run.horizon][1] for slot in message.causes.ravel()} <= BORDER[1 - sender]
    kinds = ("angle", "voltage", "price_p", "price_q")
    assert seen == [{(kind, bus) for kind in kinds for bus in buses} for buses in BORDER]
    assert record.messages.bytes_sent == sum(size_bytes for _, _, size_bytes in letters)


def test_an_area_holds_nothing_of_its_neighbours(run):
    grid, foreign = run.grid, run.area_of == 0
    inside, theirs = foreign[grid.ends.near] & foreign[grid.ends.far], foreign[grid.generators.at]

    def spoil(table, rows, *names):
        scale = np.where(rows, np.nan, 1.0)
        return replace(table, **{name: (getattr(table, name).T * scale).T for name in names})

    spoilt = replace(
        grid,
        buses=spoil(grid.buses, foreign, "shunt", "vm_min", "vm_max", "start"),
        ends=spoil(grid.ends, inside, "y_self", "y_mutual"),
        generators=spoil(grid.generators, theirs, "p_min", "p_max", "q_min", "q_max", "cost", "start"),
    )
    part, again = (whole.part(~foreign) for whole in (grid, spoilt))
    assert set(part.buses.name) == {4, 5, *range(6, 15)}
    assert len(part.batteries) == 0
    for table in ("buses", "ends", "generators"):
        np.testing.assert_equal(vars(getattr(again, table)), vars(getattr(part, table)))


@pytest.mark.parametrize("areas", [2, 3])
def test_lost_repeated_and_overtaking_messages_change_only_the_time(run, areas):
    run = replace(run, steps=2, area_of=np.where(run.grid.buses.name > 11, areas - 1, run.area_of))
    links = LinkSettings(latency=0.5, jitter=0.3, loss=0.2, duplicate=0.2)
    clean, lossy = coordinate(run), coordinate(replace(run, links=links, seed=3))
    assert outcomes(lossy) == ["agreed"] * 2
    assert (lossy.messages.status == "lost").any()
    assert len(lossy.messages.channel) > len(clean.messages.channel)
    np.testing.assert_allclose(of(lossy, "generation_mw"), of(clean, "generation_mw"), atol=1e-6)


@pytest.mark.parametrize("links", [{"latency": 60.0}, {"loss": 1.0, "latency": 30.0}, {"bandwidth_bps": 100.0}])
def test_late_areas_follow_their_plan_and_then_hold(run, links):
    record = coordinate(replace(run, links=LinkSettings(**links), primed=True))
    assert outcomes(record) == ["late"] * 4
    assert [made[0].source for made in record.decisions] == ["earlier plan"] * 2 + ["hold"] * 2
    assert [made[0].elapsed_s for made in record.decisions] == [600] * 4
    assert not of(record, "violation")[:2].any()
    assert of(record, "vm_excess_pu").max() < 1e-4
    assert (of(record, "storage_mw")[2:] == 0).all()
    # Holding areas cover their own demand, so the second area's import stays where the plan left it.
    own = run.area_of[run.grid.generators.at] == 1
    supply_mw = of(record, "generation_mw")[:, own].sum(axis=1)
    import_mw = run.grid.base_mva * run.demand[:4, run.area_of == 1].real.sum(axis=1) - supply_mw
    np.testing.assert_allclose(import_mw[2:], import_mw[1], atol=1e-6)


def test_a_diverging_split_is_never_applied(run):
    options = replace(THESIS, max_iterations=50)
    record = coordinate(replace(run, steps=1, area_of=np.arange(14) % 2, method="directions", options=options))
    assert outcomes(record) == ["diverged"]
    assert {decision.source for decision in record.decisions[0]} == {"hold"}
