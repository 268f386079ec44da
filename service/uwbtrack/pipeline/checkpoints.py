"""Writes a room's tracker state to the store, a bounded number of tags at a time.

Readings go on between the steps. So a checkpoint promises that each tag's stored state is at least as new as its
`seq`, and recovery passes over the readings that a state already holds.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from uwbtrack.arrays import Integers, Records, take

TAGS_AT_ONCE = 1000
# A checkpoint costs as much as tracking a dozen readings for each tag, and recovery what lies between two.
_READINGS_PER_TAG = 64
_FEWEST_READINGS = 10_000
_MOST_COMMITS = 500


class _Unfinished(NamedTuple):
    seq: int
    rows: Integers


class Checkpoints:
    """`seq` is that of the last whole checkpoint. Rows of the tag table must not move while one is in progress.

    `weight` is how many ordinary states one of these costs to save.
    """

    def __init__(self, seq: int, weight: int = 1) -> None:
        self.seq, self._weight = seq, weight
        self._unfinished: _Unfinished | None = None
        self._commits = 0
        self._unsaved_since_us: int | None = None

    @property
    def in_progress(self) -> bool:
        return self._unfinished is not None

    def abandon(self) -> None:
        """Give up the checkpoint in progress, so that rows may move. The next one is due at once."""
        self._unfinished = self._unsaved_since_us = None
        self._commits = _MOST_COMMITS

    def count_commit(self, arrival_us: int) -> None:
        self._commits += 1
        self._unsaved_since_us = self._unsaved_since_us or arrival_us

    def is_due_by_volume(self, seq: int, tag_count: int) -> bool:
        return seq - self.seq >= max(_FEWEST_READINGS, _READINGS_PER_TAG * self._weight * tag_count) or (
            self._commits >= _MOST_COMMITS
        )

    def is_due(self, seq: int, tag_count: int, now_us: int, longest_us: int) -> bool:
        is_old = seq > self.seq and abs(now_us - (self._unsaved_since_us or 0)) > longest_us
        return self.in_progress or is_old or self.is_due_by_volume(seq, tag_count)

    def step(self, states: Records, seq: int, save: Callable[[Records], None], finish: Callable[[int], None]) -> bool:
        """Return whether there is more to write. `finish` is given the checkpoint's `seq` once it is whole."""
        if self._unfinished is None:
            if seq == self.seq:
                self._commits = 0
                return False
            self._unfinished = _Unfinished(seq, np.flatnonzero(states["last_seq"] > self.seq))
            self._commits, self._unsaved_since_us = 0, None
        (through_seq, rows), count = self._unfinished, max(1, TAGS_AT_ONCE // self._weight)
        save(take(states, rows[:count]))
        if len(rows) > count:
            self._unfinished = _Unfinished(through_seq, rows[count:])
            return True
        finish(through_seq)
        self.seq, self._unfinished = through_seq, None
        return False
