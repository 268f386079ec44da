"""A room's zones, kept in step with the store. Events commit with the estimates that caused them."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import sqlalchemy as sa

from uwbtrack.arrays import Flags, Integers, Names, take
from uwbtrack.spatial.presence import Change, Presence
from uwbtrack.spatial.presence_kernel import DWELLING, INSIDE, OUTSIDE
from uwbtrack.spatial.zones import Event
from uwbtrack.storage import events, zones
from uwbtrack.storage.rooms import Room
from uwbtrack.tracking.records import LATE, SECOND, Estimates
from uwbtrack.tracking.tags import TagTable

ROWS_AT_ONCE = 1000


class ZoneChanges(NamedTuple):
    """Events, and by tag and zone each new standing: whether the tag counts as inside yet, and since when."""

    events: list[Event]
    standings: dict[tuple[str, str], tuple[bool, int] | None]

    def save(self, connection: sa.Connection, room_id: int) -> list[Event]:
        zones.save_presence(connection, room_id, self.standings)
        events.append(connection, room_id, self.events)
        return self.events


class ZoneWatch:
    """It has a row for each of the tag table's. `restore` must have finished before anything else is asked of it."""

    def __init__(self, connection: sa.Connection, room: Room, tags: TagTable) -> None:
        self._tags = tags
        self.zones = zones.read_zones(connection, room.id)
        self._presence = Presence(self.zones)
        self._restored_through: tuple[str, str] | None = ("", "")

    def restore(self, connection: sa.Connection, room: Room, load: Callable[[Names], Integers]) -> bool:
        """Read some of who is in which zone from the store. Return whether there is more."""
        if self._restored_through is None:
            return False
        if page := zones.presence_after(connection, room.id, self._restored_through, ROWS_AT_ONCE):
            names, zone_names, inside, since_us = map(list, zip(*page, strict=True))
            rows = load(np.array(names, dtype=object))
            if deleted := sorted(set(zone_names) - set(self._presence.names)):
                self._presence.set_zones(self.zones, deleted + zone_names)
            self.add_new_tags()
            self._presence.restore(rows, zone_names, [INSIDE if entered else DWELLING for entered in inside], since_us)
        self._restored_through = page[-1][:2] if len(page) == ROWS_AT_ONCE else None
        return self._restored_through is not None

    def revise(self, connection: sa.Connection, room: Room) -> None:
        if (revised := zones.read_zones(connection, room.id)) != self.zones:
            self.zones = revised
            self._presence.set_zones(revised)
        if not self._presence.names:
            self._presence = Presence({})

    def add_new_tags(self) -> None:
        """Take in the tags that the table has gained. This comes before their readings are tracked."""
        if self._presence.names and self._presence.tag_count < len(self._tags):
            self._presence.add_tags(self._tags.states[self._presence.tag_count :])

    def are_occupants(self, rows: Integers) -> Flags:
        self.add_new_tags()
        return self._presence.are_occupants(rows) if self._presence.names else np.zeros(len(rows), bool)

    def occupants(self, zone: str) -> list[str]:
        return [self._tags.names[row] for row in self._presence.rows_inside(zone).tolist()]

    def move_tags(self, sources: Integers, targets: Integers) -> None:
        if self._presence.names:
            self._presence.move_tags(sources, targets, len(self._tags))

    def observe(
        self, room: Room, rows: Integers, estimates: Estimates, newest: Integers, listening_us: int, max_gap_us: int
    ) -> ZoneChanges:
        """The caller must save the result."""
        if not self.zones:
            return ZoneChanges([], {})
        live = estimates.records["status"] != LATE
        records = take(estimates.records, live)
        return self._numbered(room, self._presence.observe(rows[live], records, newest[live], listening_us, max_gap_us))

    def time_out(
        self, connection: sa.Connection, room: Room, seq: int, now_us: int, listening_us: int
    ) -> tuple[list[Event], bool]:
        """Let some silent or expired tags, and those in a deleted zone, exit. Also return whether more must."""
        if not self._presence.names:
            return [], False
        self.add_new_tags()
        states = self._tags.states if room.expired_seq else self._tags.states[:0]
        expired = np.flatnonzero(states["last_seq"] <= room.expired_seq)
        changes = self._presence.time_out(now_us, listening_us, expired, seq, ROWS_AT_ONCE)
        return self._numbered(room, changes).save(connection, room.id), len(changes) == ROWS_AT_ONCE

    def _numbered(self, room: Room, changes: list[Change]) -> ZoneChanges:
        names, new = self._tags.names, list[Event]()
        standings: dict[tuple[str, str], tuple[bool, int] | None] = {}
        for row, zone, standing, kind, reason, seq, t_us in changes:
            standings[names[row], zone] = None if standing == OUTSIDE else (standing == INSIDE, t_us)
            if kind:
                new.append(Event(room.last_event_id + len(new) + 1, seq, kind, zone, names[row], t_us / SECOND, reason))
        return ZoneChanges(new, standings)
