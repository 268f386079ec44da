"""What users say about tags: a name, a group, and the surveyed point of a reference tag."""

import json
from collections import defaultdict
from collections.abc import Iterable
from typing import NamedTuple

import sqlalchemy as sa

from uwbtrack.errors import InputError, TooLargeError
from uwbtrack.spatial.references import Reference
from uwbtrack.storage.bulk import execute_many
from uwbtrack.storage.rooms import find_room, touch_room
from uwbtrack.storage.schema import reference_tags, tag_details
from uwbtrack.tracking.records import MAX_TAG_LENGTH, name_fault

MAX_REFERENCES = 100
MAX_DETAILS = 100_000


class Details(NamedTuple):
    name: str | None = None
    group: str | None = None
    reference: tuple[float, float] | None = None


def check_tag(tag: str) -> None:
    if fault := name_fault("the tag", tag, MAX_TAG_LENGTH):
        raise InputError(fault)


def read_details(connection: sa.Connection, room_id: int, tag: str) -> Details:
    check_tag(tag)
    named, fixed = (
        connection.execute(table.select().where(_of(table, room_id, tag))).first()
        for table in (tag_details, reference_tags)
    )
    return Details(
        named.name if named else None, named.group_name if named else None, (fixed.x, fixed.y) if fixed else None
    )


def put_details(connection: sa.Connection, room_name: str, tag: str, details: Details) -> None:
    """A reference that keeps its point keeps its recent error too."""
    room_id = find_room(connection, room_name, lock=True).id
    before = read_details(connection, room_id, tag)
    connection.execute(tag_details.delete().where(_of(tag_details, room_id, tag)))
    if details.name or details.group:
        _insert(
            connection, tag_details, MAX_DETAILS, room_id=room_id, tag=tag, name=details.name, group_name=details.group
        )
    if details.reference != before.reference:
        connection.execute(reference_tags.delete().where(_of(reference_tags, room_id, tag)))
        if place := details.reference:
            _insert(connection, reference_tags, MAX_REFERENCES, room_id=room_id, tag=tag, x=place[0], y=place[1])
        touch_room(connection, room_id)


def read_references(connection: sa.Connection, room_id: int | None = None) -> dict[int, list[Reference]]:
    """Return one room's references, or every room's, by the room's id."""
    query = (
        reference_tags.select()
        if room_id is None
        else reference_tags.select().where(reference_tags.c.room_id == room_id)
    )
    found = defaultdict(list)
    for row in sorted(connection.execute(query), key=lambda row: row.tag):
        found[row.room_id].append(Reference(row.tag, row.x, row.y, json.loads(row.state or "{}")))
    return found


def save_states(connection: sa.Connection, room_id: int, revision: int, references: Iterable[Reference]) -> None:
    """Nothing is saved if the room has changed meanwhile, since its model or the point may be another."""
    execute_many(
        connection,
        "UPDATE reference_tags SET state = ? WHERE room_id = ? AND tag = ? "
        "AND (SELECT revision FROM rooms WHERE id = reference_tags.room_id) = ?",
        [(json.dumps(reference.state), room_id, reference.tag, revision) for reference in references],
    )


def _of(table: sa.Table, room_id: int, tag: str) -> sa.ColumnElement[bool]:
    return sa.and_(table.c.room_id == room_id, table.c.tag == tag)


def _insert(connection: sa.Connection, table: sa.Table, limit: int, **row: object) -> None:
    if connection.execute(sa.select(sa.func.count()).where(table.c.room_id == row["room_id"])).scalar_one() >= limit:
        what = "reference tags" if table is reference_tags else "tags with details"
        raise TooLargeError(f"the room has {limit:,} {what} already, which is the limit. Clear one first.")
    connection.execute(table.insert(), row)
