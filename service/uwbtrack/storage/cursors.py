"""How far each webhook, and the MQTT output, has come through each room's events, alerts and notices of drift.

A room for which a consumer has no cursor was made after the consumer, and is read from its start.
"""

from collections import defaultdict
from collections.abc import Iterable, Mapping

import sqlalchemy as sa

from uwbtrack.storage.bulk import execute_many
from uwbtrack.storage.notices import Cursor
from uwbtrack.storage.rooms import Room
from uwbtrack.storage.schema import cursors

# A cursor never goes back, and one of a deleted room is not stored again.
_SAVE = (
    "INSERT INTO cursors (room_id, consumer, event_id, alert_id, drift_id) SELECT id, ?, ?, ?, ? FROM rooms "
    "WHERE id = ? AND name IS NOT NULL ON CONFLICT (room_id, consumer) DO UPDATE SET "
) + ", ".join(
    f"{name} = CASE WHEN excluded.{name} > cursors.{name} THEN excluded.{name} ELSE cursors.{name} END"
    for name in Cursor._fields
)


def read_cursors(connection: sa.Connection, consumer: str) -> dict[int, Cursor]:
    query = sa.select(cursors.c.room_id, *(cursors.c[name] for name in Cursor._fields))
    rows = connection.execute(query.where(cursors.c.consumer == consumer))
    return defaultdict(Cursor, {room_id: Cursor(*ids) for room_id, *ids in rows})


def save_cursors(connection: sa.Connection, consumer: str, by_room: Mapping[int, Cursor]) -> None:
    execute_many(connection, _SAVE, [(consumer, *cursor, room_id) for room_id, cursor in sorted(by_room.items())])


def skip_to_end(connection: sa.Connection, consumer: str, rooms: Iterable[Room]) -> None:
    save_cursors(connection, consumer, {room.id: Cursor.end_of(room) for room in rooms})


def delete_cursors(connection: sa.Connection, consumer: str) -> None:
    connection.execute(cursors.delete().where(cursors.c.consumer == consumer))
