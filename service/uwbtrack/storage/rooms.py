"""The rows of rooms: finding, locking, creating and deleting them."""

from collections.abc import Iterable
from typing import Literal, NamedTuple

import sqlalchemy as sa

from uwbtrack.errors import ConflictError, InputError, NotFoundError, TooLargeError
from uwbtrack.storage.schema import (
    erasures,
    journal,
    metadata,
    open_alerts,
    presence,
    range_journal,
    rooms,
    rules,
)
from uwbtrack.tracking.records import MAX_NAME_LENGTH, name_fault
from uwbtrack.wall_clock import now_us

DEFAULT_ROOM = "default"
MAX_ROOMS = 1000


class Room(NamedTuple):
    """A row of `rooms`. `revision` rises with every change that the room's tracker must notice."""

    id: int
    name: str
    revision: int
    model_version: int
    tag_count: int
    next_tag_id: int
    checkpoint_seq: int
    expired_seq: int
    drift_share: float
    drift_readings: float
    drifted: bool
    last_event_id: int
    created_us: int
    anchors_version: int
    range_checkpoint_seq: int
    range_expired_seq: int
    last_alert_id: int
    last_drift_id: int
    details_version: int
    erased_tags: int


_ROOMS = sa.select(*(rooms.c[field] for field in Room._fields))
_BY_NAME = _ROOMS.where(rooms.c.name == sa.bindparam("name"))

# With True, other writers wait for the transaction before they change the room. A tracker holds the room while it
# tracks, which makes only an erasure wait. SQLite has one writer at a time, and needs none of this.
Lock = Literal[False, True, "tracking", "erasing"]
_LOCKED = {
    False: _BY_NAME,
    True: _BY_NAME.with_for_update(key_share=True),
    "tracking": _BY_NAME.with_for_update(read=True, key_share=True),
    "erasing": _BY_NAME.with_for_update(),
}


def check_name(kind: str, name: str) -> None:
    if fault := name_fault(kind, name, MAX_NAME_LENGTH):
        raise InputError(fault)


def find_room(connection: sa.Connection, name: str, *, lock: Lock = False) -> Room:
    query = _LOCKED[lock]
    row = None if name_fault("room", name, MAX_NAME_LENGTH) else connection.execute(query, {"name": name}).first()
    if row is None:
        raise NotFoundError(f"there is no room {name[:100]!r}. Create it with PUT /v1/rooms/{{room}}.")
    return Room(*row)


def room_by_id(connection: sa.Connection, room_id: int) -> Room:
    row = connection.execute(_ROOMS.where(rooms.c.id == room_id, rooms.c.name.is_not(None))).first()
    if row is None:
        raise NotFoundError("the room was deleted.")
    return Room(*row)


def list_rooms(connection: sa.Connection, *where: sa.ColumnElement[bool]) -> list[Room]:
    found = connection.execute(_ROOMS.where(rooms.c.name.is_not(None), *where))
    return sorted((Room(*row) for row in found), key=lambda room: room.name)


def rooms_to_tidy(connection: sa.Connection) -> list[tuple[Room, bool]]:
    """Return the rooms that have tags, and with True those whose tracker has work even if no reading comes."""
    is_watched = sa.or_(*(sa.exists().where(table.c.room_id == rooms.c.id) for table in (rules, open_alerts, erasures)))
    query = _ROOMS.add_columns(is_watched).where(rooms.c.name.is_not(None), (rooms.c.tag_count > 0) | is_watched)
    return [(Room(*row[:-1]), row[-1]) for row in connection.execute(query)]


def rooms_with_rows(connection: sa.Connection, table: sa.Table) -> list[Room]:
    return list_rooms(connection, sa.exists().where(table.c.room_id == rooms.c.id))


def rooms_to_recover(connection: sa.Connection) -> Iterable[int]:
    """Return the ids of the rooms that have readings past their checkpoint, or tags in a zone."""
    unsaved = (
        sa.exists().where(table.c.room_id == rooms.c.id, table.c.seq_max > checkpoint)
        for table, checkpoint in ((journal, rooms.c.checkpoint_seq), (range_journal, rooms.c.range_checkpoint_seq))
    )
    occupied = sa.exists().where(presence.c.room_id == rooms.c.id)
    return connection.scalars(sa.select(rooms.c.id).where(sa.or_(*unsaved, occupied)))


def create_room(connection: sa.Connection, name: str) -> bool:
    """Make sure that a room exists, and return whether it is new."""
    check_name("the room's name", name)
    if connection.dialect.name == "postgresql":
        connection.exec_driver_sql("LOCK TABLE models IN SHARE ROW EXCLUSIVE MODE")  # One creator at a time.
    names = connection.scalars(sa.select(rooms.c.name).where(rooms.c.name.is_not(None))).all()
    if name in names:
        return False
    if len(names) >= MAX_ROOMS:
        raise TooLargeError(f"there are {MAX_ROOMS:,} rooms already, which is the limit. Delete one first.")
    own = {"name": name, "created_us": now_us()}
    connection.execute(rooms.insert(), dict.fromkeys(Room._fields[2:], 0) | own)
    return True


def delete_room(connection: sa.Connection, name: str) -> int:
    if name == DEFAULT_ROOM:
        raise ConflictError(f"the room {DEFAULT_ROOM!r} always exists. Delete another room, or leave this one unused.")
    room = find_room(connection, name, lock=True)
    update_room(connection, room.id, name=None)
    return room.id


def update_room(connection: sa.Connection, room_id: int, **values: object) -> None:
    connection.execute(rooms.update().where(rooms.c.id == room_id).values(values))


def touch_room(connection: sa.Connection, room_id: int) -> None:
    update_room(connection, room_id, revision=rooms.c.revision + 1)


def touch_first_room(connection: sa.Connection) -> None:
    if first := connection.scalar(sa.select(sa.func.min(rooms.c.id))):
        touch_room(connection, first)


def deleted_rooms(connection: sa.Connection) -> Iterable[int]:
    return connection.scalars(sa.select(rooms.c.id).where(rooms.c.name.is_(None))).all()


def purge_step(connection: sa.Connection, room_id: int) -> bool:
    """Delete a few of a deleted room's rows. Return whether there are more."""
    for table in reversed(metadata.sorted_tables):
        if "room_id" in table.c:
            key = table.primary_key.columns
            some = sa.select(*key).where(table.c.room_id == room_id).limit(200)
            if connection.execute(table.delete().where(sa.tuple_(*key).in_(some))).rowcount:
                return True
    connection.execute(rooms.delete().where(rooms.c.id == room_id))
    return False
