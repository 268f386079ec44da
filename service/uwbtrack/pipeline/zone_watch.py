"""A room's zones, kept in step with the store. Events commit with the estimates that caused them."""

from collections.abc import Callable

import numpy as np
import sqlalchemy as sa

from uwbtrack.arrays import Flags, Integers, Names
from uwbtrack.spatial.presence import DWELLING, INSIDE, OUTSIDE, Change, Presence
from uwbtrack.spatial.zones import Event
from uwbtrack.storage import events, zones
from uwbtrack.storage.rooms import Room
from uwbtrack.tracking.records import LATE, SECOND, Estimates
from uwbtrack.tracking.tags import TagTable


class ZoneWatch:
    """It refers to rows of the tag table, so it is made anew when those or the zones change."""

    def __init__(
        self, connection: sa.Connection, room: Room, tags: TagTable, load: Callable[[Names], Integers]
    ) -> None:
        self._tags = tags
        self._zones = zones.read_zones(connection, room.id)
        self._presence = Presence(self._zones)
        self._orphans: list[Change] = []
        stored = zones.read_presence(connection, room.id)
        rows = load(np.array([tag for tag, _ in stored], dtype=object))
        last_times = tags.states["latest"]["t_us"][rows].tolist()
        for ((_, zone), (inside, since)), row, t in zip(stored.items(), rows.tolist(), last_times, strict=True):
            if zone in self._zones:
                self._presence.restore(row, zone, INSIDE if inside else DWELLING, since, t)
            else:
                self._orphans.append(Change(row, zone, OUTSIDE, "exit" if inside else None, "deleted", 0, t))

    def occupants(self) -> Flags:
        return self._presence.occupants(len(self._tags))

    def observe(self, connection: sa.Connection, room: Room, rows: Integers, estimates: Estimates) -> list[Event]:
        if not self._zones:
            return []
        live = estimates.records["status"] != LATE
        return self._save(connection, room, self._presence.observe(rows[live], estimates[live].records))

    def time_out(self, connection: sa.Connection, room: Room, seq: int, now_us: int, listening_us: int) -> list[Event]:
        """Let silent tags, and those in a deleted zone, exit. Silence counts only while the service listened."""
        changes = [orphan._replace(seq=seq) for orphan in self._orphans]
        self._orphans = []
        if self._zones:
            heard = np.maximum(self._tags.states["live"]["arrival"], listening_us)
            changes += self._presence.time_out(now_us - heard, seq)
        return self._save(connection, room, changes)

    def _save(self, connection: sa.Connection, room: Room, changes: list[Change]) -> list[Event]:
        names, new = self._tags.names, list[Event]()
        standings: dict[tuple[str, str], tuple[bool, int] | None] = {}
        for row, zone, standing, kind, reason, seq, t_us in changes:
            standings[names[row], zone] = None if standing == OUTSIDE else (standing == INSIDE, t_us)
            if kind:
                new.append(Event(room.last_event_id + len(new) + 1, seq, kind, zone, names[row], t_us / SECOND, reason))
        zones.save_presence(connection, room.id, standings)
        events.append(connection, room.id, new)
        return new
