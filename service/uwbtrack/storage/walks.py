"""All that an extent holds, a window at a time and in `seq` order. No snapshot is held while the caller works."""

from collections import deque
from collections.abc import Generator, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import closing
from functools import partial

import numpy as np
import sqlalchemy as sa

from uwbtrack.arrays import Integers, Names, grown
from uwbtrack.columns import Columns
from uwbtrack.storage import anchors, tags, windows
from uwbtrack.storage.database import Database
from uwbtrack.storage.extents import Extent, seq_range
from uwbtrack.storage.rooms import Room, room_by_id
from uwbtrack.tracking.records import STATUSES

_UNSEEN, _ERASED = 0, -1


class Labeller:
    """Gives windows their labels, and leaves out erased tags. A tag keeps its index from one window to the next."""

    def __init__(self) -> None:
        self._names: Names = np.empty(0, object)
        # By a tag's id, its index among the names plus one.
        self._numbers = np.zeros(0, np.int32)
        self._erasures = 0

    def label(self, connection: sa.Connection, room: Room, window: Columns) -> Columns:
        self._follow(connection, room)
        numbers = self._numbers.take(ids := window.arrays["tag_id"])
        if not numbers.all():
            unseen = _distinct(ids[numbers == _UNSEEN])
            found = tags.names_of(connection, room.id, unseen)
            names = found[known := found.astype(bool)]
            self._numbers[unseen] = _ERASED
            self._numbers[unseen[known]] = len(self._names) + 1 + np.arange(len(names))
            self._names, numbers = np.concatenate([self._names, names]), self._numbers.take(ids)
        arrays, labels = {**window.arrays, "tag": numbers - 1}, {"tag": self._names, "status": STATUSES}
        if "anchor_id" in arrays:
            arrays["anchor"], labels["anchor"] = arrays["anchor_id"], anchors.anchor_names(connection, room.id)
        named = Columns(arrays, labels)
        return named[numbers != _ERASED] if numbers.min(initial=0) == _ERASED else named

    def _follow(self, connection: sa.Connection, room: Room) -> None:
        seen = self._numbers
        if room.next_tag_id > len(seen):
            self._numbers = grown(seen, 2 * room.next_tag_id)
        if room.erased_tags != self._erasures and len(self._names):
            ids = np.flatnonzero(seen > 0)
            self._numbers[ids[~tags.names_of(connection, room.id, ids).astype(bool)]] = _ERASED
        self._erasures = room.erased_tags


def walk(
    database: Database, room_id: int, extent: Extent, track_fields: Sequence[str] = (), after_seq: int = 0
) -> Iterator[Columns]:
    """Yield what is stored now. The next windows are read in threads while the caller works on one.

    `track_fields` is as for `read_window`. Such windows are smaller and soon used up, so two are read at a time.
    """
    with database.read() as connection:
        first, last = seq_range(connection, room_by_id(connection, room_id), extent)

    after, labeller = max(first, after_seq), Labeller()
    while after < last:
        with windows.window_size() as size:
            # A reader that got only a small window asks for a large one again after it.
            until = last if size == windows.LARGE_WINDOW else min(last, after + size)
            with closing(_read_ahead(database, room_id, extent, track_fields, range(after, until), size)) as unnamed:
                yield from filter(None, map(partial(_labelled, database, room_id, labeller), unnamed))
        after = until


def _read_ahead(
    database: Database, room_id: int, extent: Extent, track_fields: Sequence[str], span: range, size: int
) -> Generator[Columns]:
    """Yield the windows after `span.start` and up to `span.stop`."""
    threads = 2 if track_fields else 1
    pool, buffers, reading = ThreadPoolExecutor(threads, "history"), windows.Buffers(size), deque[Future[Columns]]()

    def read(after: int, through: int) -> Columns:
        with database.read() as connection:
            room = room_by_id(connection, room_id)
            return windows.read_window(connection, room, extent, after, through, track_fields, buffers)

    try:
        for bounds in _window_bounds(database, room_id, extent, span, size):
            reading.append(pool.submit(read, *bounds))
            if len(reading) > threads:
                yield reading.popleft().result()
        while reading:
            yield reading.popleft().result()
    finally:
        pool.shutdown(wait=False, cancel_futures=True)


def _window_bounds(
    database: Database, room_id: int, extent: Extent, span: range, size: int
) -> Iterator[tuple[int, int]]:
    after = span.start
    while after < span.stop:
        with database.read() as connection:
            through = min(span.stop, windows.window_end(connection, room_id, extent, after, size))
        yield after, through
        after = through


def _labelled(database: Database, room_id: int, labeller: Labeller, window: Columns) -> Columns:
    with database.read() as connection:
        return labeller.label(connection, room_by_id(connection, room_id), window)


def _distinct(ids: Integers) -> Integers:
    """Ids lie close together, so this is several times sooner than `np.unique`."""
    return np.asarray(np.flatnonzero(np.bincount(ids - (least := ids.min()))) + least)
