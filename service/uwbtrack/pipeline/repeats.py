"""Finds readings that are already stored, while rarely having to look.

A time past a tag's highest is new. For an earlier one the store is asked, and its answer also shows how far
ahead that tag's history is clear. So a backlog, or life after one wrong timestamp, costs few questions.
"""

import numpy as np
import sqlalchemy as sa

from uwbtrack.arrays import Flags, Integers, Records
from uwbtrack.storage.history import Extent, scan_extent
from uwbtrack.storage.rooms import Room
from uwbtrack.tracking.records import SECOND

_LOOK_AHEAD = 60 * SECOND


class RepeatFinder:
    """For each row of a tag table, remembers a stretch of time in which the tag has nothing stored."""

    def __init__(self) -> None:
        self._clear = np.zeros((0, 2), np.int64)

    def find(self, connection: sa.Connection, room: Room, states: Records, rows: Integers, t: Integers) -> Flags:
        """Mark the stored readings. The caller must go on to store the others."""
        repeats = np.zeros(len(t), bool)
        old = t <= states["highest_t"][rows]
        if not len(self._clear) and not old.any():
            return repeats
        if len(self._clear) < len(states):
            self._clear = np.pad(self._clear, ((0, len(states) - len(self._clear)), (0, 0)))
        doubtful = np.flatnonzero(old & ~self._is_clear(rows, t))
        doubtful = doubtful[np.argsort(t[doubtful])]
        for near in np.split(doubtful, np.flatnonzero(np.diff(t[doubtful]) > _LOOK_AHEAD) + 1):
            if len(near):
                repeats[near] = self._ask(connection, room, rows[near], states["tag_id"][rows[near]], t[near])
        inside = self._is_clear(rows, t)
        np.maximum.at(self._clear[:, 0], rows[inside], t[inside])
        return repeats

    def _is_clear(self, rows: Integers, t: Integers) -> Flags:
        return np.asarray((self._clear[rows, 0] < t) & (t < self._clear[rows, 1]))

    def _ask(self, connection: sa.Connection, room: Room, rows: Integers, ids: Integers, t: Integers) -> Flags:
        tag_ids = np.unique(ids).tolist()
        start, horizon = int(t[0]), int(t[-1]) + max(SECOND, _LOOK_AHEAD // len(tag_ids))
        order = np.lexsort((t, ids))
        keys = _keys(ids[order], t[order] - start)
        # For each reading, the first stored time from it up to the same tag's next reading.
        next_t = np.full(len(t), horizon)
        for stored in scan_extent(connection, room, Extent(start, horizon, tag_ids)):
            before = np.searchsorted(keys, _keys(stored["tag_id"], stored["t_us"] - start), side="right") - 1
            own = (before >= 0) & (ids[order[before]] == stored["tag_id"])
            np.minimum.at(next_t, order[before[own]], stored["t_us"][own])
        last = order[np.append(np.diff(ids[order]) != 0, True)]
        self._clear[rows[last]] = np.column_stack([t[last], next_t[last]])
        return np.asarray(next_t == t)


def _keys(ids: Integers, t: Integers) -> np.ndarray[tuple[int], np.dtype[np.complex128]]:
    """NumPy sorts complex numbers by their real part and then by the other, which makes them pairs."""
    return ids + 1j * t
