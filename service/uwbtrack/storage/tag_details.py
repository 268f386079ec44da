"""What users say about tags: a name, a group, and the surveyed point of a reference tag."""

import json
from collections import defaultdict
from collections.abc import Collection, Iterable, Mapping
from typing import NamedTuple

import sqlalchemy as sa

from uwbtrack.errors import InputError, TooLargeError
from uwbtrack.spatial.references import Reference
from uwbtrack.storage.bulk import execute_many
from uwbtrack.storage.rooms import check_name, find_room, touch_room, update_room
from uwbtrack.storage.schema import reference_tags, tag_details
from uwbtrack.tracking.records import MAX_TAG_LENGTH, name_fault

MAX_REFERENCES = 100
MAX_DETAILS = 100_000
MAX_GROUPS = 200
_MOST_LOOKED_UP = 5000


class Label(NamedTuple):
    name: str | None = None
    group: str | None = None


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
    put_labels(connection, room_name, {tag: {"name": details.name, "group": details.group}})
    if details.reference != before.reference:
        connection.execute(reference_tags.delete().where(_of(reference_tags, room_id, tag)))
        if place := details.reference:
            connection.execute(reference_tags.insert(), {"room_id": room_id, "tag": tag, "x": place[0], "y": place[1]})
            count = sa.select(sa.func.count()).where(reference_tags.c.room_id == room_id)
            _check_count(connection, count, MAX_REFERENCES, "reference tags")
        touch_room(connection, room_id)


def read_labels(connection: sa.Connection, room_id: int, tags: Collection[str] | None = None) -> dict[str, Label]:
    """Return the name and the group of those tags that have either. Asked for many, it gives the whole room's."""
    query = sa.select(*tag_details.c["tag", "name", "group_name"]).where(tag_details.c.room_id == room_id)
    if tags is not None and len(tags) <= _MOST_LOOKED_UP:
        query = query.where(tag_details.c.tag.in_(tags))
    return {tag: Label(name, group) for tag, name, group in connection.execute(query)}


def put_labels(connection: sa.Connection, room_name: str, changes: Mapping[str, Mapping[str, str | None]]) -> None:
    """Set some tags' `name` and `group`. One that is not given stays as it is."""
    room = find_room(connection, room_name, lock=True)
    own, old = tag_details.c.room_id == room.id, defaultdict(Label, read_labels(connection, room.id, changes))
    new = {tag: label for tag, change in changes.items() if (label := old[tag]._replace(**change)) != old[tag]}
    if not new:
        return
    execute_many(connection, "DELETE FROM tag_details WHERE room_id = ? AND tag = ?", [(room.id, tag) for tag in new])
    rows = [(room.id, tag, *label) for tag, label in new.items() if any(label)]
    execute_many(connection, "INSERT INTO tag_details (room_id, tag, name, group_name) VALUES (?, ?, ?, ?)", rows)
    _check_count(connection, sa.select(sa.func.count()).where(own), MAX_DETAILS, "tags with a name or a group")
    update_room(connection, room.id, details_version=room.details_version + 1)
    if any(label.group != old[tag].group for tag, label in new.items()):
        groups = sa.select(sa.func.count(tag_details.c.group_name.distinct())).where(own)
        _check_count(connection, groups, MAX_GROUPS, "groups")
        touch_room(connection, room.id)


def list_groups(connection: sa.Connection, room_id: int) -> set[str]:
    query = sa.select(tag_details.c.group_name).where(tag_details.c.room_id == room_id).distinct()
    return set(filter(None, connection.scalars(query)))


def within_group(
    connection: sa.Connection, room_id: int, tags: list[str] | None, group: str | None
) -> list[str] | None:
    """Narrow a choice of tags, in which None stands for all, to those of a group."""
    if not group:
        return tags
    check_name("the group", group)
    members = {tag for tag, _ in members_after(connection, room_id, [group], "", MAX_DETAILS)}
    return sorted(members.intersection(tags or members))


def members_after(
    connection: sa.Connection, room_id: int, groups: Collection[str], tag: str, limit: int
) -> list[tuple[str, str]]:
    """Return the next tags that are in some groups, each with its group."""
    query = sa.select(tag_details.c.tag, tag_details.c.group_name).where(
        tag_details.c.room_id == room_id, tag_details.c.tag > tag, tag_details.c.group_name.in_(groups)
    )
    return [tuple(row) for row in connection.execute(query.order_by(tag_details.c.tag).limit(limit))] if groups else []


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


def _check_count(connection: sa.Connection, counted: sa.Select[int], limit: int, what: str) -> None:
    if connection.execute(counted).scalar_one() > limit:
        raise TooLargeError(f"a room may have {limit:,} {what} at most. Clear some first.")
