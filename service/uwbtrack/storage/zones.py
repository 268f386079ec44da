"""A room's zones, and who is in them."""

from collections.abc import Mapping

import sqlalchemy as sa

from uwbtrack.spatial.zones import Zone
from uwbtrack.storage.bulk import execute_many
from uwbtrack.storage.named_settings import NamedSettings
from uwbtrack.storage.schema import presence, zones

MAX_ZONES = 200
_ZONES = NamedSettings(zones, "zone", MAX_ZONES)


def read_zones(connection: sa.Connection, room_id: int) -> dict[str, Zone]:
    return {name: Zone.model_validate_json(body) for name, body in _ZONES.bodies(connection, room_id).items()}


def put_zone(connection: sa.Connection, room_name: str, name: str, zone: Zone) -> bool:
    """Store a zone, and return whether it is new."""
    return _ZONES.put(connection, room_name, name, zone.model_dump_json())


def delete_zone(connection: sa.Connection, room_name: str, name: str) -> None:
    _ZONES.delete(connection, room_name, name)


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
