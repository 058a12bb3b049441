"""Rounds of messages between control areas, over links that delay and lose them."""

from collections.abc import Generator
from dataclasses import dataclass

import numpy as np
import simpy

from ...core.arrays import IntArray
from ...dispatch.areas.decomposition import Message, Post
from ..clock import Stage
from ..comms import LinkSettings
from ..links import Link

_LEAST_PATIENCE_S = 1.0


@dataclass(frozen=True)
class Letter:
    """A message of one round of one step, or without a message a request to send it again."""

    step: int
    round: int
    message: Message | None


class AreaMailbox:
    """One area's end of the links. It asks again for what is overdue, and answers such requests at any time."""

    def __init__(self, env: simpy.Environment, area: int, post_office: "PostOffice") -> None:
        self._env, self._area, self._post_office = env, area, post_office
        self._step = self._round = 0
        self._sent: dict[int, Post] = {}  # by round
        self._received: dict[tuple[int, int], Post] = {}  # by step and round
        self._complete = env.event()

    def begin(self, step: int) -> None:
        self._step, self._round, self._sent = step, 0, {}
        self._received = {key: post for key, post in self._received.items() if key[0] >= step}

    def exchange(self, post: Post, deadline: simpy.Event) -> Generator[simpy.Event, object, Post | None]:
        """Send this round's messages and wait for every other area's. Returns None if the deadline comes first."""
        self._round += 1
        self._sent[self._round] = post
        self._sent.pop(self._round - 2, None)  # no area is ever more than one round behind
        for peer, message in post.items():
            self._send(peer, self._round, message)
        received = self._received.setdefault((self._step, self._round), {})
        self._complete = self._env.event()
        while len(received) < len(post):
            yield self._complete | deadline | self._env.timeout(self._post_office.patience_s(post))
            if deadline.processed:
                return None
            for peer in sorted(post.keys() - received.keys()):
                self._send(peer, self._round, None)
        return self._received.pop((self._step, self._round))

    def receive(self, sender: int, letter: Letter) -> None:
        key, now = (letter.step, letter.round), (self._step, self._round)
        if letter.message is None:
            if letter.step == self._step and letter.round in self._sent:
                self._send(sender, letter.round, self._sent[letter.round][sender])
        elif key > now or key in self._received:
            received = self._received.setdefault(key, {})
            received[sender] = letter.message
            if key == now and len(received) == len(self._sent[self._round]) and not self._complete.triggered:
                self._complete.succeed()

    def _send(self, receiver: int, round_: int, message: Message | None) -> None:
        self._post_office.send(self._area, receiver, Letter(self._step, round_, message))


class PostOffice:
    """One channel for each ordered pair of areas. Counting areas from 1, that from 2 to 3 is called 203."""

    def __init__(self, env: simpy.Environment, areas: int, settings: LinkSettings, seed: int) -> None:
        self._settings = settings
        self.pairs = [(sender, receiver) for sender in range(areas) for receiver in range(areas) if sender != receiver]
        self._channel = {pair: np.array([channel]) for channel, pair in enumerate(self.pairs)}
        names = np.array([100 * sender + receiver + 101 for sender, receiver in self.pairs], np.int64)
        self.link: Link[Letter] = Link(env, "links", settings, names, self._deliver, Stage.DOWNLINK, seed)
        self.mailboxes = [AreaMailbox(env, area, self) for area in range(areas)]

    def send(self, sender: int, receiver: int, letter: Letter) -> None:
        self.link.send(letter, self._channel[sender, receiver], (letter.message or Message()).size_bytes)

    def patience_s(self, post: Post) -> float:
        """How long a round can take without loss: the other area may itself be one message behind."""
        settings = self._settings
        size_bytes = max(message.size_bytes for message in post.values()) * (len(self.pairs) if settings.shared else 1)
        one_way_s = settings.latency + 2 * settings.jitter + 8 * size_bytes / (settings.bandwidth_bps or np.inf)
        return 2 * one_way_s + _LEAST_PATIENCE_S

    def _deliver(self, letter: Letter, channels: IntArray) -> None:
        sender, receiver = self.pairs[channels[0]]
        self.mailboxes[receiver].receive(sender, letter)
