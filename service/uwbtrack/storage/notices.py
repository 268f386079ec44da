"""What zone events, alerts and notices of drift have in common: each is a table of a room's rows, numbered in order."""

import heapq
from itertools import islice
from typing import Literal, NamedTuple

import msgspec
import sqlalchemy as sa

from uwbtrack.spatial.rules import Alert
from uwbtrack.spatial.zones import Event
from uwbtrack.storage import alerts, events, schema
from uwbtrack.storage.rooms import Room, room_by_id, update_room
from uwbtrack.storage.schema import drifts

TABLES = schema.events, schema.alerts, drifts

_EXPIRED_AT_ONCE = 5000


class DriftNotice(msgspec.Struct, frozen=True):
    """A room has begun to drift. `t` is on the service's clock."""

    id: int
    seq: int
    t: float
    cause: Literal["readings", "references"]


Notice = Event | Alert | DriftNotice


class Cursor(NamedTuple):
    """The last id of each kind that a consumer has had."""

    event_id: int = 0
    alert_id: int = 0
    drift_id: int = 0

    @classmethod
    def end_of(cls, room: Room) -> "Cursor":
        return cls(room.last_event_id, room.last_alert_id, room.last_drift_id)

    def past(self, notice: Notice) -> "Cursor":
        field = "event_id" if isinstance(notice, Event) else "alert_id" if isinstance(notice, Alert) else "drift_id"
        return self._replace(**{field: notice.id})

    def distance_to(self, end: "Cursor") -> int:
        return sum(max(0, last - own) for own, last in zip(self, end, strict=True))


def append_drift(
    connection: sa.Connection, room_id: int, seq: int, t: float, cause: Literal["readings", "references"]
) -> None:
    number = room_by_id(connection, room_id).last_drift_id + 1
    connection.execute(drifts.insert(), {"room_id": room_id, "id": number, "seq": seq, "t": t, "cause": cause})
    update_room(connection, room_id, last_drift_id=number)


def after(connection: sa.Connection, room: Room, cursor: Cursor, limit: int) -> tuple[list[Notice], bool]:
    """Return the next notices in the order of `seq`, and whether they reach the end."""
    query = sa.select(drifts.c.id, drifts.c.seq, drifts.c.t, drifts.c.cause).order_by(drifts.c.id).limit(limit)
    own = drifts.c.room_id == room.id, drifts.c.id > cursor.drift_id
    kinds: list[list[Notice]] = [
        [*events.after(connection, room, cursor.event_id, limit)] if cursor.event_id < room.last_event_id else [],
        [*alerts.after(connection, room, cursor.alert_id, limit)] if cursor.alert_id < room.last_alert_id else [],
        [DriftNotice(*row) for row in connection.execute(query.where(*own))],
    ]
    found = list(islice(heapq.merge(*kinds, key=lambda notice: notice.seq), limit))
    return found, len(found) < limit


def last_seen_with(connection: sa.Connection, table: sa.Table, room: Room, seq: int) -> int:
    """Return the last event or alert that a client has surely had if it has had `seq`. Timeouts may have come after."""
    seen = (table.c.seq < seq) | ((table.c.seq == seq) & table.c.reason.in_(("moved", "measured")))
    query = sa.select(table.c.id).where(table.c.room_id == room.id, seen).order_by(table.c.id.desc()).limit(1)
    return connection.scalar(query) or 0


def expired(connection: sa.Connection, table: sa.Table, room: Room) -> int | None:
    """Return the id up to which the next few rows may be deleted."""
    oldest = sa.select(table.c.id, table.c.seq).where(table.c.room_id == room.id).order_by(table.c.id)
    if (first := connection.execute(oldest.limit(1)).first()) is None or first.seq > room.expired_seq:
        return None
    rows = connection.execute(oldest.limit(_EXPIRED_AT_ONCE))
    return int(max(row.id for row in rows if row.seq <= room.expired_seq))


def delete_through(connection: sa.Connection, table: sa.Table, room_id: int, last_id: int) -> None:
    connection.execute(table.delete().where(table.c.room_id == room_id, table.c.id <= last_id))
