"""Reads a stretch of `seq` into columns. Only the fields that are asked for are decoded, and nothing is sorted."""

import threading
from collections.abc import Iterator, Sequence
from contextlib import contextmanager

import numpy as np
import sqlalchemy as sa

from uwbtrack.columns import Columns
from uwbtrack.storage import codec
from uwbtrack.storage.bulk import among
from uwbtrack.storage.codec_kernel import scatter
from uwbtrack.storage.extents import EARLIEST, LATEST, Extent
from uwbtrack.storage.journal import scan
from uwbtrack.storage.packing import READINGS_AT_ONCE, SEQ_SPAN
from uwbtrack.storage.rooms import Room
from uwbtrack.tracking.records import RECORD

# A large window holds all that was packed together, so each block is unpacked once. It takes up to 30 MB.
LARGE_WINDOW, SMALL_WINDOW = READINGS_AT_ONCE + 2**13, 2**15
_large_windows = threading.BoundedSemaphore(2)


@contextmanager
def window_size() -> Iterator[int]:
    """Give the size of window that the caller may hold. Only two readers at a time get the large one."""
    is_large = _large_windows.acquire(blocking=False)
    try:
        yield LARGE_WINDOW if is_large else SMALL_WINDOW
    finally:
        if is_large:
            _large_windows.release()


def window_end(connection: sa.Connection, room_id: int, extent: Extent, after: int, size: int) -> int:
    """Return the last `seq` of a window, which is where a block ends if one does."""
    seq = extent.stream.blocks.c.seq_max
    near = extent.stream.blocks.c.room_id == room_id, seq.between(after + size // 8 + 1, after + size)
    return connection.scalar(sa.select(sa.func.max(seq)).where(*near)) or after + size


def read_window(
    connection: sa.Connection, room: Room, extent: Extent, after: int, through: int, fields: Sequence[str] = ()
) -> Columns:
    """Return an extent's records after one `seq` and up to another, in that order, with no names yet.

    They have `seq`, `t_us`, `tag_id` and the `fields`, which are by default all.
    """
    stream, journal, kept = extent.stream, extent.stream.journal, extent.stream.fields
    after = min(through, max(after, stream.expired_seq(room)))
    names = list(dict.fromkeys([*kept.names[:3], *(fields or kept.names)]))
    cells, present = np.empty((len(names), through - after), np.int64), np.zeros(through - after, np.uint8)
    arrays = kept.typed(names, cells)
    recent = journal.c.seq_max > after, journal.c.seq_min <= through, *extent.of_rows(journal)
    for part in scan(connection, room.id, stream, *recent):
        records = extent.select(part, after, through)
        present[places := records["seq"] - after - 1] = 1
        for name, array in arrays.items():
            array[places] = records[name]
    wanted, tag_ids = np.array(list(map(kept.names.index, names))), np.sort(np.array(extent.tag_ids or (), np.int64))
    choice = *kept.shape, wanted, (after, through, extent.start_us, extent.end_us), tag_ids
    for block in _blocks(connection, room, extent, after, through):
        scatter(codec.content_of(block), *choice, cells, present)
    if not present.all():
        arrays = kept.typed(names, cells.take(np.flatnonzero(present), axis=1))
    return Columns(arrays, {})


def warm_kernels() -> None:
    kept, keys = codec.ESTIMATE_FIELDS, np.arange(3)
    codec.unpack(block := codec.pack(np.zeros(1, RECORD)))
    cells, present = np.empty((3, 1), np.int64), np.zeros(1, np.uint8)
    scatter(codec.content_of(block), *kept.shape, keys, (0, 1, EARLIEST, LATEST), keys, cells, present)


def _blocks(connection: sa.Connection, room: Room, extent: Extent, after: int, through: int) -> Sequence[bytes]:
    blocks = extent.stream.blocks
    query = sa.select(blocks.c.data).where(
        blocks.c.room_id == room.id,
        blocks.c.seq_max.between(after + 1, through + SEQ_SPAN),
        blocks.c.seq_min <= through,
        *extent.of_rows(blocks),
    )
    if extent.tag_ids is not None:
        # The sum keeps the planner on the index of `seq`, whose range is the short one.
        query = query.where(among(blocks.c.shard + 0, extent.shards(connection, room)))
    return connection.scalars(query).all()
