"""The table of tags: a name for each row of one array of state."""

import struct
from collections.abc import Callable, Sequence
from itertools import compress
from operator import itemgetter

import numpy as np

from uwbtrack.arrays import Flags, Integers, Records
from uwbtrack.tracking.records import opaque, take
from uwbtrack.tracking.state import NEVER, TAG_STATE


def new_states(first_id: int, count: int) -> Records:
    states = np.zeros(count, TAG_STATE)
    states["tag_id"] = np.arange(first_id, first_id + count)
    states["highest_t"] = states["behind_t"] = NEVER
    return states


class TagTable:
    def __init__(self, layout: np.dtype[np.void] = TAG_STATE) -> None:
        self.names: list[str] = []
        self._rows: dict[str, int] = {}
        self._storage: Records = np.zeros(0, layout)

    def __len__(self) -> int:
        return len(self._rows)

    @property
    def states(self) -> Records:
        return self._storage[: len(self)]

    def rows(self, names: Sequence[str], add: Callable[[list[str]], object]) -> Integers:
        """Return each name's row. `add` is first given any new names, and those that it leaves out get -1."""
        try:
            if len(names) < 2:
                return np.array([self._rows[name] for name in names], np.int64)
            # Faster than np.fromiter, on the tracker's hot path. itemgetter gives a tuple only for two names or more.
            return np.frombuffer(struct.pack(f"{len(names)}q", *itemgetter(*names)(self._rows)), np.int64).copy()
        except KeyError:
            add([name for name in dict.fromkeys(names) if name not in self._rows])
            return np.array([self._rows.get(name, -1) for name in names], np.int64)

    def add(self, names: Sequence[str], states: Records) -> None:
        first, end = len(self), len(self) + len(names)
        if end > len(self._storage):
            larger = np.zeros(end + end // 2, self._storage.dtype)
            opaque(larger)[:first] = opaque(self.states)
            self._storage = larger
        opaque(self._storage)[first:end] = opaque(states)
        self.names += names
        self._rows.update(zip(names, range(first, end), strict=True))

    def keep(self, wanted: Flags) -> None:
        """Forget the other rows. Those that stay are numbered anew."""
        self.names = list(compress(self.names, wanted))
        self._rows = {name: row for row, name in enumerate(self.names)}
        self._storage = take(self._storage[: len(wanted)], wanted)
