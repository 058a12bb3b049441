import numpy as np
import pytest

from gridlag.core.errors import InputError
from gridlag.dispatch.rld import thresholds as rld
from gridlag.dispatch.rld.markets import PAPER_MARKETS, EnergyMarket
from gridlag.dispatch.rld.storage import Store, shortfall

STD = np.array([0.10, 0.05, 0.02])
MIXED = (
    EnergyMarket(lead=86400, price=52),
    EnergyMarket(lead=3600, price=60),
    EnergyMarket(lead=3600, price=45, side="sell"),
    EnergyMarket(lead=900, price=72),
    EnergyMarket(lead=600, price=30, side="sell"),
)
PROBLEMS = {
    "paper": rld.Procurement(PAPER_MARKETS, STD, 1000, Store(0.01)),
    "tiny store": rld.Procurement(PAPER_MARKETS, STD, 1000, Store(0.001)),
    "selling, lossy": rld.Procurement(
        MIXED, np.array([0.1, 0.05, 0.05, 0.02, 0.015]), 400, Store(0.02, 0.9, 0.85, 0.98), steps=12
    ),
}


def test_thresholds_without_storage_equal_the_checked_values():
    problem = rld.Procurement(PAPER_MARKETS, STD, 1000, Store(0), steps=1)
    found = rld.optimal_thresholds(problem, np.random.default_rng(0))
    assert found == pytest.approx([-0.0523, -0.0069, 0.0292], abs=6e-5)


def test_the_approximate_threshold_is_where_the_slope_of_h_is_the_price_ratio():
    problem = rld.Procurement(PAPER_MARKETS[2:], np.array([1.0]), 1000, Store(0.5), within_share=1.0)
    assert rld.approximate_thresholds(problem) == pytest.approx([3.67619], abs=2e-5)


@pytest.mark.parametrize("name", PROBLEMS)
def test_moving_any_threshold_does_not_lower_the_cost(name):
    problem = PROBLEMS[name]
    best = rld.optimal_thresholds(problem, np.random.default_rng(0))
    futures = rld.sample_futures(problem, np.random.default_rng(1), 20_000)
    cost = rld.follow_thresholds(problem, best, futures, 0.4).cost
    for move in np.eye(len(best)):
        for size in (-0.03, -0.005, 0.005, 0.03):
            extra = rld.follow_thresholds(problem, best + size * move, futures, 0.4).cost - cost
            assert extra.mean() > (0 if abs(size) > 0.01 else -3 * extra.std() / np.sqrt(len(extra)))


@pytest.mark.parametrize("name", PROBLEMS)
@pytest.mark.parametrize("forecast_mwh", [0.0, 0.4])
def test_the_policies_rank_as_they_must_on_fresh_samples(name, forecast_mwh):
    problem = PROBLEMS[name]
    futures = rld.sample_futures(problem, np.random.default_rng(2), 4000)
    optimal, approximate, three_sigma = (
        rld.follow_thresholds(problem, thresholds, futures, forecast_mwh).cost
        for thresholds in (
            rld.optimal_thresholds(problem, np.random.default_rng(0)),
            rld.approximate_thresholds(problem),
            rld.three_sigma_thresholds(problem),
        )
    )
    assert np.all(rld.clairvoyant(problem, futures, forecast_mwh).cost <= optimal + 1e-6)
    assert optimal.mean() < min(approximate.mean(), three_sigma.mean())


@pytest.mark.parametrize("forecast_mwh", [-0.3, 0.05])
def test_the_clairvoyant_equals_a_grid_search(forecast_mwh):
    problem = PROBLEMS["selling, lossy"]
    futures = rld.sample_futures(problem, np.random.default_rng(3), 20)
    position = np.linspace(-1, 1, 40_001)
    short = shortfall(futures.deficit_mwh + forecast_mwh / 12, position, problem.store)
    searched = (np.maximum(52 * position, 45 * position) + 400 * short).min(axis=1)
    assert rld.clairvoyant(problem, futures, forecast_mwh).cost == pytest.approx(searched, abs=0.005)


def test_sampled_errors_follow_the_curve():
    futures = rld.sample_futures(PROBLEMS["paper"], np.random.default_rng(4), 20_000)
    remaining = futures.deficit_mwh.sum(axis=1, keepdims=True) - futures.revision_mwh
    assert remaining.std(axis=0) == pytest.approx(STD, rel=0.02)


def test_with_nothing_unknown_the_thresholds_are_the_forecast():
    problem = rld.Procurement(PAPER_MARKETS, np.zeros(3), 1000, Store(1))
    assert not rld.optimal_thresholds(problem, np.random.default_rng(0)).any()
    assert not rld.approximate_thresholds(problem).any()


@pytest.mark.parametrize(
    ("first", "second", "message"),
    [
        ((60, "buy"), (52, "buy"), "buying prices must rise"),
        ((30, "sell"), (40, "sell"), "selling prices must fall"),
        ((52, "buy"), (55, "sell"), r"markets\[0\].*markets\[1\].*allow arbitrage"),
        ((55, "sell"), (52, "buy"), "allow arbitrage"),
        ((52, "buy"), (1200, "buy"), "raise lost_load_price"),
    ],
)
def test_inconsistent_prices_are_named(first, second, message):
    markets = [
        EnergyMarket(lead=3600, price=first[0], side=first[1]),
        EnergyMarket(lead=900, price=second[0], side=second[1]),
    ]
    with pytest.raises(InputError, match=message):
        rld.Procurement(markets, STD[1:], 1000, Store(0))


def test_markets_out_of_order_and_a_growing_error_are_named_together():
    with pytest.raises(InputError, match=r"(?s)longest lead.*error grows"):
        rld.Procurement(PAPER_MARKETS[::-1], STD[::-1], 1000, Store(0))
