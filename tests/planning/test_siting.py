import itertools
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from gridlag.core.errors import InputError
from gridlag.dispatch.economic.problem import Candidates, Problem
from gridlag.grids.dc import dc_grid, network_generators
from gridlag.grids.formats.pandapower.standard import standard_network
from gridlag.planning.days import appraise, split_days
from gridlag.planning.siting import SitingRules, equivalent_buses, site
from gridlag.planning.sizing import Search, size

STORE = Candidates(np.arange(1, 10), 0.95, 0.95, 4.0, 6.0)


def nine_buses(limits, demand):
    net = standard_network("case9")
    grid = dc_grid(net)
    limit_mw = np.full(9, np.inf)
    limit_mw[list(limits)] = list(limits.values())
    grid = replace(grid, limit_mw=limit_mw)
    problem = Problem(grid, network_generators(net, grid), 1.0, demand * grid.load_mw)
    return split_days(problem, pd.date_range("2021-03-01", periods=2))


@pytest.fixture(scope="module")
def days():
    shape = np.tile([0.6, 0.8, 1.4, 1.0], 2)[:, None] * np.random.default_rng(0).uniform(0.75, 1.25, (8, 9))
    return nine_buses({2: 45.0, 4: 25.0, 7: 85.0}, shape)


@pytest.fixture(scope="module")
def enumeration(days):
    """The cost of each of the 512 sets of sites, without installation."""
    sets = (sites for count in range(10) for sites in itertools.combinations(range(1, 10), count))
    return {sites: size(days, replace(STORE, bus=np.array(sites, dtype=int)), Search()).cost for sites in sets}


def cheapest(enumeration, rules):
    allowed = (sites for sites in enumeration if len(sites) <= rules.max_sites and set(rules.forced) <= set(sites))
    return min(enumeration[sites] + rules.installation_cost * len(sites) for sites in allowed)


@pytest.mark.parametrize("installation", [0.0, 5.0, 60.0, 1e4])
@pytest.mark.parametrize(("most", "forced"), [(9, ()), (0, ()), (1, ()), (2, ()), (1, (1,)), (3, (2, 4))])
def test_siting_equals_enumeration(days, enumeration, installation, most, forced):
    rules = SitingRules(installation, most, forced)
    sizing = site(days, STORE, rules, Search(gap=1e-8))
    sites = {*STORE.bus[sizing.sites], *forced}
    assert sizing.cost == pytest.approx(cheapest(enumeration, rules), rel=1e-7)
    assert sizing.gap <= 1e-7
    assert len(sites) <= most
    assert appraise(days, STORE, sizing.design).cost + installation * len(sites) == pytest.approx(sizing.cost)


def test_each_further_site_matters_in_the_enumerated_case(enumeration):
    costs = [cheapest(enumeration, SitingRules(0.0, most)) for most in range(4)]
    assert (np.diff(costs) < -1).all()


def test_siting_by_day_equals_enumeration(days, enumeration):
    rules, store = SitingRules(5.0, 2), replace(STORE, bus=np.array([5, 7, 9]))
    among = {sites: cost for sites, cost in enumeration.items() if set(sites) <= {5, 7, 9}}
    assert site(days, store, rules, Search("days", 1e-5)).cost == pytest.approx(cheapest(among, rules), rel=1e-5)


def test_a_time_limit_returns_the_best_design_with_a_true_gap(days, enumeration):
    rules = SitingRules(5.0, 1)
    sizing = site(days, STORE, rules, Search(time_limit_s=0.0))
    assert len(sizing.sites) == 1
    assert sizing.gap > 1e-4
    assert sizing.bound <= cheapest(enumeration, rules) <= sizing.cost * (1 + 1e-8)


def test_equivalent_buses_cost_the_same(days, enumeration):
    groups = equivalent_buses(days[0].problem.grid, STORE.bus)
    assert [group for group in groups.values() if len(group) > 1] == [[1, 4], [2, 8], [3, 6]]
    for first, group in groups.items():
        assert enumeration[group[-1],] == pytest.approx(enumeration[first,], rel=1e-8)


def test_too_few_sites_name_the_day_and_the_line():
    shape = np.ones((8, 9)) * 0.3
    shape[6] = 1.0  # buses 5 and 9 then each draw more than their two lines carry
    days = nine_buses({1: 40.0, 2: 40.0, 7: 58.0, 8: 58.0}, shape)
    assert {5, 9} <= set(STORE.bus[site(days, STORE, SitingRules(1.0, 2), Search()).sites])
    with pytest.raises(InputError, match=r"max_sites: .* 2021-03-02 at 02:00: line \d .* exceed its limit"):
        site(days, STORE, SitingRules(1.0, 1), Search())
