"""The table of tags: a name for each row of one array of state."""

import struct
from collections.abc import Callable, Sequence
from operator import itemgetter

import numpy as np

from uwbtrack.arrays import Integers, Records, opaque, take
from uwbtrack.tracking.records import LATE
from uwbtrack.tracking.state import NEVER, TAG_STATE


def new_states(first_id: int, count: int) -> Records:
    states = np.zeros(count, TAG_STATE)
    states["tag_id"] = np.arange(first_id, first_id + count)
    states["highest_t"] = states["behind_t"] = NEVER
    return states


def adopt_estimates(states: Records, rows: Integers, records: Records) -> None:
    """Make estimates that did not come from these states their tags' latest."""
    live = records["status"] != LATE
    np.maximum.at(states["highest_t"], rows, records["t_us"])
    states["last_seq"][rows], states["last_arrival"][rows] = records["seq"], records["arrival_us"]
    states["latest"][rows[live]] = take(records, live)


def capacity_for(rows: int) -> int:
    """Return how many rows to allocate. The steps are large, since rows take no memory until they are written."""
    return next((size for size in (16, 256, 4096, 131_072) if size >= rows), 2 ** rows.bit_length())


class TagTable:
    def __init__(self, layout: np.dtype[np.void] = TAG_STATE) -> None:
        self.names: list[str] = []
        self._rows: dict[str, int] = {}
        self._storage: Records = np.zeros(0, layout)

    def __len__(self) -> int:
        return len(self._rows)

    def __contains__(self, name: object) -> bool:
        return name in self._rows

    @property
    def states(self) -> Records:
        return self._storage[: len(self)]

    def rows(self, names: Sequence[str], add: Callable[[list[str]], object]) -> Integers:
        """Return each name's row. `add` is first given any new names, and those that it leaves out get -1."""
        if (rows := self.known_rows(names)) is not None:
            return rows
        add([name for name in dict.fromkeys(names) if name not in self._rows])
        return np.array([self._rows.get(name, -1) for name in names], np.int64)

    def known_rows(self, names: Sequence[str]) -> Integers | None:
        """Return each name's row, or None if any is new."""
        try:
            if len(names) < 2:
                return np.array([self._rows[name] for name in names], np.int64)
            # Faster than np.fromiter, on the tracker's hot path. itemgetter gives a tuple only for two names or more.
            return np.frombuffer(struct.pack(f"{len(names)}q", *itemgetter(*names)(self._rows)), np.int64).copy()
        except KeyError:
            return None

    def add(self, names: Sequence[str], states: Records) -> None:
        first, end = len(self), len(self) + len(names)
        if end > len(self._storage):
            self._reallocate(capacity_for(end))
        opaque(self._storage)[first:end] = opaque(states)
        self.names += names
        self._rows.update(zip(names, range(first, end), strict=True))

    def remove(self, rows: Integers) -> tuple[Integers, Integers]:
        """Forget some rows. The last ones take their places: return where from, and where to."""
        count = len(self) - len(rows)
        sources, targets = np.setdiff1d(np.arange(count, len(self)), rows), rows[rows < count]
        opaque(self._storage)[targets] = opaque(self._storage)[sources]
        for row in rows.tolist():
            del self._rows[self.names[row]]
        for source, target in zip(sources.tolist(), targets.tolist(), strict=True):
            self.names[target], self._rows[self.names[source]] = self.names[source], target
        del self.names[count:]
        if capacity_for(2 * count) < len(self._storage):
            self._reallocate(capacity_for(2 * count))
        return sources, targets

    def _reallocate(self, capacity: int) -> None:
        storage = np.zeros(capacity, self._storage.dtype)
        opaque(storage)[: len(self)] = opaque(self.states)
        self._storage = storage
