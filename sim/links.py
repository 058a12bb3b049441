"""The link model: many channels that delay, reorder, duplicate, lose, queue and resend messages."""

import itertools
import zlib
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, Generic, TypeVar

import numpy as np
import simpy
from numpy.typing import NDArray
from scipy.special import ndtri

from ..core.arrays import BoolArray, FloatArray, IntArray, LabelArray, among
from ..core.errors import InputError
from ..core.streams import stream
from .chance import in_burst, subkeys, uniforms
from .clock import Stage, schedule
from .comms import ChannelSettings, LinkSettings

Payload = TypeVar("Payload")

HEADER_BYTES = 32
VALUE_BYTES = 4
STATUSES = np.array(["delivered", "lost", "in_flight"], dtype=object)

# The quantile functions of the random delay, each with a mean of 1.
_QUANTILES: dict[str, Callable[[FloatArray], FloatArray]] = {
    "exponential": lambda share: -np.log1p(-share),
    "uniform": lambda share: 2 * share,
    "lognormal": lambda share: np.exp(ndtri(share) - 0.5),
    "pareto": lambda share: 1.5 * ((1 - share) ** -0.4 - 1),
}
_DRAWS = 6  # for each attempt: loss, duplication, loss of the acknowledgement, and the delays of all three


@dataclass(frozen=True)
class Disruption:
    """Further loss and delay for whatever leaves from `start_s` until `end_s`. The default is an outage."""

    start_s: float
    end_s: float
    channels: BoolArray  # (channel,)
    loss: float = 1.0
    delay_s: float = 0.0


@dataclass(frozen=True)
class MessageLog:
    """Every message sent, in order. All arrays have the axis (message,)."""

    channel: IntArray
    sent_s: FloatArray
    delivered_s: FloatArray  # of the first copy; NaN if none has arrived
    size_bytes: IntArray
    attempts: IntArray  # transmissions, the first included
    status: NDArray[Any]  # one of STATUSES

    @property
    def bytes_sent(self) -> int:
        return int(self.size_bytes @ self.attempts)


class _Batch:
    """The messages of one `send` on a link where each may have its own fate. Arrays have the axis (message,)."""

    def __init__(self, channels: IntArray, size_bytes: IntArray, keys: IntArray) -> None:
        self.channels, self.size_bytes, self.keys = channels, size_bytes, keys
        self.attempts = np.zeros(len(channels), np.int64)
        self.pending = np.zeros(len(channels), np.int64)  # arrivals and retries still to come
        self.left_s = np.zeros(len(channels))  # when the latest attempt clears the queue
        self.delivered_s = np.full(len(channels), np.nan)
        self.acknowledged_s = np.full(len(channels), np.inf)


class Link(Generic[Payload]):
    """Channels numbered from 0, one for each of `buses`: the labels by which `settings.overrides` names them.

    `deliver(payload, channels)` is called in `stage` of the instant of arrival, with the channels on which that
    payload arrives then. Duplicates and resent copies are delivered too. Links of one `name` and `seed` treat a
    message alike if it is sent on the same bus's channel at the same time, whatever else they carry.
    """

    def __init__(
        self,
        env: simpy.Environment,
        name: str,
        settings: LinkSettings,
        buses: LabelArray,
        deliver: Callable[[Payload, IntArray], object],
        stage: Stage,
        seed: int,
        disruptions: Sequence[Disruption] = (),
    ) -> None:
        self._env, self._settings, self._deliver, self._stage = env, settings, deliver, stage
        self._disruptions = disruptions
        self._of = _by_channel(name, settings, buses)
        self._plain = not disruptions and settings == LinkSettings.model_validate({"latency": settings.latency})
        self._sends: list[tuple[float, IntArray, int | IntArray]] = []
        self._batches: list[_Batch] = []
        self._plain_deliveries = 0
        message_key, burst_key = stream(seed, "link", name).integers(2**62, size=2)
        if not self._plain:
            names = _numbers(buses)
            self._keys = subkeys(np.full(len(buses), message_key), names)
            self._burst_keys = subkeys(np.full(len(buses), burst_key), names)
        self._instant_s = -1.0
        self._sent_this_instant = np.zeros(len(buses), np.int64)
        self._free_s = np.zeros(len(buses))  # when each channel's queue is empty
        self._last_arrival_s = np.zeros(len(buses))

    def send(self, payload: Payload, channels: IntArray, size_bytes: int | IntArray) -> None:
        """Send one message on each of `channels`, which are distinct. The arguments are kept, so do not change them."""
        if not len(channels):
            return
        now_s = self._env.now
        self._sends.append((now_s, channels, size_bytes))
        if self._plain:
            self._at(now_s + self._settings.latency, partial(self._arrive_plainly, payload, channels))
            return
        if now_s != self._instant_s:
            self._instant_s = now_s
            self._sent_this_instant[:] = 0
        keys = subkeys(self._keys[channels], np.full(len(channels), round(now_s * 1e6)))
        keys = subkeys(keys, self._sent_this_instant[channels])
        self._sent_this_instant[channels] += 1
        self._batches.append(_Batch(channels, np.full(len(channels), size_bytes, np.int64), keys))
        self._transmit(payload, self._batches[-1], 0, np.arange(len(channels)))

    def log(self) -> MessageLog:
        """What has become of each message so far."""
        counts = np.array([len(channels) for _, channels, _ in self._sends], np.int64)
        channel = _joined([channels for _, channels, _ in self._sends], np.int64)
        sent_s = np.repeat(np.array([time_s for time_s, _, _ in self._sends], float), counts)
        size_bytes = _joined([np.full(len(channels), size) for _, channels, size in self._sends], np.int64)
        if self._plain:
            moving = np.repeat(np.arange(len(counts)) >= self._plain_deliveries, counts)
            delivered_s = np.where(moving, np.nan, sent_s + self._settings.latency)
            attempts = np.ones_like(channel)
        else:
            moving = _joined([(batch.pending > 0) | (batch.left_s > self._env.now) for batch in self._batches], bool)
            delivered_s = _joined([batch.delivered_s for batch in self._batches], float)
            attempts = _joined([batch.attempts for batch in self._batches], np.int64)
        status = STATUSES[np.where(np.isnan(delivered_s), 1 + moving, 0)]
        return MessageLog(channel, sent_s, delivered_s, size_bytes, attempts, status)

    def _at(self, time_s: float, action: Callable[[], None]) -> None:
        schedule(self._env, time_s, self._stage, action)

    def _arrive_plainly(self, payload: Payload, channels: IntArray) -> None:
        self._plain_deliveries += 1
        self._deliver(payload, channels)

    def _transmit(self, payload: Payload, batch: _Batch, attempt: int, which: IntArray) -> None:
        channels = batch.channels[which]
        batch.attempts[which] += 1
        batch.left_s[which] = left_s = self._queue(channels, batch.size_bytes[which])
        loss, latency_s = self._conditions(channels, left_s)
        draws = uniforms(batch.keys[which], attempt * _DRAWS, _DRAWS)
        delay_s, copy_delay_s, reply_delay_s = latency_s + self._jitter_s(channels, draws[3:])
        through = draws[0] >= loss
        arrival_s = left_s + delay_s
        ordered = through & self._of["ordered"][channels]
        if ordered.any():
            arrival_s[ordered] = np.maximum(arrival_s[ordered], self._last_arrival_s[channels[ordered]])
            self._last_arrival_s[channels[ordered]] = arrival_s[ordered]
        arrive = partial(self._arrive, payload, batch)
        self._schedule(batch, which[through], arrival_s[through], arrive)
        twice = through & (draws[1] < self._of["duplicate"][channels])
        self._schedule(batch, which[twice], (arrival_s + copy_delay_s)[twice], arrive)

        again = attempt < self._of["retries"][channels]
        if again.any():
            reply_s = np.where(through & (draws[2] >= loss), arrival_s + reply_delay_s, np.inf)
            batch.acknowledged_s[which] = np.minimum(batch.acknowledged_s[which], reply_s)
            retry_s = left_s + self._of["retry_after"][channels]
            again &= batch.acknowledged_s[which] > retry_s
            self._schedule(batch, which[again], retry_s[again], partial(self._transmit, payload, batch, attempt + 1))

    def _queue(self, channels: IntArray, size_bytes: IntArray) -> FloatArray:
        """Join the queues, first come first served. Returns when the last bit of each message leaves."""
        busy_s = 8 * size_bytes / self._of["bandwidth_bps"][channels]
        left_s: FloatArray = np.maximum(self._free_s[channels], self._env.now)
        if self._settings.shared:
            left_s += np.cumsum(busy_s)
            self._free_s[:] = left_s[-1]
        else:
            left_s += busy_s
            self._free_s[channels] = left_s
        return left_s

    def _conditions(self, channels: IntArray, time_s: FloatArray) -> tuple[FloatArray, FloatArray]:
        """The chance of loss and the fixed delay that hold for messages leaving at `time_s`."""
        loss, latency_s, share = (self._of[key][channels] for key in ("loss", "latency", "burst_share"))
        if share.any():
            bad = in_burst(self._burst_keys[channels], time_s, share, self._of["burst_length"][channels])
            loss = np.where(bad, self._of["burst_loss"][channels], loss)
        for disruption in self._disruptions:
            hit = disruption.channels[channels] & (disruption.start_s <= time_s) & (time_s < disruption.end_s)
            loss = np.where(hit, 1 - (1 - loss) * (1 - disruption.loss), loss)
            latency_s = latency_s + hit * disruption.delay_s
        return loss, latency_s

    def _jitter_s(self, channels: IntArray, draws: FloatArray) -> FloatArray:
        mean_s = self._of["jitter"][channels]
        jitter_s = np.zeros_like(draws)
        if mean_s.any():
            distribution = self._of["distribution"][channels]
            for name in set(distribution):
                jitter_s = np.where(distribution == name, mean_s * _QUANTILES[name](draws), jitter_s)
        return jitter_s

    def _schedule(
        self, batch: _Batch, which: IntArray, times_s: FloatArray, action: Callable[[IntArray], None]
    ) -> None:
        """Call `action` once for each distinct time, with the messages that are due then."""
        if not len(which):
            return

        def act(due: IntArray) -> None:
            batch.pending[due] -= 1
            action(due)

        batch.pending[which] += 1
        groups: dict[float, list[int]] = {}
        for time_s, message in zip(times_s.tolist(), which.tolist(), strict=True):
            groups.setdefault(time_s, []).append(message)
        for time_s, due in groups.items():
            self._at(time_s, partial(act, np.array(due)))

    def _arrive(self, payload: Payload, batch: _Batch, which: IntArray) -> None:
        batch.delivered_s[which] = np.fmin(batch.delivered_s[which], self._env.now)
        self._deliver(payload, batch.channels[which])


def _numbers(buses: LabelArray) -> IntArray:
    """What keys each channel's random draws: its bus's index or name, and which of that bus's channels it is."""
    seen, numbers = Counter[object](), []
    for bus in buses.tolist():
        numbers.append((zlib.crc32(bus.encode()) if isinstance(bus, str) else bus) + (seen[bus] << 40))
        seen[bus] += 1
    return np.array(numbers, np.int64)


def _by_channel(name: str, settings: LinkSettings, buses: LabelArray) -> dict[str, NDArray[Any]]:
    """Each channel setting as an array with the axis (channel,)."""
    values = {key: [getattr(settings, key)] * len(buses) for key in ChannelSettings.model_fields}
    for index, override in enumerate(settings.overrides):
        for bus in override.buses:
            if not len(channels := np.flatnonzero(among(buses, [bus]))):
                served = ", ".join(map(str, buses[:30])) + (", ..." if len(buses) > 30 else "")
                raise InputError(f"{name}.overrides[{index}].buses: the link has no channel {bus} (it has {served})")
            for key, channel in itertools.product(override.model_fields_set - {"buses"}, channels):
                values[key][channel] = getattr(override, key)
    values["bandwidth_bps"] = [bandwidth or np.inf for bandwidth in values["bandwidth_bps"]]
    return {key: np.array(column) for key, column in values.items()}


def _joined(parts: list[NDArray[Any]], dtype: type) -> NDArray[Any]:
    return np.concatenate([np.empty(0, dtype), *parts]).astype(dtype)
