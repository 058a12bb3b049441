"""The markets of risk limiting dispatch, and the conditions on their prices (Qin, Su and Rajagopal, section II-A)."""

from collections.abc import Sequence
from itertools import combinations
from typing import Literal

from pydantic import Field

from ...core.settings import Duration, Settings
from ...core.timeaxis import DAY_S, HOUR_S, format_duration


class EnergyMarket(Settings):
    """One chance to buy, or to sell, energy for a delivery interval."""

    lead: Duration = Field(description="How long before the interval's start the market closes.")
    price: float = Field(gt=0, description="Per MWh.")
    side: Literal["buy", "sell"] = Field("buy", description="Whether the operator may buy or sell in it.")


PAPER_MARKETS = (
    EnergyMarket(lead=DAY_S, price=52),
    EnergyMarket(lead=HOUR_S, price=60),
    EnergyMarket(lead=900, price=72),
)


def market_faults(markets: Sequence[EnergyMarket], lost_load_price: float) -> list[str]:
    """Every pair of prices that allows arbitrage or makes a market useless.

    The paper forbids selling later above an earlier purchase. Selling earlier above a later one is forbidden too.
    """
    if not markets:
        return ["markets: is empty; give at least one"]
    names = [f"markets[{i}] ({m.side} at {m.price:g}, {format_duration(m.lead)} ahead)" for i, m in enumerate(markets)]
    faults = []
    for (early, early_name), (late, late_name) in combinations(zip(markets, names, strict=True), 2):
        if early.lead < late.lead:
            faults.append(f"{late_name} closes before {early_name}; list the markets from the longest lead down")
        elif early.side != late.side:
            buy, sell = (early, late) if early.side == "buy" else (late, early)
            if sell.price >= buy.price:
                faults.append(f"{early_name} and {late_name} allow arbitrage; sell below every buying price")
        elif early.side == "buy" and early.price >= late.price:
            faults.append(f"{early_name} is never worth using before {late_name}; buying prices must rise")
        elif early.side == "sell" and early.price <= late.price:
            faults.append(f"{early_name} is never worth using before {late_name}; selling prices must fall")
    for market, name in zip(markets, names, strict=True):
        if market.price >= lost_load_price:
            harm = "is never worth using" if market.side == "buy" else "allows arbitrage"
            faults.append(f"{name} {harm} when lost load costs {lost_load_price:g}; raise lost_load_price")
    return faults


def check_markets(markets: Sequence[EnergyMarket], lost_load_price: float) -> None:
    """For a validator of settings, which adds the file's name to each line."""
    if faults := market_faults(markets, lost_load_price):
        raise ValueError("\n".join(faults))
