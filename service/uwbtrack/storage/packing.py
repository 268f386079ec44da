"""Moves history from the journal into blocks, each of a few tags and a bounded stretch of time and `seq`.

Those bounds make every query an index range: a block that holds a time began at most `TIME_SPAN` before
it, and one that holds a `seq` ends at most `SEQ_SPAN` after it.

A sparse log would make a tiny block for every few readings. Those share a *scattered* block instead, which has no
bound in time, and is kept apart under the bitwise complement of its shard.
"""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import sqlalchemy as sa

from uwbtrack.arrays import Integers, Records, take
from uwbtrack.storage import codec
from uwbtrack.storage.bulk import among
from uwbtrack.storage.erased import erased_ids
from uwbtrack.storage.journal import scan
from uwbtrack.storage.rooms import Room
from uwbtrack.storage.streams import Stream
from uwbtrack.tracking.records import join_records

TAGS_PER_SHARD = 32
TIME_SPAN = 2**32
SEQ_SPAN = 2**22

FULL_BLOCK = 1024
LARGEST_BLOCK = 8192
READINGS_AT_ONCE = 2**18
JOURNAL_ROWS = 500
_SPARSE_READINGS, _MOST_SPARSE_ERAS = 512, 2


class Repack(NamedTuple):
    """Blocks that replace the journal up to a `seq`, and the small blocks that they absorbed."""

    stream: Stream
    room_id: int
    through_seq: int
    absorbed: list[int]
    blocks: list[dict[str, Any]]


def plan_repack(
    connection: sa.Connection, room: Room, stream: Stream, overdue_us: int, top_up_after_us: int
) -> Repack | None:
    """Pack what the checkpoint covers, if there is enough of it or some arrived before `overdue_us`.

    A small block takes more readings if it began after `top_up_after_us`. Erased tags are left out.
    """
    journal, blocks = stream.journal, stream.blocks
    covered = sa.select(journal.c.seq_min, journal.c.seq_max, journal.c.arrival_max).where(
        journal.c.room_id == room.id, journal.c.seq_max <= stream.checkpoint_seq(room)
    )
    rows = connection.execute(covered.order_by(journal.c.seq_max).limit(20 * JOURNAL_ROWS)).all()
    if not rows:
        return None
    first = rows[0].seq_min
    enough = min(READINGS_AT_ONCE, FULL_BLOCK * (room.tag_count // TAGS_PER_SHARD + 1))
    if rows[-1].seq_max - first < enough and len(rows) < JOURNAL_ROWS and rows[0].arrival_max > overdue_us:
        return None
    through = max(row.seq_max for row in rows if row.seq_min - first < READINGS_AT_ONCE)
    records = join_records(scan(connection, room.id, stream, journal.c.seq_max <= through), stream.layout)
    erased = erased_ids(connection, room)
    records = take(records, ~np.isin(records["tag_id"], erased)) if erased else records
    small = _small_blocks(connection, room, blocks, through, top_up_after_us)
    repack = Repack(stream, room.id, through, [], [])
    for key, group in _groups(records) if len(records) else ():
        arrivals = int(group["arrival_us"].min()), int(group["arrival_us"].max())
        if block := small.get(key):
            repack.absorbed.append(block.id)
            data = connection.execute(sa.select(blocks.c.data).where(blocks.c.id == block.id)).scalar_one()
            older = codec.unpack(data, None, stream.fields)
            group = join_records([take(older, ~np.isin(older["tag_id"], erased)), group], stream.layout)
            arrivals = block.arrival_min, arrivals[1]
        for part in np.array_split(group, -(-len(group) // LARGEST_BLOCK)):
            repack.blocks.append(_block(stream, room.id, key[0], part, *arrivals))
    return repack


def apply_repack(connection: sa.Connection, repack: Repack) -> None:
    journal, blocks = repack.stream.journal, repack.stream.blocks
    packed = journal.delete().where(journal.c.room_id == repack.room_id, journal.c.seq_max <= repack.through_seq)
    if connection.execute(packed).rowcount and repack.blocks:
        connection.execute(blocks.delete().where(among(blocks.c.id, repack.absorbed)))
        connection.execute(blocks.insert(), repack.blocks)


def _small_blocks(
    connection: sa.Connection, room: Room, blocks: sa.Table, through: int, after_us: int
) -> dict[tuple[int, int], Any]:
    query = sa.select(blocks.c.id, blocks.c.shard, blocks.c.t_min, blocks.c.arrival_min).where(
        blocks.c.room_id == room.id,
        # A block that spanned more would be unpacked again for each window of an export.
        blocks.c.seq_max > through - READINGS_AT_ONCE,
        blocks.c.seq_min > through - READINGS_AT_ONCE,
        blocks.c.shard >= 0,
        blocks.c.readings < FULL_BLOCK // 2,
        blocks.c.arrival_min > after_us,
    )
    return {(block.shard, block.t_min // TIME_SPAN): block for block in connection.execute(query)}


def _groups(records: Records) -> Iterator[tuple[tuple[int, int], Records]]:
    """Yield the records of each shard and era. An era is a stretch of `TIME_SPAN`."""
    shards, eras = records["tag_id"].astype(np.int64) // TAGS_PER_SHARD, records["t_us"] // TIME_SPAN
    order, starts = _sorted_into_groups(shards, eras)
    sizes, shard_numbers = np.diff(starts, append=len(order)), np.unique(shards[order[starts]], return_inverse=True)[1]
    sparse = sizes < _SPARSE_READINGS
    if (scattered := sparse & (np.bincount(shard_numbers, sparse)[shard_numbers] > _MOST_SPARSE_ERAS)).any():
        rows = order[np.repeat(scattered, sizes)]
        shards[rows], eras[rows] = ~shards[rows], 0
        order, starts = _sorted_into_groups(shards, eras)
    for rows in np.split(order, starts[1:]):
        yield (int(shards[rows[0]]), int(eras[rows[0]])), take(records, rows)


def _sorted_into_groups(shards: Integers, eras: Integers) -> tuple[Integers, Integers]:
    order = np.lexsort((eras, shards))
    return order, np.flatnonzero(np.append(True, (np.diff(shards[order]) != 0) | (np.diff(eras[order]) != 0)))


def _block(
    stream: Stream, room_id: int, shard: int, records: Records, arrival_min: int, arrival_max: int
) -> dict[str, Any]:
    seq, t = records["seq"], records["t_us"]
    return {
        "room_id": room_id,
        "shard": shard,
        "readings": len(records),
        "seq_min": int(seq.min()),
        "seq_max": int(seq.max()),
        "t_min": int(t.min()),
        "t_max": int(t.max()),
        "arrival_min": arrival_min,
        "arrival_max": arrival_max,
        "data": codec.pack(take(records, np.argsort(records["tag_id"], kind="stable")), stream.fields),
    }
