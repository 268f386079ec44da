"""The erasure of tags.

One short transaction deletes a tag's own rows. Its estimates and ranges then have no name, so no answer holds them,
and `storage.erased` hides its events and alerts. A row of `erasures` stays until all of those have been deleted.
"""

import json
from collections.abc import Sequence
from enum import IntEnum
from typing import Any, NamedTuple

import numpy as np
import sqlalchemy as sa

from uwbtrack.arrays import take
from uwbtrack.errors import NotFoundError, OverloadedError
from uwbtrack.storage import alerts, codec, schema, tag_details, tags
from uwbtrack.storage.bulk import among
from uwbtrack.storage.calibrations import FROM_RANGES, GUIDED
from uwbtrack.storage.erased import is_not_erased
from uwbtrack.storage.journal import last_seq
from uwbtrack.storage.rooms import Room, find_room, update_room
from uwbtrack.storage.schema import erasures, open_alerts
from uwbtrack.storage.streams import RANGES, Stream
from uwbtrack.wall_clock import now_us

MAX_ERASURES = 10_000
NEVER_HEARD = -1

_BLOCKS_AT_ONCE = 8


class Stage(IntEnum):
    BEGUN = 0
    OUT_OF_MEMORY = 1
    OUT_OF_TABLES = 2


class Erasure(NamedTuple):
    """A row of `erasures`. Its `tag` is emptied when no other table has that."""

    room_id: int
    number: int
    tag: str
    tag_id: int
    stage: int
    erased_us: int
    seq: int
    range_seq: int
    event_id: int
    alert_id: int


class Rewrite(NamedTuple):
    """Blocks without the erased tags, by their ids, and where in their shard the next ones begin."""

    blocks: dict[int, dict[str, Any] | None]
    after: tuple[int, int] | None


def erase_tag(connection: sa.Connection, room_name: str, tag: str) -> None:
    tag_details.check_tag(tag)
    room = find_room(connection, room_name, lock="erasing")
    if count(connection, room.id) >= MAX_ERASURES:
        raise OverloadedError(f"{MAX_ERASURES:,} erasures are still being cleaned up. Send this one again later.")
    tag_id = tags.find_ids(connection, room.id, [tag]).get(tag, NEVER_HEARD)
    named = schema.tag_details, schema.reference_tags, schema.presence, open_alerts
    deleted = [connection.execute(t.delete().where(t.c.room_id == room.id, t.c.tag == tag)).rowcount for t in named]
    if tag_id == NEVER_HEARD and not any(deleted):
        raise NotFoundError(f"the room has no tag {tag!r}. GET /tag-details lists them.")
    tags.delete(connection, room.id, [tag_id])
    states = schema.range_states
    connection.execute(states.delete().where(states.c.room_id == room.id, states.c.tag_id == tag_id))
    connection.execute(open_alerts.delete().where(open_alerts.c.room_id == room.id, open_alerts.c.other == tag))
    _remove_occupants(connection, open_alerts, room.id, {tag: room.last_alert_id})
    _discard_walks(connection, room.id, tag)
    ends = last_seq(connection, room), last_seq(connection, room, RANGES), room.last_event_id, room.last_alert_id
    erasure = Erasure(room.id, room.erased_tags + 1, tag, tag_id, Stage.BEGUN, now_us(), *ends)
    connection.execute(erasures.insert(), erasure._asdict())
    counters = {"erased_tags": erasure.number, "details_version": room.details_version + 1}
    update_room(connection, room.id, revision=room.revision + 1, **counters)


def count(connection: sa.Connection, room_id: int) -> int:
    return connection.execute(sa.select(sa.func.count()).where(erasures.c.room_id == room_id)).scalar_one()


def at_stage(connection: sa.Connection, stage: Stage, room_id: int | None = None) -> list[Erasure]:
    query = erasures.select().where(erasures.c.stage == int(stage)).order_by(erasures.c.number)
    rows = connection.execute(query if room_id is None else query.where(erasures.c.room_id == room_id))
    return [Erasure(*row) for row in rows]


def advance(connection: sa.Connection, done: Sequence[Erasure], stage: Stage | None) -> None:
    """Move some erasures to a stage, or with None end them."""
    values = {"stage": int(stage or 0)} | ({"tag": ""} if stage == Stage.OUT_OF_TABLES else {})
    for room_id in {erasure.room_id for erasure in done}:
        numbers = [erasure.number for erasure in done if erasure.room_id == room_id]
        own = erasures.c.room_id == room_id, among(erasures.c.number, numbers)
        connection.execute(erasures.update().where(*own).values(values) if stage else erasures.delete().where(*own))


def first_id(connection: sa.Connection, table: sa.Table, room_id: int) -> int:
    return connection.scalar(sa.select(sa.func.min(table.c.id)).where(table.c.room_id == room_id)) or 1


def delete_events(connection: sa.Connection, room_id: int, first: int, last: int) -> None:
    events = schema.events
    is_erased = ~is_not_erased(events, erasures.c.event_id, events.c.tag)
    connection.execute(events.delete().where(events.c.room_id == room_id, events.c.id.between(first, last), is_erased))


def delete_alerts(connection: sa.Connection, room_id: int, first: int, last: int, erased: dict[str, int]) -> None:
    table = schema.alerts
    some, is_erased = (
        table.c.id.between(first, last),
        ~is_not_erased(table, erasures.c.alert_id, *table.c["tag", "other"]),
    )
    connection.execute(table.delete().where(table.c.room_id == room_id, some, is_erased))
    _remove_occupants(connection, table, room_id, erased, some)


def plan_rewrite(
    connection: sa.Connection, room: Room, stream: Stream, shard: int, tag_ids: Sequence[int], after: tuple[int, int]
) -> Rewrite:
    """A block keeps its bounds, which still hold, so that the order of the blocks stays as it is."""
    blocks, changed = stream.blocks, dict[int, dict[str, Any] | None]()
    query = sa.select(blocks.c.t_min, blocks.c.id, blocks.c.data).where(
        blocks.c.room_id == room.id,
        blocks.c.shard == shard,
        blocks.c.t_min >= after[0],
        sa.tuple_(blocks.c.t_min, blocks.c.id) > after,
    )
    rows = connection.execute(query.order_by(blocks.c.t_min, blocks.c.id).limit(_BLOCKS_AT_ONCE)).all()
    for _, block_id, data in rows:
        if not (kept := ~np.isin(codec.unpack_keys(data, stream.fields)[2], tag_ids)).all():
            records = take(codec.unpack(data, None, stream.fields), kept)
            changed[block_id] = None
            if len(records):
                changed[block_id] = {"data": codec.pack(records, stream.fields), "readings": len(records)}
    return Rewrite(changed, (rows[-1].t_min, rows[-1].id) if len(rows) == _BLOCKS_AT_ONCE else None)


def apply_rewrite(connection: sa.Connection, stream: Stream, rewrite: Rewrite) -> None:
    for block_id, values in rewrite.blocks.items():
        change = stream.blocks.update().values(values) if values else stream.blocks.delete()
        connection.execute(change.where(stream.blocks.c.id == block_id))


def _remove_occupants(
    connection: sa.Connection, table: sa.Table, room_id: int, erased: dict[str, int], *where: sa.ColumnElement[bool]
) -> None:
    own = table.c.room_id == room_id
    query = sa.select(table.c.id, table.c.occupants).where(own, table.c.occupants.is_not(None), *where)
    for alert_id, occupants in connection.execute(query).all():
        kept = alerts.encode_tags([tag for tag in json.loads(occupants) if alert_id > erased.get(tag, 0)])
        if kept != occupants:
            connection.execute(table.update().where(own, table.c.id == alert_id).values(occupants=kept))


def _discard_walks(connection: sa.Connection, room_id: int, tag: str) -> None:
    if GUIDED.state_of(connection, room_id) and GUIDED.read(connection, room_id).walk.tag == tag:
        GUIDED.delete(connection, room_id)
    if FROM_RANGES.state_of(connection, room_id) and tag in (FROM_RANGES.read(connection, room_id).walk.tags or ()):
        FROM_RANGES.delete(connection, room_id)
