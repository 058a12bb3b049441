import itertools

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from gridlag.dispatch.economic.problem import Candidates
from gridlag.planning.reduction import cluster_days, net_load_points, regret, survey
from gridlag.planning.sizing import Search, size

STORE = Candidates(np.array([0]), 0.95, 0.9, 12.0, 8.0)


@given(st.integers(0, 1000), st.integers(1, 12))
def test_clusters_are_those_of_merging_the_nearest_centroids(seed, count):
    points = np.random.default_rng(seed).random((12, 2))
    groups = [[day] for day in range(12)]
    while len(groups) > count:
        pairs = itertools.combinations(groups, 2)
        first, second = min(pairs, key=lambda pair: np.linalg.norm(points[pair[0]].mean(0) - points[pair[1]].mean(0)))
        groups = [group for group in groups if group not in (first, second)] + [sorted(first + second)]
    clusters = cluster_days(points, count)
    found = [np.flatnonzero(clusters.member_of == number).tolist() for number in range(count)]
    assert sorted(found) == sorted(groups)
    for members, day in zip(found, clusters.representative, strict=True):
        distance = np.linalg.norm(points - points[members].mean(axis=0), axis=1)
        assert day in members
        assert distance[day] == pytest.approx(distance[members].min())


def test_as_many_clusters_as_days_reproduces_the_full_answer(make_days):
    days = make_days(np.random.default_rng(1).uniform(50, 140, (7, 6)))
    full = size(days, STORE, Search())
    assert full.energy_mwh > 1
    for points in (survey(days, STORE).points, net_load_points(days)):
        assert size(cluster_days(points, 7).reduce(days), STORE, Search()).design == pytest.approx(full.design)


def test_repeated_days_reduce_without_loss(make_days):
    demand_mw = np.random.default_rng(2).uniform(50, 140, (3, 6))
    days = make_days(demand_mw[[0, 1, 0, 2, 0, 1]])
    alone = survey(days, STORE)
    clusters = cluster_days(alone.points, 3)
    kept = clusters.reduce(days)
    assert [day.probability for day in kept] == pytest.approx([3 / 6, 2 / 6, 1 / 6])
    assert size(kept, STORE, Search()).cost == pytest.approx(size(days, STORE, Search()).cost, rel=1e-8)
    assert clusters.average(days, alone.design) == pytest.approx(alone.design.mean(axis=0))


def test_the_price_variance_is_that_of_the_marginal_cost(make_days):
    demand_mw = np.array([[20, 80, 50], [40, 40, 40]])
    alone = survey(make_days(demand_mw, max_p_mw=[100, 0], ramp_mw_per_h=[np.inf, np.inf]), STORE)
    assert alone.price_variance[:, 0] == pytest.approx((10 + 0.1 * demand_mw).var(axis=1), abs=1e-6)


def test_a_day_that_needs_storage_counts_as_the_most_volatile(make_days):
    points = survey(make_days([[70, 175, 70], [60, 90, 70], [60, 62, 61]]), STORE).points
    assert points[0, 0] == 1
    assert np.isfinite(points).all()


def test_regret_is_a_share_of_the_saving_and_has_no_value_without_one():
    assert regret(92, 90, 100) == pytest.approx(0.2)
    assert regret(100, 100, 100) == 0
    assert np.isnan(regret(101, 100, 100))
    assert np.isnan(regret(92, 90, np.inf))
