"""Tracks and commits for every room that one write channel owns. Its methods block, so they run in a thread."""

from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Self

import sqlalchemy as sa

from uwbtrack.errors import NotFoundError
from uwbtrack.pipeline.batches import Batch, Outcome
from uwbtrack.pipeline.room import RoomTracker
from uwbtrack.storage import journal, tags
from uwbtrack.storage.database import WriteChannel
from uwbtrack.storage.rooms import Room, find_room, list_rooms, touch_room
from uwbtrack.storage.zones import has_presence
from uwbtrack.tracking.records import SECOND


@dataclass(frozen=True)
class Policy:
    """How much is kept, and for how long. Times are in microseconds."""

    max_tags: int | None = 100_000
    retention: int | None = None
    checkpoint_after: int = 5 * SECOND
    pack_after: int = 15 * SECOND
    top_up_for: int = 3600 * SECOND
    idle_after: int = 600 * SECOND

    @classmethod
    def keeping(cls, seconds: float | None, max_tags: int | None = None) -> Self:
        return cls(max_tags, round(seconds * SECOND) if seconds else None)

    def within_retention(self, duration: int) -> int:
        """Shorten a delay so that it holds expiry up by a tenth at most."""
        return min(duration, self.retention // 10) if self.retention else duration


class StoreWriter:
    def __init__(self, channel: WriteChannel, policy: Policy, owns: Callable[[Room], bool] = lambda _: True) -> None:
        self.channel = channel
        self.policy = policy
        self.owns = owns
        self._trackers: dict[int, RoomTracker] = {}
        self._purged_seq: dict[int, int] = {}
        self._generation = self._recovered = -1

    @property
    def tags_in_memory(self) -> int:
        return sum(map(len, list(self._trackers.values())))

    def commit(
        self, batches: Sequence[Batch], along: Callable[[sa.Connection], None] | None = None
    ) -> dict[str, Outcome]:
        """Track and store the batches in one transaction, which `along` may add to."""
        by_room = defaultdict(list)
        for batch in batches:
            by_room[batch.room].append(batch)
        outcomes = {}
        with self._transaction() as connection:
            for name, own in by_room.items():
                try:
                    room = find_room(connection, name)
                except NotFoundError as error:
                    outcomes[name] = Outcome(error=error)
                else:
                    outcomes[name] = self._tracker(connection, room).commit(connection, own, self.policy.max_tags)
            if along:
                along(connection)
        return outcomes

    def tidy(self, now_us: int, *, closing: bool = False) -> dict[str, Outcome]:
        """Do what falls due with time alone: recover, time out, checkpoint, and let idle tags and rooms go."""
        outcomes = {}
        with self._transaction() as connection:
            rooms = [room for room in list_rooms(connection) if self.owns(room)]
            self._trackers = {room.id: self._trackers[room.id] for room in rooms if room.id in self._trackers}
            for room in rooms:
                expired = room.expired_seq > self._purged_seq.get(room.id, 0)
                if expired or room.id in self._trackers or self._needs_recovery(connection, room):
                    outcomes[room.name] = self._tidy_room(connection, room, now_us, closing or expired)
                if expired:
                    tags.forget_expired(connection, room)
            self._purged_seq = {room.id: room.expired_seq for room in rooms}
            if rooms and self._recovered != self._generation:
                # Something must be written, or success here would say nothing about a full disk.
                touch_room(connection, rooms[0].id)
            self._recovered = self._generation
        return outcomes

    def _needs_recovery(self, connection: sa.Connection, room: Room) -> bool:
        if self._recovered == self._generation:
            return False
        return journal.last_seq(connection, room) > room.checkpoint_seq or has_presence(connection, room.id)

    def _tidy_room(self, connection: sa.Connection, room: Room, now_us: int, forced: bool) -> Outcome:
        tracker = self._tracker(connection, room)
        outcome = tracker.time_out(connection, now_us)
        waited = now_us - (tracker.unsaved_since_us or now_us)
        idle = tracker.idle_tags(now_us - self.policy.idle_after)
        due = abs(waited) > self.policy.within_retention(self.policy.checkpoint_after)
        if forced or due or (idle.any() and not tracker.unsaved_since_us) or idle.sum() > len(idle) / 10:
            tracker.evict(connection, idle)
        if not len(tracker):
            del self._trackers[room.id]
        return outcome

    def _tracker(self, connection: sa.Connection, room: Room) -> RoomTracker:
        if room.id not in self._trackers:
            self._trackers[room.id] = RoomTracker(connection, room)
        self._trackers[room.id].refresh(connection, room)
        return self._trackers[room.id]

    @contextmanager
    def _transaction(self) -> Iterator[sa.Connection]:
        with self.channel.transaction() as connection:
            if self._generation != self.channel.generation:
                # After a failure the store is the only truth: the trackers may be ahead of it.
                self._trackers, self._purged_seq, self._generation = {}, {}, self.channel.generation
            try:
                yield connection
            except BaseException:
                self._generation = -1
                raise
