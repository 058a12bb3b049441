"""Risk limiting dispatch: thresholds for a sequence of markets, and what they cost.

Qin, Su and Rajagopal, Storage in Risk Limiting Dispatch: Control and Approximation, sections II, IV and VI.
Energies are totals over one delivery interval. A threshold is ψ_r less the forecast deficit of that moment.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.signal import fftconvolve
from scipy.special import ndtr

from ...core.arrays import FloatArray
from ...core.errors import InputError
from .markets import EnergyMarket, market_faults
from .storage import Store, brownian_shortfall, fluctuations, shortfall

GRID_POINTS = 8193
TAIL = 7.0  # standard deviations beyond which a Gaussian is taken to have no mass


@dataclass(frozen=True)
class Procurement:
    """The markets ahead of one delivery interval, and what is unknown at each."""

    markets: Sequence[EnergyMarket]  # in the order in which they close
    std_mwh: FloatArray  # (market,) σ(t_r), the error of the interval's deficit that remains at each
    lost_load_price: float  # c
    store: Store
    steps: int = 60  # T
    within_share: float = 0.8  # of the last market's error variance, the part that is fluctuation within the interval

    def __post_init__(self) -> None:
        faults = market_faults(self.markets, self.lost_load_price)
        if np.any(np.diff(self.std_mwh) > 0):
            faults.append(f"the forecast error grows towards delivery ({self.std_mwh}); it must fall or stay level")
        if faults:
            raise InputError(*faults)

    @property
    def within_std_mwh(self) -> float:
        """σ_{R+1}."""
        return math.sqrt(self.within_share) * float(self.std_mwh[-1])

    @property
    def news_std_mwh(self) -> FloatArray:
        """The deviation of what becomes known between each market and the next, or the end of delivery."""
        return np.sqrt(-np.diff(self.std_mwh**2, append=0.0))


@dataclass(frozen=True)
class Futures:
    """Sampled outcomes, measured from the first market's forecast."""

    revision_mwh: FloatArray  # (path, market) of the forecast by the time of each market
    deficit_mwh: FloatArray  # (path, step)


def trade(market: EnergyMarket, position_mwh: FloatArray | float, target_mwh: FloatArray | float) -> FloatArray:
    """(6): buy up to the target, or sell down to it. Purchases are positive."""
    gap_mwh = np.subtract(target_mwh, position_mwh)
    return np.asarray(np.maximum(gap_mwh, 0.0) if market.side == "buy" else np.minimum(gap_mwh, 0.0))


def three_sigma_thresholds(problem: Procurement) -> FloatArray:
    return 3 * problem.std_mwh


def optimal_thresholds(problem: Procurement, rng: np.random.Generator, paths: int = 2000) -> FloatArray:
    """Theorem 4.3. Only the fluctuation within the interval is sampled, so one step has no sampling error."""
    last_mwh = float(problem.std_mwh[-1]) or 1.0
    within = fluctuations(rng, paths if problem.steps > 1 else 1, problem.steps, problem.within_std_mwh)
    reach_mwh = problem.steps * float(np.abs(within).max())  # beyond it every step is short, or none is
    # The shortfall bends most near zero, so it is simulated densely there and is linear between the knots.
    knots_mwh = last_mwh * np.sinh(np.linspace(-1, 1, 129) * np.arcsinh(1 + reach_mwh / last_mwh))
    short_mwh = shortfall(within, knots_mwh, problem.store).mean(axis=0)

    def terminal(surplus_mwh: FloatArray) -> FloatArray:
        return np.asarray(np.interp(surplus_mwh, knots_mwh, short_mwh) + np.maximum(knots_mwh[0] - surplus_mwh, 0))

    return _recurse(problem, terminal, reach_mwh, problem.news_std_mwh)


def approximate_thresholds(problem: Procurement) -> FloatArray:
    """Theorem 4.3 on the terminal cost (7), which takes the store to be lossless and needs a capacity above zero."""
    within_mwh, capacity_mwh = problem.within_std_mwh, problem.store.capacity_mwh
    if capacity_mwh <= 0:
        raise InputError("the reflected-Brownian approximation needs storage; give a capacity or use `optimal`")
    news_mwh = problem.news_std_mwh
    news_mwh[-1] *= math.sqrt(1 - problem.within_share)
    reach_mwh = 12 * within_mwh**2 / capacity_mwh  # h′ is within 1e-9 of its limits there
    return _recurse(problem, lambda surplus: brownian_shortfall(surplus, within_mwh, capacity_mwh), reach_mwh, news_mwh)


def _recurse(
    problem: Procurement, terminal: Callable[[FloatArray], FloatArray], reach_mwh: float, news_mwh: FloatArray
) -> FloatArray:
    """Carry −∇J, the worth of one more MWh in hand, backwards through the markets on a grid of surpluses."""
    thresholds = np.zeros(len(problem.markets))
    if problem.std_mwh[0] == 0:
        return thresholds
    edges, width = np.linspace(-1, 1, GRID_POINTS, retstep=True)
    span_mwh = reach_mwh + TAIL * float(problem.std_mwh[0])
    surplus_mwh = span_mwh * (edges[1:] + edges[:-1]) / 2
    worth = -problem.lost_load_price * np.diff(terminal(span_mwh * edges)) / (span_mwh * width)
    for index, market in reversed(list(enumerate(problem.markets))):
        worth = np.minimum.accumulate(_blur(worth, news_mwh[index] / (span_mwh * width)))
        thresholds[index] = np.interp(-market.price, -worth, surplus_mwh)
        worth = np.minimum(worth, market.price) if market.side == "buy" else np.maximum(worth, market.price)
    return thresholds


def _blur(values: FloatArray, std_cells: float) -> FloatArray:
    """The expectation after a Gaussian shift, of a function that is level beyond its ends."""
    if std_cells == 0:
        return values
    half = math.ceil(TAIL * std_cells)
    weights = np.diff(ndtr((np.arange(-half, half + 2) - 0.5) / std_cells))
    return np.asarray(fftconvolve(np.pad(values, half, mode="edge"), weights / weights.sum(), mode="valid"))


def sample_futures(problem: Procurement, rng: np.random.Generator, paths: int) -> Futures:
    """Draw the revisions of the forecast and the deficit of each step, as section VI-A describes them."""
    news_mwh = problem.news_std_mwh
    news_mwh[-1] *= math.sqrt(1 - problem.within_share)
    known_mwh = np.cumsum(rng.standard_normal((paths, len(news_mwh))) * news_mwh, axis=1)
    within_mwh = rng.standard_normal((paths, problem.steps)) * problem.within_std_mwh / math.sqrt(problem.steps)
    return Futures(np.pad(known_mwh[:, :-1], ((0, 0), (1, 0))), known_mwh[:, -1:] / problem.steps + within_mwh)


@dataclass(frozen=True)
class PolicyOutcome:
    """What a policy did on each sampled path."""

    traded_mwh: FloatArray  # (path, market)
    shortfall_mwh: FloatArray  # (path,)
    cost: FloatArray  # (path,)


def follow_thresholds(
    problem: Procurement, thresholds: FloatArray, futures: Futures, forecast_mwh: float
) -> PolicyOutcome:
    """Trade by (6) from an empty position, when the first market's forecast of the deficit is `forecast_mwh`."""
    traded_mwh = np.zeros_like(futures.revision_mwh)
    for index, market in enumerate(problem.markets):
        target_mwh = forecast_mwh + futures.revision_mwh[:, index] + thresholds[index]
        traded_mwh[:, index] = trade(market, traded_mwh.sum(axis=1), target_mwh)
    return _settle(problem, traded_mwh, futures.deficit_mwh + forecast_mwh / problem.steps)


def clairvoyant(problem: Procurement, futures: Futures, forecast_mwh: float) -> PolicyOutcome:
    """Know the whole path, and make one trade at the best price. Its cost is convex in the position."""
    deficit_mwh = futures.deficit_mwh + forecast_mwh / problem.steps
    sides = [market.side for market in problem.markets]

    def settle(position_mwh: FloatArray) -> PolicyOutcome:
        traded_mwh = np.zeros_like(futures.revision_mwh)
        for side in dict.fromkeys(sides):  # the price conditions make the first market of each side its best
            first = sides.index(side)
            traded_mwh[:, first] = trade(problem.markets[first], 0.0, position_mwh)
        return _settle(problem, traded_mwh, deficit_mwh)

    low, high = problem.steps * deficit_mwh.min(axis=1), problem.steps * deficit_mwh.max(axis=1)
    if "sell" not in sides:
        low, high = np.maximum(low, 0), np.maximum(high, 0)
    if "buy" not in sides:
        low, high = np.minimum(low, 0), np.minimum(high, 0)
    for _ in range(32):
        middle, nudge = (low + high) / 2, (high - low) / 1000
        rising = settle(middle - nudge).cost < settle(middle + nudge).cost
        low, high = np.where(rising, low, middle - nudge), np.where(rising, middle + nudge, high)
    return settle(high)


def _settle(problem: Procurement, traded_mwh: FloatArray, deficit_mwh: FloatArray) -> PolicyOutcome:
    short_mwh = shortfall(deficit_mwh, traded_mwh.sum(axis=1, keepdims=True), problem.store)[:, 0]
    prices = np.array([market.price for market in problem.markets])
    return PolicyOutcome(traded_mwh, short_mwh, traded_mwh @ prices + problem.lost_load_price * short_mwh)
