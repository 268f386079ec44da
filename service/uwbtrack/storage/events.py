"""Zone events, as plain rows."""

from collections.abc import Sequence

import sqlalchemy as sa
from msgspec.structs import astuple

from uwbtrack.spatial.zones import Event
from uwbtrack.storage.bulk import execute_many
from uwbtrack.storage.rooms import Room
from uwbtrack.storage.schema import events

_FIELDS = Event.__struct_fields__
_INSERT = f"INSERT INTO events (room_id, {', '.join(_FIELDS)}) VALUES (?{', ?' * len(_FIELDS)})"
_AT_ONCE = 5000


def append(connection: sa.Connection, room_id: int, new: Sequence[Event]) -> None:
    execute_many(connection, _INSERT, [(room_id, *astuple(event)) for event in new])
    execute_many(connection, "UPDATE rooms SET last_event_id = ? WHERE id = ?", [(e.id, room_id) for e in new[-1:]])


def after(
    connection: sa.Connection, room: Room, event_id: int, limit: int, *where: sa.ColumnElement[bool]
) -> list[Event]:
    query = sa.select(*(events.c[name] for name in _FIELDS)).where(
        events.c.room_id == room.id, events.c.id > event_id, events.c.seq > room.expired_seq, *where
    )
    return [Event(*row) for row in connection.execute(query.order_by(events.c.id).limit(limit))]


def last_seen_with(connection: sa.Connection, room: Room, seq: int) -> int:
    """Return the last event that a client has surely had if it has had `seq`. Timeouts may have come after."""
    seen = (events.c.seq < seq) | ((events.c.seq == seq) & (events.c.reason == "moved"))
    query = sa.select(events.c.id).where(events.c.room_id == room.id, seen).order_by(events.c.id.desc()).limit(1)
    return connection.scalar(query) or 0


def expired(connection: sa.Connection, room: Room) -> int | None:
    """Return the id up to which the next few events may be deleted."""
    oldest = sa.select(events.c.id, events.c.seq).where(events.c.room_id == room.id).order_by(events.c.id)
    if (first := connection.execute(oldest.limit(1)).first()) is None or first.seq > room.expired_seq:
        return None
    return int(max(row.id for row in connection.execute(oldest.limit(_AT_ONCE)) if row.seq <= room.expired_seq))


def delete_through(connection: sa.Connection, room_id: int, event_id: int) -> None:
    connection.execute(events.delete().where(events.c.room_id == room_id, events.c.id <= event_id))
