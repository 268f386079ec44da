"""Which of a room's history is wanted, and the conditions that find its blocks."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import sqlalchemy as sa

from uwbtrack.arrays import Records, take
from uwbtrack.storage import codec, tags
from uwbtrack.storage.bulk import among
from uwbtrack.storage.journal import last_seq
from uwbtrack.storage.packing import TAGS_PER_SHARD, TIME_SPAN
from uwbtrack.storage.rooms import Room
from uwbtrack.storage.streams import ESTIMATES, Stream

EARLIEST, LATEST = -(2**61), 2**61

# This hops through the index from one shard to the next. A room may have had far more tags than it has blocks of.
_SHARDS_IN_USE = (
    "WITH RECURSIVE found(shard) AS (SELECT min(shard) FROM {0} WHERE room_id = :room UNION ALL "
    "SELECT (SELECT min(shard) FROM {0} WHERE room_id = :room AND shard > found.shard) FROM found "
    "WHERE found.shard IS NOT NULL) SELECT shard FROM found WHERE shard IS NOT NULL"
)


@dataclass(frozen=True)
class Extent:
    """A stretch of time, both ends included, and the tags that are wanted. None stands for all of them."""

    start_us: int = EARLIEST
    end_us: int = LATEST
    tag_ids: Sequence[int] | None = None
    stream: Stream = ESTIMATES

    def of_rows(self, table: sa.Table) -> list[sa.ColumnElement[bool]]:
        return [table.c.t_max >= self.start_us, table.c.t_min <= self.end_us]

    def shards(self, connection: sa.Connection, room: Room) -> list[int]:
        """Return the shards that may hold it, those of scattered blocks included."""
        if self.tag_ids is None:
            return list(connection.scalars(sa.text(_SHARDS_IN_USE.format(self.stream.blocks.name)), {"room": room.id}))
        own = {tag_id // TAGS_PER_SHARD for tag_id in self.tag_ids}
        return [*own, *(~shard for shard in own)]

    def unpack(self, block: bytes) -> Records:
        only_tag = self.tag_ids[0] if self.tag_ids and len(self.tag_ids) == 1 else None
        return codec.unpack(block, only_tag, self.stream.fields)

    def select(self, records: Records, after_seq: int, through_seq: int = LATEST) -> Records:
        if self.tag_ids is not None:
            ids = records["tag_id"]
            records = take(records, ids == self.tag_ids[0] if len(self.tag_ids) == 1 else np.isin(ids, self.tag_ids))
        t, seq = records["t_us"], records["seq"]
        wanted = (t >= self.start_us) & (t <= self.end_us) & (seq > after_seq) & (seq <= through_seq)
        return records if wanted.all() else take(records, wanted)


def extent_of(
    connection: sa.Connection,
    room_id: int,
    names: Sequence[str] | None,
    start_us: int = EARLIEST,
    end_us: int = LATEST,
    stream: Stream = ESTIMATES,
) -> Extent:
    ids = None if names is None else list(tags.find_ids(connection, room_id, names).values())
    return Extent(start_us, end_us, ids, stream)


def by_time_index(connection: sa.Connection, room: Room, extent: Extent) -> list[list[sa.ColumnElement[bool]]]:
    """Return the conditions for an extent's scattered blocks, and for its others."""
    blocks = extent.stream.blocks
    shards, own = extent.shards(connection, room), [blocks.c.room_id == room.id, *extent.of_rows(blocks)]
    near = blocks.c.t_min > extent.start_us - TIME_SPAN
    return [
        [*own, among(blocks.c.shard, [shard for shard in shards if shard < 0])],
        [*own, among(blocks.c.shard, [shard for shard in shards if shard >= 0]), near],
    ]


def seq_range(connection: sa.Connection, room: Room, extent: Extent) -> tuple[int, int]:
    """Return a `seq` before all of an extent's, and its last."""
    stream, journal, blocks = extent.stream, extent.stream.journal, extent.stream.blocks
    if (extent.start_us, extent.end_us, extent.tag_ids) == (EARLIEST, LATEST, None):
        return stream.expired_seq(room), last_seq(connection, room, stream)
    bounds = [
        connection.execute(sa.select(sa.func.min(table.c.seq_min), sa.func.max(table.c.seq_max)).where(*where)).one()
        for table, where in (
            *((blocks, where) for where in by_time_index(connection, room, extent)),
            (journal, [journal.c.room_id == room.id, *extent.of_rows(journal)]),
        )
    ]
    found = [seq for pair in bounds for seq in pair if seq is not None]
    return min(found, default=1) - 1, max(found, default=0)
