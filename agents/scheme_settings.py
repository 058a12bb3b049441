"""The tables of `[control]` that belong to `mpc`, `rld` and `dp`."""

from typing import Literal, Self

from pydantic import Field, model_validator

from ..core.settings import Duration, Settings, Share
from ..dispatch.chance import BETA_RULES, BetaRule
from ..dispatch.rld.markets import PAPER_MARKETS, EnergyMarket, check_markets


class MpcSettings(Settings):
    """Settings of the scheme `mpc`."""

    beta: float = Field(0.95, gt=0, lt=1, description="The probability that each limit on stored energy holds.")
    beta_rule: BetaRule = Field("quantile", description=BETA_RULES)
    voltage_beta: float | None = Field(None, gt=0, lt=1, description="The same for the grid's limits, if it differs.")
    reserve: Share = Field(0.25, description="The most of a battery's capacity to set aside for forecast errors.")
    every: Duration | None = Field(None, gt=0, description="Plan this often too, not only when meter data is due.")


class RldSettings(Settings):
    """Settings of the scheme `rld`."""

    markets: tuple[EnergyMarket, ...] = Field(PAPER_MARKETS, description="In the order in which they close.")
    lost_load_price: float = Field(1000.0, gt=0, description="Per MWh that the feeder draws beyond what was bought.")
    delivery: Duration | None = Field(
        None, gt=0, description="The interval for which energy is bought. By default the fewest steps in an hour."
    )
    policy: Literal["optimal", "approximate", "three_sigma"] = Field("optimal", description="Sets the thresholds.")

    @model_validator(mode="after")
    def _consistent_prices(self) -> Self:
        check_markets(self.markets, self.lost_load_price)
        return self


class DpSettings(Settings):
    """Settings of the scheme `dp`."""

    window: Duration | None = Field(
        None, gt=0, description="The time over which to average. By default an hour, or four steps if they are longer."
    )
    cycling: float = Field(0.02, ge=1e-4, description="Q₂ over Q₁: the weight of battery use against imbalance.")
    ramp_per_h: float | None = Field(
        None, gt=0, description="How fast a battery's planned power may change, in multiples of `max_p_mw` an hour."
    )
