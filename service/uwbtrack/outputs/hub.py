"""Fans committed estimates out to subscribers. They share one copy and one encoding, and none can hold it up."""

import asyncio
from collections import defaultdict, deque
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cached_property
from typing import NamedTuple

import numpy as np

from uwbtrack.columns import Columns
from uwbtrack.errors import OverloadedError
from uwbtrack.formats.output import EstimateEncoder, encode_json
from uwbtrack.pipeline.batches import Outcome
from uwbtrack.spatial.rules import Alert
from uwbtrack.spatial.zones import Event
from uwbtrack.tracking.records import Estimates

# Clients' libraries refuse a message over 1 MiB by default, and this many estimates stay under that.
MESSAGE_ESTIMATES = 1000
EVERY_ROOM = 0
MAX_BACKLOG = 100_000
_PUBLICATION_OVERHEAD = 10
_WORTH_COLUMNS = 100


class Position(NamedTuple):
    """A place in a room's estimates, and in its events and alerts."""

    seq: int = 0
    event_id: int = 0
    alert_id: int = 0


class Publication:
    """Estimates with consecutive `seq`."""

    def __init__(self, room: str, estimates: Estimates) -> None:
        self.room = room
        self.estimates = estimates
        self.first_seq, self.last_seq = int(estimates.records["seq"][0]), int(estimates.records["seq"][-1])
        self.weight = len(estimates) + _PUBLICATION_OVERHEAD

    def select(self, tags: frozenset[str] | None, after_seq: int) -> Estimates:
        estimates = self.estimates if after_seq < self.first_seq else self.estimates[after_seq + 1 - self.first_seq :]
        if tags is None:
            return estimates
        return estimates[np.fromiter(map(tags.__contains__, estimates.tag.tolist()), bool, len(estimates))]

    def json_items(self, tags: frozenset[str] | None, after_seq: int) -> str:
        """Return the wanted estimates as the inside of a JSON array."""
        shared = tags is None and after_seq < self.first_seq
        return self._all_items if shared else json_items(self.select(tags, after_seq))

    @cached_property
    def _all_items(self) -> str:
        return json_items(self.estimates)


def json_items(estimates: Estimates) -> str:
    if len(estimates) < _WORTH_COLUMNS:
        return encode_json(list(estimates))[1:-1].decode()
    return EstimateEncoder().encode(Columns.of(estimates))


def in_messages(estimates: Estimates) -> Iterator[Estimates]:
    for first in range(0, len(estimates), MESSAGE_ESTIMATES):
        yield estimates[first : first + MESSAGE_ESTIMATES]


class Subscription:
    """One subscriber's queue. When it overflows, the oldest go, and `dropped_seq` is the last of them."""

    def __init__(self) -> None:
        self.queue: deque[Publication] = deque()
        # Events and alerts that fall off these are fetched from the store, so no client ever misses one.
        self.events: deque[Event] = deque(maxlen=MAX_BACKLOG // 10)
        self.alerts: deque[Alert] = deque(maxlen=MAX_BACKLOG // 10)
        self.dropped_seq = 0
        self.stored = Position()
        self.room_deleted = False
        self.wake = asyncio.Event()
        self._backlog = 0

    def offer(self, publications: list[Publication], outcome: Outcome) -> None:
        self.events.extend(outcome.events)
        self.alerts.extend(outcome.alerts)
        while self._backlog > MAX_BACKLOG:
            self.dropped_seq = self.pop().last_seq
        self.queue.extend(publications)
        self._backlog += sum(publication.weight for publication in publications)
        self.wake.set()

    def pop(self) -> Publication:
        self._backlog -= self.queue[0].weight
        return self.queue.popleft()


class Hub:
    def __init__(self, max_subscribers: int) -> None:
        self.subscribers = 0
        self._max_subscribers = max_subscribers
        self._rooms: dict[int, set[Subscription]] = defaultdict(set)

    @property
    def watched_rooms(self) -> list[int]:
        return [room_id for room_id in self._rooms if room_id != EVERY_ROOM]

    @contextmanager
    def counting_subscriber(self) -> Iterator[None]:
        """Count a websocket against the limit."""
        if self.subscribers >= self._max_subscribers:
            raise OverloadedError(
                f"there are {self.subscribers:,} subscribers, which is the limit (--max-subscribers)."
            )
        self.subscribers += 1
        try:
            yield
        finally:
            self.subscribers -= 1

    @contextmanager
    def subscribe(self, room_id: int) -> Iterator[Subscription]:
        subscription = Subscription()
        self._rooms[room_id].add(subscription)
        try:
            yield subscription
        finally:
            self._rooms[room_id].discard(subscription)
            if not self._rooms[room_id]:
                del self._rooms[room_id]

    def publish(self, outcome: Outcome) -> None:
        subscriptions = [*self._rooms.get(outcome.room_id, ()), *self._rooms.get(EVERY_ROOM, ())]
        if subscriptions and (outcome.estimates or outcome.events or outcome.alerts):
            parts = in_messages(outcome.estimates) if outcome.estimates else ()
            publications = [Publication(outcome.room, estimates) for estimates in parts]
            for subscription in subscriptions:
                subscription.offer(publications, outcome)

    def notice(self, room_id: int, stored: Position | None) -> None:
        """Pass on how far the store has come, in case a publication was lost. None means the room is gone."""
        for subscription in self._rooms.get(room_id, ()):
            subscription.room_deleted = stored is None
            subscription.stored = max(subscription.stored, stored or subscription.stored)
            subscription.wake.set()
