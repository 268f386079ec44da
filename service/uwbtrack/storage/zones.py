"""A room's zones, and who is in them."""

from collections.abc import Mapping

import sqlalchemy as sa

from uwbtrack.errors import NotFoundError, TooLargeError
from uwbtrack.spatial.zones import Zone
from uwbtrack.storage.bulk import execute_many
from uwbtrack.storage.rooms import check_name, find_room, touch_room
from uwbtrack.storage.schema import presence, zones

MAX_ZONES = 200


def read_zones(connection: sa.Connection, room_id: int) -> dict[str, Zone]:
    rows = connection.execute(sa.select(zones.c.name, zones.c.body).where(zones.c.room_id == room_id))
    return {name: Zone.model_validate_json(body) for name, body in sorted(rows)}


def put_zone(connection: sa.Connection, room_name: str, name: str, zone: Zone) -> bool:
    """Store a zone, and return whether it is new."""
    check_name("the zone's name", name)
    room = find_room(connection, room_name, lock=True)
    own = zones.c.room_id == room.id
    new = not connection.execute(zones.delete().where(own, zones.c.name == name)).rowcount
    if connection.execute(sa.select(sa.func.count()).where(own)).scalar_one() >= MAX_ZONES:
        raise TooLargeError(f"the room has {MAX_ZONES} zones already, which is the limit. Delete one first.")
    connection.execute(zones.insert(), {"room_id": room.id, "name": name, "body": zone.model_dump_json()})
    touch_room(connection, room.id)
    return new


def delete_zone(connection: sa.Connection, room_name: str, name: str) -> None:
    check_name("the zone's name", name)
    room = find_room(connection, room_name, lock=True)
    if not connection.execute(zones.delete().where(zones.c.room_id == room.id, zones.c.name == name)).rowcount:
        raise NotFoundError(f"the room has no zone {name!r}. GET /zones lists them.")
    touch_room(connection, room.id)


def read_presence(connection: sa.Connection, room_id: int) -> dict[tuple[str, str], tuple[bool, int]]:
    """Return, by tag and zone, whether the tag counts as inside yet, and since when."""
    rows = connection.execute(sa.select(presence).where(presence.c.room_id == room_id))
    return {(row.tag, row.zone): (row.inside, row.since_us) for row in rows}


def presence_after(
    connection: sa.Connection, room_id: int, last: tuple[str, str], limit: int
) -> list[tuple[str, str, bool, int]]:
    """Return the next rows of tag, zone, whether it counts as inside yet, and since when."""
    key = presence.c.tag, presence.c.zone
    query = sa.select(*key, presence.c.inside, presence.c.since_us).where(
        presence.c.room_id == room_id, sa.tuple_(*key) > last
    )
    return [tuple(row) for row in connection.execute(query.order_by(*key).limit(limit))]


def save_presence(
    connection: sa.Connection, room_id: int, changes: Mapping[tuple[str, str], tuple[bool, int] | None]
) -> None:
    gone = [(room_id, *key) for key, value in changes.items() if not value]
    execute_many(connection, "DELETE FROM presence WHERE room_id = ? AND tag = ? AND zone = ?", gone)
    execute_many(
        connection,
        "INSERT INTO presence (room_id, tag, zone, inside, since_us) VALUES (?, ?, ?, ?, ?) "
        "ON CONFLICT (room_id, tag, zone) DO UPDATE SET inside = excluded.inside, since_us = excluded.since_us",
        [(room_id, *key, *value) for key, value in changes.items() if value],
    )
