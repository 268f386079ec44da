"""Finds readings that are already stored, while rarely having to look.

A time past a tag's highest is new. For an earlier one the store is asked, and its answer also shows how far
ahead that tag's history is clear. So a backlog, or life after one wrong timestamp, costs few questions.
"""

import numpy as np
import sqlalchemy as sa

from uwbtrack.arrays import Flags, Integers, Records
from uwbtrack.storage.rooms import Room
from uwbtrack.storage.stored_times import Stretches, sort_keys, stored_keys
from uwbtrack.storage.streams import ESTIMATES, RANGES, Stream
from uwbtrack.tracking.records import SECOND

_LOOK_AHEAD = 60 * SECOND


class RepeatFinder:
    """For each row of a tag table, remembers a stretch of time in which the tag has nothing stored."""

    def __init__(self, stream: Stream = ESTIMATES) -> None:
        self._stream = stream
        self._clear = np.zeros((0, 2), np.int64)

    def find(self, connection: sa.Connection, room: Room, states: Records, rows: Integers, t: Integers) -> Flags:
        """Mark the stored readings. The caller must go on to store the others."""
        repeats = np.zeros(len(t), bool)
        old = t <= states["highest_t"][rows]
        if not len(self._clear) and not old.any():
            return repeats
        if len(self._clear) < len(states):
            self._clear = np.pad(self._clear, ((0, 2 * len(states) - len(self._clear)), (0, 0)))
        if len(doubtful := np.flatnonzero(old & ~self._is_clear(rows, t))):
            repeats[doubtful] = self._ask(
                connection, room, rows[doubtful], states["tag_id"][rows[doubtful]], t[doubtful]
            )
        self.note_stored(rows, t)
        return repeats

    def note_stored(self, rows: Integers, t: Integers) -> None:
        if len(self._clear):
            known = rows < len(self._clear)
            inside = np.flatnonzero(known)[self._is_clear(rows[known], t[known])]
            np.maximum.at(self._clear[:, 0], rows[inside], t[inside])

    def _is_clear(self, rows: Integers, t: Integers) -> Flags:
        return np.asarray((self._clear[rows, 0] < t) & (t < self._clear[rows, 1]))

    def _ask(self, connection: sa.Connection, room: Room, rows: Integers, ids: Integers, t: Integers) -> Flags:
        order = np.lexsort((t, ids))
        rows, ids, t = rows[order], ids[order], t[order]
        last = np.append(np.diff(ids) != 0, True)
        ends = t + last * max(SECOND, _LOOK_AHEAD // int(np.count_nonzero(last)))
        # For each reading, the first stored time in its stretch, or else the time just after that.
        keys, next_t = sort_keys(ids, t), ends + 1
        for stored in stored_keys(connection, room, self._stream, Stretches(ids, t, ends)):
            near = np.flatnonzero(np.isin(stored[1], ids[last]))
            stored_t, stored_ids = stored[0][near], stored[1][near]
            before = keys.searchsorted(sort_keys(stored_ids, stored_t), side="right") - 1
            own = (before >= 0) & (ids[before] == stored_ids)
            np.minimum.at(next_t, before[own], stored_t[own])
        self._clear[rows[last]] = np.column_stack([t[last], next_t[last]])
        repeats = np.empty(len(t), bool)
        repeats[order] = next_t == t
        return repeats


def find_repeated_ranges(
    connection: sa.Connection,
    room: Room,
    finder: RepeatFinder,
    states: Records,
    rows: Integers,
    t: Integers,
    anchors: Integers,
) -> Flags:
    """Mark the stored ranges. Their anchors are looked at only where a tag has some range of the same time."""
    repeats = np.zeros(len(t), bool)
    if (t > states["highest_t"][rows]).all():
        return finder.find(connection, room, states, rows, t)
    _, first, moments = np.unique(sort_keys(rows, t), return_index=True, return_inverse=True)
    doubtful = np.flatnonzero(finder.find(connection, room, states, rows[first], t[first])[moments])
    if len(doubtful):
        ids, t = states["tag_id"][rows[doubtful]], t[doubtful]
        order = np.argsort(keys := sort_keys(t, ids, anchors[doubtful]))
        for stored in stored_keys(connection, room, RANGES, Stretches(ids, t, t)):
            near = np.isin(stored[0], t) & np.isin(stored[1], ids)
            found = sort_keys(*(column[near] for column in stored))
            at = order[keys[order].searchsorted(found).clip(max=len(order) - 1)]
            repeats[doubtful[at[keys[at] == found]]] = True
    return repeats
