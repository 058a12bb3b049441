"""The `[comms]` table of a scenario."""

from collections import Counter
from typing import Any, Literal

from pydantic import Field, SerializerFunctionWrapHandler, field_validator, model_serializer

from ..core.arrays import Bus
from ..core.settings import Duration, Settings, Share
from ..core.timeaxis import DAY_S, HOUR_S


class ChannelSettings(Settings):
    """How messages fare between one sender and one receiver."""

    latency: Duration = Field(0.0, description="The delay that every message has.")
    jitter: Duration = Field(0.0, description="The mean of a further, random delay.")
    distribution: Literal["exponential", "uniform", "lognormal", "pareto"] = Field(
        "exponential", description="Of the random delay. `lognormal` has σ = 1, and `pareto` (Lomax) has shape 2.5."
    )
    ordered: bool = Field(False, description="A message waits for earlier ones instead of overtaking them.")
    duplicate: Share = Field(0.0, description="The share of transmissions that arrive twice.")
    loss: Share = Field(0.0, description="The share of transmissions lost outside bursts, each independently.")
    burst_share: float = Field(0.0, ge=0, lt=1, description="The share of time spent in bursts (Gilbert-Elliott).")
    burst_length: Duration = Field(float(HOUR_S), gt=0, description="The mean length of a burst.")
    burst_loss: Share = Field(1.0, description="The share of transmissions lost during a burst.")
    retries: int = Field(0, ge=0, le=1000, description="How often an unacknowledged message is sent again.")
    retry_after: Duration = Field(60.0, gt=0, description="How long the sender waits for an acknowledgement.")
    bandwidth_bps: float | None = Field(None, gt=0, description="Bits a second; messages queue. Unlimited if unset.")


class ChannelOverride(ChannelSettings):
    """Settings for the channels of some buses. Keys left out keep the link's values."""

    buses: tuple[Bus, ...] = Field(min_length=1, description="The buses whose channels differ.")

    @model_serializer(mode="wrap")
    def _given_keys(self, handler: SerializerFunctionWrapHandler) -> dict[str, Any]:
        """A default that was written out would hide the link's value when read back."""
        return {key: value for key, value in handler(self).items() if key in self.model_fields_set}


class LinkSettings(ChannelSettings):
    """A link has one channel for each bus that it serves."""

    shared: bool = Field(False, description="All channels queue for one medium, as on a power line or a radio band.")
    overrides: tuple[ChannelOverride, ...] = Field((), description="`buses` and the keys that differ for them.")


class Concentrator(Settings):
    """A buffer of their own for the meters of some buses."""

    buses: tuple[Bus, ...] = Field(min_length=1, description="The buses whose meters report to it.")
    buffer: Duration = Field(gt=0, description="It sends what it holds this often.")
    capacity: Duration | None = Field(None, gt=0, description="The span of readings that it holds. Unlimited if unset.")


class CommsSettings(Settings):
    """How meter data travels up, and plans travel down."""

    buffer: Duration = Field(
        float(DAY_S), gt=0, description="Meter data is held this long and then sent (Anderson's Δ_GC)."
    )
    capacity: Duration | None = Field(
        None, gt=0, description="The span of readings that the buffer holds; older ones are lost. Unlimited if unset."
    )
    concentrators: tuple[Concentrator, ...] = Field((), description="Further buffers. Plans still follow `buffer`.")
    wait: Duration = Field(0.0, description="How long the global controller waits for data after the uplink's latency.")
    computing_time: Duration = Field(0.0, description="The simulated time that the global controller needs for a plan.")
    uplink: LinkSettings = Field(LinkSettings(), description="From the meters' buffer to the global controller.")
    downlink: LinkSettings = Field(LinkSettings(), description="From the global controller to the local ones.")

    @field_validator("concentrators")
    @classmethod
    def _distinct(cls, concentrators: tuple[Concentrator, ...]) -> tuple[Concentrator, ...]:
        counts = Counter(bus for concentrator in concentrators for bus in concentrator.buses)
        if repeated := [bus for bus, count in counts.items() if count > 1]:
            raise ValueError(f"bus {repeated[0]} is listed more than once; a meter reports to one concentrator")
        return concentrators
