"""Questions about stored estimates and ranges. Each looks in both the packed blocks and the journal."""

from collections.abc import Callable, Generator, Iterator, Sequence
from contextlib import closing
from dataclasses import dataclass, replace
from typing import TypeVar

import numpy as np
import sqlalchemy as sa

from uwbtrack.arrays import Records
from uwbtrack.ranging.records import Ranges, StoredRanges
from uwbtrack.storage import anchors, codec, tags
from uwbtrack.storage.bulk import among
from uwbtrack.storage.database import Database
from uwbtrack.storage.journal import last_seq, scan, since_checkpoint
from uwbtrack.storage.packing import SEQ_SPAN, TAGS_PER_SHARD, TIME_SPAN
from uwbtrack.storage.rooms import Room, room_by_id
from uwbtrack.storage.streams import ESTIMATES, RANGES, Stream
from uwbtrack.tracking.records import LATE, Estimates, join_records, take

EARLIEST, LATEST = -(2**61), 2**61
WINDOW = 2**16

Part = TypeVar("Part", Estimates, StoredRanges)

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
        return codec.unpack(block, only_tag, self.stream.columns)

    def select(self, records: Records, after_seq: int, through_seq: int = LATEST) -> Records:
        if self.tag_ids is not None:
            ids = records["tag_id"]
            records = take(records, ids == self.tag_ids[0] if len(self.tag_ids) == 1 else np.isin(ids, self.tag_ids))
        t, seq = records["t_us"], records["seq"]
        return take(records, (t >= self.start_us) & (t <= self.end_us) & (seq > after_seq) & (seq <= through_seq))


def extent_of(
    connection: sa.Connection, room_id: int, names: Sequence[str] | None, start_us: int = EARLIEST, end_us: int = LATEST
) -> Extent:
    return Extent(start_us, end_us, None if names is None else list(tags.find_ids(connection, room_id, names).values()))


def latest(connection: sa.Connection, room: Room, names: Sequence[str] | None = None) -> Estimates:
    """Return each tag's live estimate, by name. It is the checkpoint's, unless the journal has a newer one."""
    found, records = tags.load_latest(connection, room.id, names)
    order = np.argsort(records["tag_id"])
    ids, records = records["tag_id"][order], take(records, order)
    for newer in since_checkpoint(connection, room) if found else ():
        rows = np.searchsorted(ids, newer["tag_id"]).clip(max=len(ids) - 1)
        live = np.flatnonzero((newer["status"] != LATE) & (ids[rows] == newer["tag_id"]))
        newest = np.full(len(ids), -1)
        np.maximum.at(newest, rows[live], live)
        records[newest >= 0] = newer[newest[newest >= 0]]
    estimates = Estimates(np.array(found, dtype=object)[order], records)[records["seq"] > room.expired_seq]
    return estimates[np.argsort(estimates.tag)]


def last_heard(connection: sa.Connection, room: Room) -> dict[str, int]:
    """Return when each tag's last estimate arrived."""
    heard = tags.heard_after(connection, room.id, -1, None)
    for newer in since_checkpoint(connection, room) if heard.names else ():
        rows = np.searchsorted(heard.ids, newer["tag_id"]).clip(max=len(heard.ids) - 1)
        own = heard.ids[rows] == newer["tag_id"]
        np.maximum.at(heard.arrival_us, rows[own], newer["arrival_us"][own])
    return dict(zip(heard.names, heard.arrival_us.tolist(), strict=True))


def by_time(connection: sa.Connection, room: Room, extent: Extent, limit: int) -> Records:
    """Return the first records of an extent in time order, unpacking no more blocks than that takes."""
    found: list[Records] = []
    with closing(_parts(connection, room, extent)) as parts:
        for start_us, records in parts:
            if sum(map(len, found)) >= limit:
                found = [_earliest(found, limit)]
                if found[0]["t_us"][-1] < start_us:
                    break
            if len(records):
                found.append(records)
    return _earliest(found, limit)


def by_seq(connection: sa.Connection, room: Room, extent: Extent, after_seq: int, through_seq: int) -> Estimates:
    """Return an extent's estimates within a range of `seq`, in that order."""
    return named(connection, room, _by_seq(connection, room, extent, after_seq, through_seq))


def _by_seq(connection: sa.Connection, room: Room, extent: Extent, after_seq: int, through_seq: int) -> Records:
    stream, journal, blocks = extent.stream, extent.stream.journal, extent.stream.blocks
    after_seq = max(after_seq, stream.expired_seq(room))
    recent = journal.c.seq_max > after_seq, journal.c.seq_min <= through_seq, *extent.of_rows(journal)
    found = [extent.select(part, after_seq, through_seq) for part in scan(connection, room.id, stream, *recent)]
    query = sa.select(blocks.c.data).where(
        blocks.c.room_id == room.id,
        blocks.c.seq_max.between(after_seq + 1, through_seq + SEQ_SPAN),
        blocks.c.seq_min <= through_seq,
        *extent.of_rows(blocks),
    )
    if extent.tag_ids is not None:
        # The sum keeps the planner on the index of `seq`, whose range is the short one.
        query = query.where(among(blocks.c.shard + 0, extent.shards(connection, room)))
    found += [extent.select(extent.unpack(data), after_seq, through_seq) for data in connection.scalars(query)]
    records = join_records(found, stream.layout)
    return take(records, np.argsort(records["seq"]))


def walk(database: Database, room_id: int, extent: Extent) -> Iterator[Estimates]:
    """Yield all that an extent holds now, in `seq` order. No snapshot is held while the caller works."""
    return _walk(database, room_id, extent, named, 0)


def walk_ranges(database: Database, room_id: int, extent: Extent, after_seq: int = 0) -> Iterator[StoredRanges]:
    def with_names(connection: sa.Connection, room: Room, records: Records) -> StoredRanges:
        tag, known = tags.find_names(connection, room.id, records["tag_id"])
        records, anchor = take(records, known), anchors.anchor_names(connection, room.id)
        return StoredRanges(
            records["seq"], Ranges(tag, records["t_us"], anchor[records["anchor_id"]], records["range"])
        )

    return _walk(database, room_id, replace(extent, stream=RANGES), with_names, after_seq)


def _walk(
    database: Database, room_id: int, extent: Extent, name: Callable[[sa.Connection, Room, Records], Part], after: int
) -> Iterator[Part]:
    with database.read() as connection:
        first, last = _seq_range(connection, room_by_id(connection, room_id), extent)
    for start in range(max(first, after), last, WINDOW):
        with database.read() as connection:
            room = room_by_id(connection, room_id)
            records = _by_seq(connection, room, extent, start, min(last, start + WINDOW))
            part = name(connection, room, records)
        if len(part):
            yield part


def named(connection: sa.Connection, room: Room, records: Records) -> Estimates:
    """Give records their tags' names, and leave out those of erased tags."""
    names, known = tags.find_names(connection, room.id, records["tag_id"])
    return Estimates(names, take(records, known))


def _parts(connection: sa.Connection, room: Room, extent: Extent) -> Generator[tuple[int, Records]]:
    """Yield an extent's records, each part with a time that neither it nor any later part is before."""
    blocks = ESTIMATES.blocks
    for records in scan(connection, room.id, ESTIMATES, *extent.of_rows(ESTIMATES.journal)):
        yield EARLIEST, extent.select(records, room.expired_seq)
    scattered, compact = _by_time_index(connection, room, extent)
    for start, where in (sa.literal(EARLIEST, sa.BigInteger), scattered), (blocks.c.t_min, compact):
        query = sa.select(start, blocks.c.data).where(*where).order_by(blocks.c.t_min)
        with connection.execute(query.execution_options(yield_per=32)) as rows:
            for start_us, data in rows:
                yield start_us, extent.select(extent.unpack(data), room.expired_seq)


def _by_time_index(connection: sa.Connection, room: Room, extent: Extent) -> list[list[sa.ColumnElement[bool]]]:
    """Return the conditions for an extent's scattered blocks, and for its others."""
    blocks = extent.stream.blocks
    shards, own = extent.shards(connection, room), [blocks.c.room_id == room.id, *extent.of_rows(blocks)]
    near = blocks.c.t_min > extent.start_us - TIME_SPAN
    return [
        [*own, among(blocks.c.shard, [shard for shard in shards if shard < 0])],
        [*own, among(blocks.c.shard, [shard for shard in shards if shard >= 0]), near],
    ]


def _seq_range(connection: sa.Connection, room: Room, extent: Extent) -> tuple[int, int]:
    """Return a `seq` before all of an extent's, and its last."""
    stream, journal, blocks = extent.stream, extent.stream.journal, extent.stream.blocks
    if (extent.start_us, extent.end_us, extent.tag_ids) == (EARLIEST, LATEST, None):
        return stream.expired_seq(room), last_seq(connection, room, stream)
    bounds = [
        connection.execute(sa.select(sa.func.min(table.c.seq_min), sa.func.max(table.c.seq_max)).where(*where)).one()
        for table, where in (
            *((blocks, where) for where in _by_time_index(connection, room, extent)),
            (journal, [journal.c.room_id == room.id, *extent.of_rows(journal)]),
        )
    ]
    found = [seq for pair in bounds for seq in pair if seq is not None]
    return min(found, default=1) - 1, max(found, default=0)


def _earliest(parts: list[Records], limit: int) -> Records:
    records = join_records(parts)
    return take(records, np.argsort(records["t_us"], kind="stable")[:limit])
