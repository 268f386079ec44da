"""Which tags are in which zones, and the entries and exits that estimates and silence cause."""

from collections.abc import Iterator, Mapping
from typing import Literal, NamedTuple

import numpy as np

from uwbtrack.arrays import Flags, Integers, Records, true_cells
from uwbtrack.spatial.geometry import ZoneGeometry
from uwbtrack.spatial.zones import Zone
from uwbtrack.tracking.records import SECOND

OUTSIDE, DWELLING, INSIDE = range(3)
_AT_ONCE = 4096


class Change(NamedTuple):
    """A tag's new standing in a zone. `event` is None where it only began or ceased to dwell."""

    row: int
    zone: str
    standing: int
    event: Literal["enter", "exit"] | None
    reason: Literal["moved", "timeout", "deleted"]
    seq: int
    t_us: int


class Presence:
    """Tags are rows of a tag table."""

    def __init__(self, zones: Mapping[str, Zone]) -> None:
        self._names = list(zones)
        self._geometry = ZoneGeometry(list(zones.values()))
        self._dwell = np.array([round(zone.dwell * SECOND) for zone in zones.values()], np.int64)
        self._timeout = np.array([round(zone.timeout * SECOND) for zone in zones.values()], np.int64)
        self._standing = np.zeros((0, len(zones)), np.int8)
        self._dwelling_since: dict[tuple[int, int], int] = {}
        self._last_t = np.zeros(0, np.int64)

    def restore(self, row: int, zone: str, standing: int, since_us: int, last_t_us: int) -> None:
        self._grow(row + 1)
        column = self._names.index(zone)
        self._standing[row, column], self._last_t[row] = standing, last_t_us
        if standing == DWELLING:
            self._dwelling_since[row, column] = since_us

    def occupants(self, tags: int) -> Flags:
        self._grow(tags)
        return np.asarray(self._standing[:tags].any(axis=1))

    def observe(self, rows: Integers, records: Records) -> list[Change]:
        """Take live estimates, in order."""
        self._grow(int(rows.max(initial=0)) + 1)
        parts = (slice(first, first + _AT_ONCE) for first in range(0, len(rows), _AT_ONCE))
        changes = [change for part in parts for change in self._observe(rows[part], records[part])]
        # The sort is stable, and one estimate's exits come before its entries.
        return sorted(changes, key=lambda change: (change.seq, change.standing != OUTSIDE))

    def time_out(self, silent_us: Integers, seq: int) -> list[Change]:
        """Take how long each tag has been silent."""
        self._grow(len(silent_us))
        rows = np.flatnonzero(silent_us > self._timeout.min(initial=2**62))
        at, zones = np.nonzero((self._standing[rows] != OUTSIDE) & (silent_us[rows, None] > self._timeout))
        pairs = zip(rows[at].tolist(), zones.tolist(), strict=True)
        return [
            self._leave(row, zone, "timeout", seq, int(self._last_t[row] + self._timeout[zone])) for row, zone in pairs
        ]

    def _observe(self, rows: Integers, records: Records) -> Iterator[Change]:
        contained, standing = self._geometry.contain(records["x"], records["y"]), self._standing[rows]
        silences = self._silences(rows, records)
        # Nearly every estimate agrees with where its tag stands. Only the tags and zones of the rest are followed.
        stirred = (contained != (standing == INSIDE)) | (standing == DWELLING)
        if (woken := np.flatnonzero(silences)).size:
            stirred[woken] |= (silences[woken, None] > self._timeout) & (standing[woken] != OUTSIDE)
        followed = np.zeros(self._standing.shape, bool)
        at, zones = true_cells(stirred)
        followed[rows[at], zones] = True
        at, zones = true_cells(followed[rows])
        sure = self._geometry.sure(zones, records["x"][at], records["y"][at], records["r95"][at])
        needed = sure | (standing[at, zones] == DWELLING) | (silences[at] > 0) | (self._dwell[zones] > 0)
        at, zones, sure = at[needed], zones[needed], sure[needed]
        columns = rows[at], zones, contained[at, zones], sure, records["seq"][at], records["t_us"][at], silences[at]
        for values in zip(*(column.tolist() for column in columns), strict=True):
            yield from self._step(*values)

    def _silences(self, rows: Integers, records: Records) -> Integers:
        """Return how long each estimate's tag had been silent by its own clock, or 0 if no zone times out so soon."""
        t, silences = records["t_us"], np.zeros(len(rows), np.int64)
        soonest = self._timeout.min()
        if (t - self._last_t[rows] > soonest).any() or np.ptp(t) > soonest:
            order = np.argsort(rows, kind="stable")
            follows = np.diff(rows[order], prepend=-1) == 0
            silences[order] = t[order] - np.where(follows, np.roll(t[order], 1), self._last_t[rows[order]])
        self._last_t[rows] = t
        return np.where(silences > soonest, silences, 0)

    def _step(
        self, row: int, zone: int, contained: bool, sure: bool, seq: int, t: int, silence: int
    ) -> Iterator[Change]:
        if silence > self._timeout[zone] and self._standing[row, zone] != OUTSIDE:
            yield self._leave(row, zone, "timeout", seq, t - silence + int(self._timeout[zone]))
        standing = self._standing[row, zone]
        if not contained:
            if standing == DWELLING or (standing == INSIDE and sure):
                yield self._leave(row, zone, "moved", seq, t)
        elif standing == DWELLING or (standing == OUTSIDE and sure):
            # The distance in time, so that a clock that was set back cannot hold an entry up for good.
            if abs(t - self._dwelling_since.setdefault((row, zone), t)) >= self._dwell[zone]:
                del self._dwelling_since[row, zone]
                self._standing[row, zone] = INSIDE
                yield Change(row, self._names[zone], INSIDE, "enter", "moved", seq, t)
            elif standing == OUTSIDE:
                self._standing[row, zone] = DWELLING
                yield Change(row, self._names[zone], DWELLING, None, "moved", seq, t)

    def _leave(self, row: int, zone: int, reason: Literal["moved", "timeout"], seq: int, t: int) -> Change:
        was_inside = self._standing[row, zone] == INSIDE
        self._standing[row, zone] = OUTSIDE
        self._dwelling_since.pop((row, zone), None)
        return Change(row, self._names[zone], OUTSIDE, "exit" if was_inside else None, reason, seq, t)

    def _grow(self, tags: int) -> None:
        if (more := tags - len(self._standing)) > 0:
            self._standing = np.pad(self._standing, ((0, more + tags // 4), (0, 0)))
            self._last_t = np.pad(self._last_t, (0, more + tags // 4))
