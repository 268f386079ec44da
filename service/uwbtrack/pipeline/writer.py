"""Tracks and commits for every room that one write channel owns. Its methods block, so they run in a thread."""

import math
import time
from collections import defaultdict
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from itertools import count
from typing import NamedTuple

import sqlalchemy as sa

from uwbtrack import wall_clock
from uwbtrack.errors import NotFoundError
from uwbtrack.pipeline.batches import Batch, Outcome
from uwbtrack.pipeline.listening import Listening
from uwbtrack.pipeline.policy import Policy
from uwbtrack.pipeline.room import RoomTracker
from uwbtrack.pipeline.tag_expiry import TagExpiry
from uwbtrack.pipeline.turns import Job, RoomQueue, Turn
from uwbtrack.pipeline.waiting import WaitingBatches
from uwbtrack.ranging.tracker import warm_range_kernel
from uwbtrack.spatial import motion_alerts, presence, references
from uwbtrack.storage import windows
from uwbtrack.storage.channel import Begin, WriteChannel
from uwbtrack.storage.rooms import Room, find_room, rooms_to_recover, rooms_to_tidy, touch_first_room
from uwbtrack.tracking import tracker as tracking

TIDY_SECONDS = 0.5
TRANSACTION_SECONDS = 0.025


class Commit(NamedTuple):
    """What one transaction did, in order, and the batches that it finished."""

    outcomes: list[Outcome]
    finished: list[Job]


def warm_kernels() -> None:
    tracking.warm_kernel()
    warm_range_kernel()
    presence.warm_kernel()
    references.warm_kernel()
    motion_alerts.warm_kernel()
    windows.warm_kernels()


class StoreWriter:
    """No transaction takes new work after `TRANSACTION_SECONDS`, so the caller goes on while there is more.

    Only one method may run at a time, besides `add`. After one fails, the batches that were waiting are forgotten.
    """

    def __init__(self, channel: WriteChannel, policy: Policy, owns: Callable[[Room], bool] = lambda _: True) -> None:
        self.channel = channel
        self.policy = policy
        self.owns = owns
        self.listening = Listening()
        self.waiting = WaitingBatches()
        self._trackers: dict[int, RoomTracker] = {}
        self._expiries: dict[int, TagExpiry] = defaultdict(TagExpiry)
        self._untidy: dict[int, Room] = {}
        self._surveyed_at = -math.inf
        self._generation = self._recovered = -1

    @property
    def tags_in_memory(self) -> int:
        return sum(len(tracker.tags) for tracker in list(self._trackers.values()))

    @property
    def has_batches(self) -> bool:
        return bool(self.waiting)

    @property
    def needs_tidying(self) -> bool:
        return bool(self._untidy) or time.monotonic() - self._surveyed_at >= TIDY_SECONDS

    def add(self, job: Job) -> None:
        self.waiting.add(job)

    def commit(self, along: Callable[[sa.Connection], None] | None = None) -> Commit:
        """Give the rooms that have batches their turns, in one transaction, which `along` may add to."""
        with self.forgetting_on_failure(), self.transaction(self.channel.transaction) as (connection, has_time):
            self.take_turns(connection, has_time, {}, done := Commit([], []))
            if along:
                along(connection)
        return done

    def tidy(self, now_us: int, *, closing: bool = False) -> Commit:
        """Do some of what falls due with time alone: recover, time out, checkpoint, and let idle tags go."""
        done = Commit([], [])
        if surveys := not self._untidy or time.monotonic() - self._surveyed_at >= TIDY_SECONDS:
            self._surveyed_at = time.monotonic()
        with self.forgetting_on_failure(), self.transaction(self.channel.transaction) as (connection, has_time):
            if surveys:
                self._find_untidy(connection)
            while self._untidy and has_time():
                room = self._untidy.pop(next(iter(self._untidy)))
                if self._tidy_room(connection, room, now_us, closing, done):
                    self._untidy[room.id] = room
        return done

    def finish(self, seconds: float) -> None:
        """Checkpoint every room, as far as the time allows. What is left is recovered from the journal."""
        deadline, self._untidy = time.monotonic() + seconds, {}
        self.tidy(wall_clock.now_us(), closing=True)
        while self._untidy and time.monotonic() < deadline:
            self.tidy(wall_clock.now_us(), closing=True)

    def take_turns(
        self, connection: sa.Connection, has_time: Callable[[], bool], current: dict[str, RoomTracker], done: Commit
    ) -> None:
        """`current` gains the trackers that are then in step with their rooms."""
        while (name := self.waiting.next_room()) is not None and has_time():
            current.pop(name, None)
            with self.waiting.turn_of(name) as queue:
                if tracker := self._take_turn(connection, name, queue, done):
                    current[name] = tracker

    def end_turn(self, tracker: RoomTracker, queue: RoomQueue, turn: Turn, seconds: float, done: Commit) -> None:
        queue.record(len(turn.readings), seconds)
        done.finished.extend(job for job in turn.jobs if job.finished)
        if tracker.needs_checkpoint:
            self._untidy[tracker.room.id] = tracker.room

    def _take_turn(self, connection: sa.Connection, name: str, queue: RoomQueue, done: Commit) -> RoomTracker | None:
        try:
            room = find_room(connection, name, lock="tracking")
            _check_same_room(queue.jobs[0].batch, room)
        except NotFoundError as error:
            done.finished.append(queue.drop_first(error))
            return None
        tracker = self._tracker(connection, room)
        if tracker.recover(connection, done.outcomes):
            return None
        turn, began = queue.take(), time.perf_counter()
        done.outcomes.append(tracker.commit(connection, turn, self.policy.max_tags, self.listening.since(name)))
        self.end_turn(tracker, queue, turn, time.perf_counter() - began, done)
        return tracker

    def _find_untidy(self, connection: sa.Connection) -> None:
        rooms = {room.id: (room, is_watched) for room, is_watched in rooms_to_tidy(connection) if self.owns(room)}
        for known in (self._trackers, self._expiries):
            for room_id in known.keys() - rooms.keys():
                del known[room_id]
        unrecovered = set()
        if self._recovered != self._generation:
            unrecovered = set(rooms_to_recover(connection))
            # Something must be written, or success here would say nothing about a full disk.
            touch_first_room(connection)
            self._recovered = self._generation
        for room, is_watched in rooms.values():
            if (
                is_watched
                or room.id in self._trackers
                or room.id in unrecovered
                or self._expiries[room.id].is_due(room)
            ):
                self._untidy[room.id] = room

    def _tidy_room(self, connection: sa.Connection, room: Room, now_us: int, closing: bool, done: Commit) -> bool:
        """Take one step of each chore, and return whether more are waiting."""
        try:
            room = find_room(connection, room.name, lock="tracking")
        except NotFoundError:
            return False
        tracker, policy = self._tracker(connection, room), self.policy
        if tracker.recover(connection, done.outcomes):
            return True
        # Readings that still wait for their turn may be from the tags that seem silent.
        waiting_us = queue.jobs[0].batch.arrival_us if (queue := self.waiting.queues.get(room.name)) else now_us
        heard_us = min(now_us, waiting_us, self.listening.until_us)
        # While closing, nobody would hear of the events.
        more = False
        if not closing:
            outcome, more = tracker.time_out(connection, heard_us, self.listening.since(room.name))
            done.outcomes.extend([outcome] if outcome.events or outcome.alerts else [])
        more |= tracker.checkpoint(connection, now_us, policy.within_retention(policy.checkpoint_after), closing)
        more |= tracker.evict(now_us - policy.idle_after)
        if (expiry := self._expiries[room.id]).is_due(room):
            more |= expiry.step(connection, room, *tracker.tables)
        if not tracker.is_needed:
            del self._trackers[room.id]
        return more

    def _tracker(self, connection: sa.Connection, room: Room) -> RoomTracker:
        if room.id not in self._trackers:
            self._trackers[room.id] = RoomTracker(connection, room)
        self._trackers[room.id].refresh(connection, room)
        return self._trackers[room.id]

    @contextmanager
    def transaction(self, begin: Begin) -> Iterator[tuple[sa.Connection, Callable[[], bool]]]:
        with begin() as connection:
            if self._generation != self.channel.generation:
                # After a failure the store is the only truth: the trackers may be ahead of it.
                self._trackers, self._untidy, self._generation = {}, {}, self.channel.generation
                self._expiries.clear()
            self.waiting.take_in_new()
            deadline, turns = time.perf_counter() + TRANSACTION_SECONDS, count()
            yield connection, lambda: next(turns) == 0 or time.perf_counter() < deadline

    @contextmanager
    def forgetting_on_failure(self) -> Iterator[None]:
        try:
            yield
        except BaseException:
            self._generation, self._recovered, self._untidy = -1, -1, {}
            self.waiting.forget_all()
            raise


def _check_same_room(batch: Batch, room: Room) -> None:
    """A gateway may not know yet that a room was made again, so a batch from after that is the new room's."""
    if batch.room_id not in (0, room.id) and batch.arrival_us < room.created_us:
        raise NotFoundError("the room was deleted.")
