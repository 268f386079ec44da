"""Zone events, as plain rows."""

from collections.abc import Sequence

import sqlalchemy as sa
from msgspec.structs import astuple

from uwbtrack.spatial.zones import Event
from uwbtrack.storage.bulk import execute_many
from uwbtrack.storage.erased import is_not_erased
from uwbtrack.storage.rooms import Room
from uwbtrack.storage.schema import erasures, events

_FIELDS = Event.__struct_fields__
_INSERT = f"INSERT INTO events (room_id, {', '.join(_FIELDS)}) VALUES (?{', ?' * len(_FIELDS)})"


def append(connection: sa.Connection, room_id: int, new: Sequence[Event]) -> None:
    execute_many(connection, _INSERT, [(room_id, *astuple(event)) for event in new])
    execute_many(connection, "UPDATE rooms SET last_event_id = ? WHERE id = ?", [(e.id, room_id) for e in new[-1:]])


def after(
    connection: sa.Connection,
    room: Room,
    event_id: int,
    limit: int,
    *where: sa.ColumnElement[bool],
    backward: bool = False,
) -> list[Event]:
    """Return the first events after an id that meet some conditions, or else the last."""
    query = sa.select(*(events.c[name] for name in _FIELDS)).where(
        events.c.room_id == room.id, events.c.id > event_id, events.c.seq > room.expired_seq, *where
    )
    if room.erased_tags:
        query = query.where(is_not_erased(events, erasures.c.event_id, events.c.tag))
    query = query.order_by(events.c.id.desc() if backward else events.c.id)
    return [Event(*row) for row in connection.execute(query.limit(limit))]
