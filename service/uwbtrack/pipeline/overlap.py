"""Tracks the batches for the next transaction while the last one syncs to disk.

The writer keeps its channel from one such transaction to the next. So no room can change between the tracking of a
batch and its commit, provided that no other process writes to the store. A cluster's workers therefore do not overlap.
"""

import time
from collections.abc import Callable
from concurrent.futures import Future
from contextlib import ExitStack
from functools import partial
from typing import NamedTuple

import sqlalchemy as sa

from uwbtrack.pipeline.room import RoomTracker, UnsavedTurn
from uwbtrack.pipeline.thread import WorkThread
from uwbtrack.pipeline.turns import MOST_READINGS, RoomQueue, Turn
from uwbtrack.pipeline.writer import Commit, StoreWriter

# It is given a transaction that is on disk, and the seconds that it took.
Report = Callable[[Commit, float], object]

# With fewer estimates, handing a transaction to another thread costs more than it saves.
_WORTH_OVERLAPPING = 200


class _Ahead(NamedTuple):
    tracker: RoomTracker
    queue: RoomQueue
    turn: Turn
    unsaved: UnsavedTurn
    seconds: float


def commit_overlapped(writer: StoreWriter, syncer: WorkThread, report: Report) -> None:
    """Commit, and go on for as long as more batches are tracked during each sync. Either thread may call `report`."""
    ahead, current = list[_Ahead](), dict[str, RoomTracker]()
    with writer.channel.reserved() as begin, writer.forgetting_on_failure():
        while True:
            began, done = time.perf_counter(), Commit([], [])
            with ExitStack() as stack:
                connection, has_time = stack.enter_context(writer.transaction(begin))
                _store(writer, connection, ahead, done)
                if not ahead or writer.waiting.queues.keys() - current.keys():
                    writer.take_turns(connection, has_time, current, done)
                sync = partial(_sync, stack.pop_all(), report, done, began)
            if sum(len(outcome.estimates or ()) for outcome in done.outcomes) < _WORTH_OVERLAPPING:
                return sync()
            if not (ahead := _track_until(writer, syncer.submit(sync), current)):
                return None


def _sync(transaction: ExitStack, report: Report, done: Commit, began: float) -> None:
    transaction.close()
    report(done, time.perf_counter() - began)


def _track_until(writer: StoreWriter, syncing: Future[None], current: dict[str, RoomTracker]) -> list[_Ahead]:
    """Track what can be tracked until a sync has ended. A room whose next turn needs the store leaves `current`."""
    waiting, ahead, readings = writer.waiting, list[_Ahead](), 0
    syncing.add_done_callback(lambda _: waiting.changed.set())
    try:
        while readings < MOST_READINGS and not writer.channel.is_wanted and not writer.needs_tidying:
            waiting.changed.clear()
            waiting.take_in_new()
            name = waiting.next_room(current)
            if syncing.done() and (ahead or name is None):
                break
            if name is None:
                waiting.changed.wait()
                continue
            began = time.perf_counter()
            track = partial(current[name].track_ahead, listening_us=writer.listening.since(name))
            with waiting.turn_of(name) as queue:
                if offer := queue.offer_whole(track):
                    ahead.append(_Ahead(current[name], queue, *offer, time.perf_counter() - began))
                    readings += len(offer[0].readings)
                else:
                    del current[name]
    finally:
        syncing.result()
    return ahead


def _store(writer: StoreWriter, connection: sa.Connection, ahead: list[_Ahead], done: Commit) -> None:
    for tracker, queue, turn, unsaved, seconds in ahead:
        began = time.perf_counter()
        done.outcomes.append(tracker.store(connection, unsaved))
        writer.end_turn(tracker, queue, turn, seconds + time.perf_counter() - began, done)
