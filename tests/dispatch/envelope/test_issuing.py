from functools import partial
from itertools import product

import cvxpy as cp
import numpy as np
import pandapower as pp
import pytest

from gridlag.core.battery import Batteries
from gridlag.dispatch.envelope import schedule as envelope_schedule
from gridlag.dispatch.envelope.issuing import idle_box, issue_envelope
from gridlag.dispatch.envelope.limits import headroom_of, rows_of
from gridlag.dispatch.envelope.reserve import reserve_limits
from gridlag.dispatch.envelope.schedule import Trade, blocks_of, central_schedule
from gridlag.dispatch.envelope.sharing import HeadroomSharing
from gridlag.grids.formats.pandapower.circuit import BalancedCircuit
from gridlag.grids.model import build_grid
from gridlag.grids.nodes import Nodes

NODES = np.array([1, 3, 4, 6])  # columns among the buses 1 to 7
PRICE = np.array([20.0, 10, 30, 25, 15, 90, 60, 40])
SUN = np.array([0, 0, 0.5, 1, 0.8, 0.1, 0, 0])


def fleet_of(count, capacity_mwh=3.0, max_p_mw=1.5):
    values = (capacity_mwh, max_p_mw, 0.95, 0.9, 0, 0, 0)
    return Batteries(np.arange(count), *(np.full(count, float(value)) for value in values))


def network(meshed):
    """Two weak branches. Joined at their ends, some currents rise with one battery and fall with another."""
    net = pp.create_empty_network()
    pp.create_buses(net, 8, 10.0)
    pp.create_ext_grid(net, 0, vm_pu=1.01)
    for start, end in [(0, 1), (1, 2), (2, 3), (3, 4), (1, 5), (5, 6), (6, 7)]:
        pp.create_line_from_parameters(net, start, end, 1.0, 0.45, 0.3, 0.0, 0.1 if end == 6 else 0.5)
    if meshed:
        pp.create_line_from_parameters(net, 4, 7, 1.0, 0.45, 0.3, 0.0, 0.025)
    return net


def issue(net, seed, sharing="value", risk=0.01, scenarios=6, peak_mw=0.25):
    rng = np.random.default_rng(seed)
    grid = build_grid(BalancedCircuit(net), Nodes.at_buses(np.arange(1, 8)), np.full(8, 0.95), np.full(8, 1.05))
    load_mw = rng.uniform(0.1, peak_mw, (scenarios, len(PRICE), 7))
    p_mw = load_mw.copy()
    p_mw[:, :, NODES] -= 1.9 * SUN[:, None] * rng.uniform(0.8, 1, (scenarios, 1, 1))
    fleet = fleet_of(len(NODES))
    rows = rows_of(grid.with_margin(1e-4, 0.1), NODES, fleet.max_p_mw)
    schedule = partial(
        central_schedule, Trade(fleet, np.zeros(4), np.ones(8), PRICE * (sharing == "value")), blocks_of(rows)
    )
    headroom = headroom_of(rows, p_mw, 0.3 * load_mw, risk)
    return (
        issue_envelope(headroom, idle_box(p_mw[:, :, NODES]), fleet.max_p_mw, sharing, schedule),
        grid,
        p_mw,
        0.3 * load_mw,
    )


def excess(grid, p_mw, q_mvar):
    size = np.abs(grid.limits.phasors(grid.voltages(p_mw, q_mvar)))
    return np.maximum(size - grid.limits.upper, grid.limits.lower - size).max(axis=1)


@pytest.mark.parametrize(
    ("meshed", "sharing", "block"),
    [(False, "value", 25), (False, "fair", 25), (True, "value", 25), (True, "fair", 25), (False, "value", 2)],
)
@pytest.mark.parametrize("seed", [0, 1])
def test_every_corner_and_random_points_pass_ac_power_flow(meshed, sharing, block, seed, monkeypatch):
    monkeypatch.setattr(envelope_schedule, "_BLOCK", block)
    net, rng = network(meshed), np.random.default_rng(seed)
    envelope, grid, p_mw, q_mvar = issue(net, seed, sharing)
    assert envelope.confirmed.all()
    shares = np.concatenate([list(product([0.0, 1.0], repeat=4)), rng.random((10, 4))])
    mixtures = np.concatenate([np.eye(len(p_mw)), rng.dirichlet(np.ones(len(p_mw)), 4)])
    worst = []
    for t in range(len(PRICE)):
        p, q = (np.repeat(mixtures @ values[:, t], len(shares), axis=0) for values in (p_mw, q_mvar))
        p[:, NODES] = np.tile(
            envelope.lower_mw[t] + shares * (envelope.upper_mw - envelope.lower_mw)[t], (len(mixtures), 1)
        )
        found = excess(grid, p, q)
        assert found.max() <= 0
        assert found.max() > -0.02, "headroom was left unused"
        worst.append((found.max(), p[found.argmax()], q[found.argmax()]))
    _, p, q = max(worst, key=lambda case: case[0])
    pp.create_loads(net, range(1, 8), p, q)
    pp.runpp(net, numba=False)
    assert net.res_bus.vm_pu.between(0.95, 1.05).all()
    assert net.res_line.loading_percent.max() <= 100


@pytest.mark.parametrize("sharing", ["value", "fair"])
def test_one_schedule_keeps_the_bounds_in_every_scenario(sharing):
    envelope, _, p_mw, _ = issue(network(meshed=False), 0, sharing)
    own_mw = p_mw[:, :, NODES]
    least_mw, most_mw = envelope.lower_mw - own_mw.min(axis=0), envelope.upper_mw - own_mw.max(axis=0)
    assert least_mw.max() > 0.2, "the sun should force the batteries to absorb"
    fleet, energy_mwh = fleet_of(4), np.zeros(4)
    for least, most in zip(least_mw, most_mw, strict=True):  # stay as empty as the bounds allow
        p, energy_mwh = fleet.operate(energy_mwh, least, 1.0)
        assert (p >= least - 1e-9).all()
        assert (p <= most + 1e-9).all()


def test_the_risk_is_the_share_of_scenarios_that_may_break_a_limit():
    envelope, grid, p_mw, q_mvar = issue(network(meshed=False), 0, risk=0.1, scenarios=49, peak_mw=0.5)
    p = p_mw[:, 1].copy()
    p[:, NODES] = envelope.upper_mw[1]
    size = np.abs(grid.limits.phasors(grid.voltages(p, q_mvar[:, 1])))
    assert 1 <= ((size > grid.limits.upper) | (size < grid.limits.lower)).sum(axis=0).max() <= 4


def test_sharing_by_value_earns_more_and_fair_sharing_is_wider():
    profit, log_widths = {}, {}
    for sharing in ("value", "fair"):
        envelope, _, p_mw, _ = issue(network(meshed=False), 0, sharing)
        charge, discharge = cp.Variable((8, 4), bounds=[0, 1.5]), cp.Variable((8, 4), bounds=[0, 1.5])
        level, net_mw = cp.cumsum(0.95 * charge - discharge / 0.9, axis=0), p_mw[0][:, NODES] + charge - discharge
        rules = [level >= 0, level <= 3, net_mw >= envelope.lower_mw, net_mw <= envelope.upper_mw]
        profit[sharing] = cp.Problem(cp.Maximize(cp.sum(PRICE @ (discharge - charge))), rules).solve(cp.CLARABEL)
        log_widths[sharing] = np.log(envelope.upper_mw - envelope.lower_mw)[SUN < 0.6].sum()  # where no duty binds
    assert profit["value"] > profit["fair"] > 0
    assert log_widths["fair"] > log_widths["value"]


@pytest.mark.parametrize("by_width", [False, True])
@pytest.mark.parametrize("seed", range(4))
def test_the_market_finds_the_convex_programs_optimum(by_width, seed):
    rng = np.random.default_rng(seed)
    slopes = rng.random((9, 10)) * (rng.random((9, 10)) < 0.6)
    room, cap, start = rng.uniform(0.5, 3, 9), rng.uniform(0.2, 2, 10), np.full((1, 10), 0.02)
    weight = np.tile(rng.uniform(0.5, 2, 5), 2)
    box = HeadroomSharing(slopes, np.full(9, 1e-6), np.ones(10), weight, by_width=by_width).fit(
        room[None], start, start, cap[None]
    )[0]
    x = cp.Variable(10)
    terms = weight[:5] @ cp.log(x[:5] + x[5:]) if by_width else weight @ cp.log(x - start[0])
    best = cp.Problem(cp.Maximize(terms), [slopes @ x <= room, x <= cap, x >= start[0]]).solve(cp.CLARABEL)
    x.value = box
    assert (slopes @ box <= room + 1e-12).all()
    assert (box <= cap + 1e-12).all()
    assert best - 0.01 * weight.sum() <= terms.value <= best + 1e-6


def test_the_reserve_by_closed_form():
    fleet, hours, free = fleet_of(1, 2.0, 1.0), np.ones(4), np.full((4, 1), np.inf)

    def limits(energy_mwh, least=-free, most=free):
        return np.ravel(
            reserve_limits(fleet, np.array([energy_mwh]), hours, np.reshape(least, (4, 1)), np.reshape(most, (4, 1)))
        )

    # 1.6 MWh will have to be absorbed, and nothing can be released before.
    assert limits(0.1, [-1, 0, 0.8, 0.8])[1] == pytest.approx((2 - 1.6 * 0.95 - 0.1) / 0.95)
    assert limits(1.0, [-1, 0, 0.8, 0.8])[1] == pytest.approx((2 - 1.6 * 0.95 - 1.0) * 0.9)
    # 3.2 MWh do not fit, so each of the four hours falls short by the same.
    assert limits(0.0, [0.8] * 4)[1] == pytest.approx(2 / 0.95 / 4, abs=2e-3)
    # 0.9 MWh will have to be delivered.
    assert limits(0.5, most=[1, 0, -0.45, -0.45])[0] == pytest.approx(0.5 / 0.95)
