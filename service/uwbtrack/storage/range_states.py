"""The checkpoint of the tags that send ranges."""

from collections.abc import Collection

import numpy as np
import sqlalchemy as sa

from uwbtrack.arrays import Integers, Records, opaque
from uwbtrack.ranging.state import RANGE_STATE, new_range_states
from uwbtrack.storage.bulk import among, execute_many
from uwbtrack.storage.rooms import Room
from uwbtrack.storage.schema import range_states

_UPSERT = (
    "INSERT INTO range_states (room_id, tag_id, last_seq, state) VALUES (?, ?, ?, ?) "
    "ON CONFLICT (room_id, tag_id) DO UPDATE SET last_seq = excluded.last_seq, state = excluded.state"
)


def load(connection: sa.Connection, room_id: int, tag_ids: Integers) -> Records:
    """Return each tag's stored state, or a new one."""
    states, rows = new_range_states(0, len(tag_ids)), {tag_id: row for row, tag_id in enumerate(tag_ids.tolist())}
    states["tag_id"] = tag_ids
    query = sa.select(range_states.c.tag_id, range_states.c.state).where(*_of_tags(room_id, rows))
    for tag_id, state in connection.execute(query):
        opaque(states)[rows[tag_id]] = opaque(np.frombuffer(state, RANGE_STATE))[0]
    return states


def save(connection: sa.Connection, room_id: int, states: Records) -> None:
    columns = states["tag_id"].tolist(), states["last_seq"].tolist(), opaque(states).tolist()
    execute_many(connection, _UPSERT, [(room_id, *row) for row in zip(*columns, strict=True)])


def delete_expired(connection: sa.Connection, room: Room, tag_ids: Collection[int]) -> set[int]:
    """Delete the states of those of the tags whose every range has expired. Return the tags that still have ranges."""
    own, is_expired = _of_tags(room.id, tag_ids), range_states.c.last_seq <= room.range_expired_seq
    connection.execute(range_states.delete().where(*own, is_expired))
    return set(connection.scalars(sa.select(range_states.c.tag_id).where(*own)))


def _of_tags(room_id: int, tag_ids: Collection[int]) -> list[sa.ColumnElement[bool]]:
    return [range_states.c.room_id == room_id, among(range_states.c.tag_id, tag_ids)]
