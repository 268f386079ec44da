"""The times that are stored for some tags in many stretches of time, found with a fixed number of queries."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
import sqlalchemy as sa

from uwbtrack.arrays import Integers
from uwbtrack.storage import codec
from uwbtrack.storage.bulk import among
from uwbtrack.storage.journal import scan
from uwbtrack.storage.packing import TAGS_PER_SHARD, TIME_SPAN
from uwbtrack.storage.rooms import Room
from uwbtrack.storage.streams import Stream

# Going through the index for this long costs about as much as looking it up anew.
_JOINED_WITHIN = TIME_SPAN // 8
_BLOCKS_AT_ONCE = 64
_MATCHES = (
    "room_id = {room:d} AND blocks.shard = wanted.shard AND t_min BETWEEN wanted.earliest AND wanted.until "
    "AND t_max >= wanted.since"
)
# Both forms make the database look each stretch up in the index, whatever its planner would prefer.
_QUERIES = {
    "sqlite": f"SELECT id, blocks.shard, t_min, t_max FROM wanted CROSS JOIN {{table}} AS blocks WHERE {_MATCHES}",
    "postgresql": "SELECT found.* FROM wanted, "
    f"LATERAL (SELECT id, blocks.shard, t_min, t_max FROM {{table}} AS blocks WHERE {_MATCHES} OFFSET 0) AS found",
}


class Stretches(NamedTuple):
    """Stretches of time, with both ends included, each for one tag."""

    tag_ids: Integers
    start_us: Integers
    end_us: Integers


def stored_keys(
    connection: sa.Connection, room: Room, stream: Stream, wanted: Stretches
) -> Iterator[Sequence[Integers]]:
    """Yield times, tag ids and, for ranges, anchor ids. Among them are all that are stored in the stretches."""
    first, last, kept = int(wanted.start_us.min()), int(wanted.end_us.max()), stream.fields
    journal, blocks = stream.journal, stream.blocks
    for records in scan(connection, room.id, stream, journal.c.t_max >= first, journal.c.t_min <= last):
        yield [records[name] for name in kept.whole[1 : kept.keys]]
    ids = _blocks_that_overlap(connection, room, blocks, wanted)
    for at in range(0, len(ids), _BLOCKS_AT_ONCE):
        found = connection.scalars(sa.select(blocks.c.data).where(among(blocks.c.id, ids[at : at + _BLOCKS_AT_ONCE])))
        parts = [np.zeros((kept.keys, 0), np.int64), *(codec.unpack_keys(data, kept) for data in found)]
        seq, *keys = np.concatenate(parts, axis=1)
        yield [key[seq > stream.expired_seq(room)] for key in keys]


def sort_keys(*columns: Integers) -> np.ndarray[tuple[int], np.dtype[np.void]]:
    """Return keys that sort as the rows of these columns do."""
    # With the sign bit flipped and the high byte first, numbers are in the order of their bytes.
    flipped = np.column_stack(columns).astype(np.int64) ^ np.int64(-(2**63))
    return flipped.astype(">i8").view(f"V{8 * len(columns)}")[:, 0]


def _blocks_that_overlap(connection: sa.Connection, room: Room, blocks: sa.Table, wanted: Stretches) -> list[int]:
    order = np.lexsort((wanted.start_us, wanted.tag_ids // TAGS_PER_SHARD))
    shards, start = wanted.tag_ids[order] // TAGS_PER_SHARD, wanted.start_us[order]
    longest = int((wanted.end_us - wanted.start_us).max())
    end, new_shard = wanted.end_us[order], np.diff(shards, prepend=-1) != 0
    lookups = []
    for scattered, begins in (True, new_shard), (False, new_shard | (np.diff(start, prepend=0) > _JOINED_WITHIN)):
        at = np.flatnonzero(begins)
        earliest = np.full(len(at), -(2**62)) if scattered else start[at] - TIME_SPAN
        columns = ~shards[at] if scattered else shards[at], earliest, start[at], np.maximum.reduceat(end, at)
        lookups += np.column_stack(columns).tolist()
    values = ",".join(f"({shard},{earliest},{since},{until})" for shard, earliest, since, until in lookups)
    query = _QUERIES[connection.dialect.name].format(room=room.id, table=blocks.name)
    rows = connection.exec_driver_sql(f"WITH wanted(shard, earliest, since, until) AS (VALUES {values}) {query}").all()
    ids, shard, t_min, t_max = np.array(list(map(tuple, rows)), np.int64).reshape(-1, 4).T
    keys, shard = sort_keys(shards, start), np.maximum(shard, ~shard)
    overlaps = keys.searchsorted(sort_keys(shard, t_min - longest)) < keys.searchsorted(
        sort_keys(shard, t_max), side="right"
    )
    return sorted(set(ids[overlaps].tolist()))
