"""Risk limiting dispatch on a feeder (Qin, Su and Rajagopal, Storage in Risk Limiting Dispatch)."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.special import ndtri

from ...core.arrays import FloatArray
from ...core.errors import InputError, SolveError
from ...core.timeaxis import HOUR_S, format_duration
from ...dispatch.chance import scenario_variance
from ...dispatch.rld.thresholds import trade
from ..base import Controller, GlobalView, LocalView, Plan, Settlement, Site
from ..commands import absorbing
from .rld_thresholds import LearnedThresholds


@dataclass(frozen=True)
class _Belief:
    """A forecast from the meter data at hand, by step from `first`. It serves until more data comes."""

    data: tuple[int, int]  # tells one state of the readings from another
    first: int
    drawn_mw: FloatArray  # (scenario, step) from the sources, with losses and idle batteries
    own_mw: FloatArray  # (step, battery) expected net load of its bus
    gain: FloatArray  # (step,) the feeder's error that goes with a MW of error at the batteries' buses
    unseen_mw: FloatArray  # (step,) the deviation of the rest of its error

    @property
    def last(self) -> int:
        return self.first + len(self.gain)


class RiskLimitingDispatch(Controller):
    """The operator trades for each delivery interval as its markets close, and the batteries cover the imbalance."""

    def __init__(self, site: Site) -> None:
        super().__init__(site)
        axis, self._markets = site.axis, site.settings.rld.markets
        delivery_s = site.settings.rld.delivery
        if delivery_s is not None and delivery_s % axis.step_s:
            raise InputError(
                f"control.rld.delivery: {format_duration(delivery_s)} is not a whole number of steps of "
                f"{format_duration(axis.step_s)}; change it or time.step"
            )
        self._steps = axis.steps_in(delivery_s or HOUR_S)
        self._edges = np.append(np.arange(0, axis.steps, self._steps), axis.steps)
        self._hours = np.diff(self._edges) * axis.step_h
        # Arrays of the books are (delivery interval, market), and NaN until that market has been attended.
        self._closes_s = self._edges[:-1, None] * axis.step_s - np.array([market.lead for market in self._markets])
        self._forecast_mwh, self._std_mwh, self._threshold_mwh = np.full((3, *self._closes_s.shape), np.nan)
        self._traded_mwh = np.zeros(self._closes_s.shape)
        self._thresholds = LearnedThresholds(site, self._steps)
        self._belief: _Belief | None = None
        self._opened = self._sent = 0  # the steps after those traded for, and after those in the last plan

    def appointments(self) -> Sequence[float]:
        """A market that would close before the run starts is held as it starts."""
        return [float(time_s) for time_s in self._closes_s.clip(0).flat]

    def plan(self, view: GlobalView) -> Plan | None:
        news = view.appointment is None
        if view.appointment is not None:
            news = self._attend(view, *divmod(view.appointment, len(self._markets)))
        if not len(self.site.batteries) or self._opened <= view.step or not (news or self._opened > self._sent):
            return None
        self._sent = self._opened
        return self._targets(self._believe(view), view.step)

    def _attend(self, view: GlobalView, interval: int, market: int) -> bool:
        """Trade by the threshold rule (6). Returns whether anything changed hands."""
        first, last = map(int, self._edges[interval : interval + 2])
        self._opened = max(self._opened, last)
        belief = self._believe(view)
        steps_mwh = belief.drawn_mw[:, first - belief.first : last - belief.first] * self.site.axis.step_h
        deficit_mwh, within_mwh = steps_mwh.sum(axis=1), np.sqrt(self._steps * scenario_variance(steps_mwh.T).mean())
        place = interval, market
        self._forecast_mwh[place], self._std_mwh[place] = deficit_mwh.mean(), np.sqrt(scenario_variance(deficit_mwh))
        self._threshold_mwh[place] = self._thresholds.at(market, first, self._std_mwh[place], within_mwh)
        target_mwh = self._forecast_mwh[place] + self._threshold_mwh[place]
        self._traded_mwh[place] = trade(self._markets[market], self._traded_mwh[interval].sum(), target_mwh)
        if np.isfinite(self._std_mwh[interval]).all():
            self._thresholds.learn(first, self._std_mwh[interval])
        return bool(self._traded_mwh[place])

    def _believe(self, view: GlobalView) -> _Belief:
        site, grid, readings = self.site, self.site.grid, view.readings.load_mw
        data = len(readings), int(np.isnan(readings[-2 * site.axis.steps_per_day :]).sum())
        if self._belief is not None and self._belief.data == data and self._belief.last >= self._opened:
            return self._belief
        horizon = site.horizon(view.time_s, self._opened * site.axis.step_s + min(site.period_s, 24 * HOUR_S))
        outlook = view.forecast(horizon, site.settings.gc_scenarios)
        net_mw = outlook.net_load_mw
        mean_mw = net_mw.mean(axis=0)
        loss_mw = grid.loss_mw(grid.voltages(mean_mw, outlook.load_mvar.mean(axis=0)), mean_mw)
        if np.isnan(loss_mw).any():
            raise SolveError("the power flow of a forecast did not converge")
        drawn_mw = net_mw.sum(axis=2) + loss_mw - grid.flow.admittance.fixed_mva.real.sum()
        errors_mw = net_mw - mean_mw
        whole_mw, seen_mw = errors_mw.sum(axis=2), errors_mw[:, :, site.battery_node].sum(axis=2)
        # A least-squares gain, drawn toward 1 where the batteries' buses show little of the whole error.
        prior = 0.1 * (whole_mw**2).sum(axis=0) + 1e-18
        gain = ((whole_mw * seen_mw).sum(axis=0) + prior) / ((seen_mw**2).sum(axis=0) + prior)
        unseen_mw = np.sqrt(scenario_variance(whole_mw - gain * seen_mw))
        by_step = map(horizon.by_step, (mean_mw[:, site.battery_node], gain, unseen_mw))
        self._belief = _Belief(data, horizon.first, horizon.by_step(drawn_mw.T).T, *by_step)
        return self._belief

    def _targets(self, belief: _Belief, step: int) -> Plan:
        """Lemma 3.1 shared out: each battery takes its part of the expected surplus, and covers the error it sees.

        No battery sees the rest of the error, so together they leave the margin for it that the last purchase would.
        """
        fleet, settings = self.site.batteries, self.site.settings.rld
        rows = slice(step - belief.first, self._opened - belief.first)
        intervals = np.arange(step, self._opened) // self._steps
        bought_mw = self._traded_mwh[intervals].sum(axis=1) / self._hours[intervals]
        dearest = max(market.price for market in self._markets)
        margin_mw = ndtri(1 - dearest / settings.lost_load_price) * belief.unseen_mw[rows]
        surplus_mw = bought_mw - belief.drawn_mw[:, rows].mean(axis=0) - margin_mw
        signals = {
            "power_mw": np.outer(surplus_mw, fleet.max_p_mw / fleet.max_p_mw.sum()),
            "forecast_mw": belief.own_mw[rows],
            "gain": np.outer(belief.gain[rows], np.ones(len(fleet))),
        }
        return Plan(step, signals)

    def decide(self, view: LocalView) -> FloatArray:
        return absorbing(view)

    def settle(self, feeder: pd.DataFrame) -> Settlement:
        """What was bought against what AC power flow drew. A surplus is spilled, and earns nothing."""
        step_h, intervals = self.site.axis.step_h, np.arange(len(feeder)) // self._steps
        bought_mw = (self._traded_mwh.sum(axis=1) / self._hours)[intervals]
        gap_mw = feeder["p_mw"] - bought_mw
        balance = feeder[["time", "p_mw"]].assign(
            bought_mw=bought_mw, shortfall_mw=gap_mw.clip(lower=0), spilled_mw=(-gap_mw).clip(lower=0)
        )
        delivered = np.bincount(intervals, minlength=len(self._hours)) * step_h / self._hours  # a run may stop early
        traded_mwh = self._traded_mwh * delivered[:, None]
        prices = np.array([market.price for market in self._markets])
        market_cost = float(traded_mwh.sum(axis=0) @ prices)
        shortfall_mwh = float(balance["shortfall_mw"].sum()) * step_h
        figures = {
            "purchased_mwh": float(traded_mwh.clip(0).sum()),
            "sold_mwh": float(np.abs(traded_mwh.clip(None, 0)).sum()),
            "shortfall_mwh": shortfall_mwh,
            "spilled_mwh": float(balance["spilled_mw"].sum()) * step_h,
            "market_cost": market_cost,
            "total_cost": market_cost + self.site.settings.rld.lost_load_price * shortfall_mwh,
        }
        return Settlement(figures, {"markets": self._books(), "balance": balance})

    def _books(self) -> pd.DataFrame:
        axis = self.site.axis
        interval, market = attended = np.nonzero(np.isfinite(self._threshold_mwh))
        return pd.DataFrame(
            {
                "time": axis.times[self._edges[interval]],
                "closed": axis.start + pd.to_timedelta(self._closes_s[attended].clip(0), unit="s"),
                "market": market,
                "price": np.array([each.price for each in self._markets])[market],
                "forecast_mwh": self._forecast_mwh[attended],
                "std_mwh": self._std_mwh[attended],
                "threshold_mwh": self._threshold_mwh[attended],
                "traded_mwh": self._traded_mwh[attended],
            }
        )
