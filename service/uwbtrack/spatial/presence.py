"""Which tags are in which zones, and the entries and exits that estimates and silence cause."""

from collections.abc import Mapping
from typing import Literal, NamedTuple

import numpy as np

from uwbtrack.arrays import Flags, Integers, Records, true_cells
from uwbtrack.spatial.geometry_kernel import contain, rules_of_zones
from uwbtrack.spatial.presence_kernel import (
    DELETED,
    INSIDE,
    LAST_HEARD,
    OUTSIDE,
    TIMEOUT,
    RawChange,
    Standings,
    follow,
)
from uwbtrack.spatial.zones import RESTING_SPEED, Zone
from uwbtrack.tracking.records import RECORD
from uwbtrack.tracking.state import NEVER
from uwbtrack.tracking.tags import capacity_for, new_states

Reason = Literal["moved", "timeout", "deleted"]
_REASONS: tuple[Reason, ...] = ("moved", "timeout", "deleted")


class Change(NamedTuple):
    """A tag's new standing in a zone. `event` is None where it only began or ceased to dwell."""

    row: int
    zone: str
    standing: int
    event: Literal["enter", "exit"] | None
    reason: Reason
    seq: int
    t_us: int


class Presence:
    """Tags are rows of a tag table. A deleted zone keeps a column, after the others, until its tags have left."""

    def __init__(self, zones: Mapping[str, Zone]) -> None:
        self.names: list[str] = []
        self.tag_count = 0
        self._tags = _blank(0, 0)
        self.set_zones(zones)

    def set_zones(self, zones: Mapping[str, Zone], also: list[str] | None = None) -> None:
        """Change the zones. Tags stay in those that keep their names. `also` names deleted zones that have tags."""
        occupied = np.flatnonzero(self._tags.standing[: self.tag_count].any(axis=0)).tolist()
        names = list(dict.fromkeys([*zones, *(self.names[column] for column in occupied), *(also or ())]))
        if names != self.names:
            self._reshape(len(self._tags.heard), names)
        self._rules = rules_of_zones(list(zones.values()))

    def add_tags(self, states: Records) -> None:
        """Give the next rows to tags with these tracker states."""
        first, end = self.tag_count, self.tag_count + len(states)
        if end > len(self._tags.heard):
            self._reshape(capacity_for(end), self.names)
        heard, live, before = self._tags.heard[first:end], states["live"], states["before_leap"]
        # A tag that sends ranges has a latest estimate, and no live track.
        latest = states["latest"]
        heard["t"], heard["arrival"] = np.where(latest["seq"] > 0, latest["t_us"], NEVER), latest["arrival_us"]
        heard["rests"] = np.hypot(latest["vx"], latest["vy"]) < RESTING_SPEED
        heard["rested"] = np.hypot(*before["merged"][:, :, 1].T) < RESTING_SPEED
        heard["leapt"] = (live["confirmed"] == 0) & (before["readings"] > 0)
        heard["doubted_gap"] = np.where(heard["leapt"], live["t"] - before["t"], 0)
        self._tags.standing[first:end], heard["occupies"], self.tag_count = OUTSIDE, False, end

    def move_tags(self, sources: Integers, targets: Integers, count: int) -> None:
        """Follow the tag table, which has filled the rows of tags that left it, and now has `count` rows."""
        for table in self._tags:
            table[targets] = table[sources]
        self.tag_count = count

    def restore(self, rows: Integers, zones: list[str], standings: list[int], since_us: list[int]) -> None:
        columns = list(map({name: column for column, name in enumerate(self.names)}.__getitem__, zones))
        self._tags.standing[rows, columns], self._tags.since_us[rows, columns] = standings, since_us
        self._note_occupants(rows)

    def are_occupants(self, rows: Integers) -> Flags:
        return self._tags.heard["occupies"][rows]

    def rows_inside(self, zone: str) -> Integers:
        if zone not in self.names:
            return np.zeros(0, np.int64)
        return np.flatnonzero(self._tags.standing[: self.tag_count, self.names.index(zone)] == INSIDE)

    def observe(
        self, rows: Integers, records: Records, newest: Integers, listening_us: int, max_gap_us: int
    ) -> list[Change]:
        """Take live estimates, in order. Since `listening_us` no reading was refused."""
        contained = contain(self._rules, records)
        changes = follow(self._tags, rows, records, newest, contained, self._rules, listening_us, max_gap_us)
        self._note_occupants([change[0] for change in changes])
        # The sort is stable, and one estimate's exits come before its entries.
        return sorted(map(self._named, changes), key=lambda change: (change.seq, change.standing != OUTSIDE))

    def time_out(self, now_us: int, listening_us: int, expired: Integers, seq: int, limit: int) -> list[Change]:
        """Let up to `limit` tags exit: from deleted zones, after a silence, or because their history has `expired`."""
        heard, timeouts = self._tags.heard[: self.tag_count], self._rules.timeout_us
        silent_us = now_us - np.maximum(heard["arrival"], listening_us)
        silent_us[expired] = 2**62
        may_leave = (silent_us > timeouts.min(initial=2**61)) | (len(self.names) > len(timeouts))
        rows, changes = np.flatnonzero(heard["occupies"] & may_leave), list[Change]()
        while len(rows) and len(changes) < limit:
            some, rows = np.split(rows, [limit])
            changes += self._exit_overdue(some, silent_us, now_us, seq, limit - len(changes))
        self._note_occupants([change.row for change in changes])
        return changes

    def _exit_overdue(self, rows: Integers, silent_us: Integers, now_us: int, seq: int, limit: int) -> list[Change]:
        heard, timeouts = self._tags.heard, self._rules.timeout_us
        deleted = len(self.names) - len(timeouts)
        rests = np.where(heard["doubted_gap"][rows] > 0, heard["rested"][rows], heard["rests"][rows])
        allowed_us = np.where(rests[:, None], self._rules.sleep_us, timeouts)
        overdue = np.pad(silent_us[rows, None] > allowed_us, ((0, 0), (0, deleted)), constant_values=True)
        at, zones = true_cells(overdue & (self._tags.standing[rows] != OUTSIDE))
        changes = []
        for place, zone in zip(at[:limit].tolist(), zones[:limit].tolist(), strict=True):
            row = int(rows[place])
            t_us, was = int(heard["t"][row] - heard["doubted_gap"][row]), int(self._tags.standing[row, zone])
            if zone < len(timeouts):
                t_us += int(min(allowed_us[place, zone], max(0, now_us - heard["arrival"][row])))
            reason = TIMEOUT if zone < len(timeouts) else DELETED
            changes.append(self._named((row, zone, was, OUTSIDE, reason, seq, t_us)))
            self._tags.standing[row, zone] = OUTSIDE
        return changes

    def _note_occupants(self, rows: Integers | list[int]) -> None:
        """Call this for the tags whose standing has changed."""
        if len(rows):
            self._tags.heard["occupies"][rows] = self._tags.standing[rows].any(axis=1)

    def _named(self, change: RawChange) -> Change:
        row, zone, was, now, reason, seq, t_us = change
        event: Literal["enter", "exit"] | None = "enter" if now == INSIDE else "exit" if was == INSIDE else None
        return Change(row, self.names[zone], now, event, _REASONS[reason], seq, t_us)

    def _reshape(self, capacity: int, names: list[str]) -> None:
        old, new = self._tags, _blank(capacity, len(names))
        new.heard[: self.tag_count] = old.heard[: self.tag_count]
        if self.names:
            # Only the cells in use are written, so the rest of a large table takes no memory.
            rows, columns = true_cells(old.standing[: self.tag_count] != OUTSIDE)
            moved = np.array([names.index(name) if name in names else -1 for name in self.names])[columns]
            new.standing[rows, moved] = old.standing[rows, columns]
            new.since_us[rows, moved] = old.since_us[rows, columns]
        self._tags, self.names = new, names


def warm_kernel() -> None:
    """Compile the kernel, or load it from the cache, so that the first reading does not wait for that."""
    presence = Presence({"warm": Zone(polygon=[[0, 0], [1, 0], [0, 1]])})
    presence.add_tags(new_states(0, 1))
    presence.observe(np.zeros(1, np.int64), np.zeros(1, RECORD), np.zeros(1, np.int64), 0, 0)


def _blank(tags: int, zones: int) -> Standings:
    return Standings(np.zeros(tags, LAST_HEARD), np.zeros((tags, zones), np.int8), np.zeros((tags, zones), np.int64))
