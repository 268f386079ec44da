"""Reads a stretch of `seq` into columns. Only the fields that are asked for are decoded, and nothing is sorted."""

import threading
import weakref
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from itertools import pairwise
from queue import Empty, SimpleQueue

import numpy as np
import sqlalchemy as sa

from uwbtrack.arrays import Integers
from uwbtrack.columns import Columns
from uwbtrack.storage import codec
from uwbtrack.storage.bulk import among
from uwbtrack.storage.codec_kernel import BY_SEQ, Choice, place_blocks
from uwbtrack.storage.extents import EARLIEST, LATEST, Extent
from uwbtrack.storage.journal import scan
from uwbtrack.storage.packing import READINGS_AT_ONCE, SEQ_SPAN
from uwbtrack.storage.rooms import Room
from uwbtrack.tracking.records import RECORD

# A large window holds all that was packed together, so each block is unpacked once. It takes up to 30 MB.
LARGE_WINDOW, SMALL_WINDOW = READINGS_AT_ONCE + 2**13, 2**15
# Of compressed blocks. Their contents then stay in the processor's cache until they are decoded.
_BYTES_AT_ONCE = 2**17
_large_windows = threading.BoundedSemaphore(2)

# Its first and last `seq`, its shard and its data.
_Block = tuple[int, int, int, bytes]


@contextmanager
def window_size() -> Iterator[int]:
    """Give the size of window that the caller may hold. Only two readers at a time get the large one."""
    is_large = _large_windows.acquire(blocking=False)
    try:
        yield LARGE_WINDOW if is_large else SMALL_WINDOW
    finally:
        if is_large:
            _large_windows.release()


class Buffers:
    """Uses a window's memory again once nothing refers to it. Fresh memory would cost as much as decoding does."""

    def __init__(self, size: int) -> None:
        self._size, self._free = size, SimpleQueue[Integers]()

    def take(self, fields: int, rows: int) -> Integers:
        try:
            buffer = self._free.get_nowait()
        except Empty:
            buffer = np.empty(fields * self._size, np.int64)
        # Views of an array that was made from a buffer keep that very array alive.
        cells = np.frombuffer(buffer.data, np.int64, fields * rows)
        weakref.finalize(cells, self._free.put, buffer)
        return cells.reshape(fields, rows)


def window_end(connection: sa.Connection, room_id: int, extent: Extent, after: int, size: int) -> int:
    """Return the last `seq` of a window, which is where a block ends if one does."""
    seq = extent.stream.blocks.c.seq_max
    near = extent.stream.blocks.c.room_id == room_id, seq.between(after + size // 8 + 1, after + size)
    return connection.scalar(sa.select(sa.func.max(seq)).where(*near)) or after + size


def read_window(
    connection: sa.Connection,
    room: Room,
    extent: Extent,
    after: int,
    through: int,
    track_fields: Sequence[str] = (),
    buffers: Buffers | None = None,
) -> Columns:
    """Return an extent's records after one `seq` and up to another, in that order, with no names yet.

    With `track_fields` they have only those and the keys, and it is only each tag's own records that are in order.
    """
    stream, journal, kept = extent.stream, extent.stream.journal, extent.stream.fields
    after = min(through, max(after, stream.expired_seq(room)))
    names = list(dict.fromkeys([*kept.names[:3], *(track_fields or kept.names)]))
    shape, present = (len(names), through - after), np.zeros(through - after, np.uint8)
    cells = buffers.take(*shape) if buffers else np.empty(shape, np.int64)
    wanted, tag_ids = np.array(list(map(kept.names.index, names))), np.sort(np.array(extent.tag_ids or (), np.int64))
    choice = Choice(*kept.shape, wanted, (after, through, extent.start_us, extent.end_us), tag_ids)
    blocks, count = _blocks(connection, room, extent, after, through), 0
    by_seq = not track_fields or _interleave(blocks)
    for some in _a_few_at_a_time([block[-1] for block in blocks]):
        count += place_blocks(*codec.contents_of(some), choice, cells, present, BY_SEQ if by_seq else count)
    recent = journal.c.seq_max > after, journal.c.seq_min <= through, *extent.of_rows(journal)
    for part in scan(connection, room.id, stream, *recent):
        records = extent.select(part, after, through)
        places = records["seq"] - after - 1 if by_seq else slice(count, count := count + len(records))
        present[places] = 1
        for name, array in kept.typed(names, cells).items():
            array[places] = records[name]
    if not by_seq:
        cells = cells[:, :count]
    elif not present.all():
        cells = cells.take(np.flatnonzero(present), axis=1)
    return Columns(kept.typed(names, cells), {})


def warm_kernels() -> None:
    kept, keys = codec.ESTIMATE_FIELDS, np.arange(3)
    codec.unpack(block := codec.pack(np.zeros(1, RECORD)))
    cells, present = np.empty((3, 1), np.int64), np.zeros(1, np.uint8)
    place_blocks(
        *codec.contents_of([block]), Choice(*kept.shape, keys, (0, 1, EARLIEST, LATEST), keys), cells, present, 0
    )


def _blocks(connection: sa.Connection, room: Room, extent: Extent, after: int, through: int) -> list[_Block]:
    blocks = extent.stream.blocks
    query = sa.select(blocks.c.seq_min, blocks.c.seq_max, blocks.c.shard, blocks.c.data).where(
        blocks.c.room_id == room.id,
        blocks.c.seq_max.between(after + 1, through + SEQ_SPAN),
        blocks.c.seq_min <= through,
        *extent.of_rows(blocks),
    )
    if extent.tag_ids is not None:
        # The sum keeps the planner on the index of `seq`, whose range is the short one.
        query = query.where(among(blocks.c.shard + 0, extent.shards(connection, room)))
    return sorted(map(tuple, connection.execute(query).all()))


def _a_few_at_a_time(blocks: list[bytes]) -> Iterator[list[bytes]]:
    groups = np.cumsum(list(map(len, blocks))) // _BYTES_AT_ONCE
    starts = np.flatnonzero(np.diff(groups, prepend=-1)).tolist()
    return (blocks[start:end] for start, end in pairwise([*starts, len(blocks)]))


def _interleave(blocks: list[_Block]) -> bool:
    """Whether a tag may have records in two blocks by turns, as after a change of its clock."""
    ends: dict[int, int] = {}
    for first, last, shard, _ in blocks:
        if ends.get(own := max(shard, ~shard), 0) > first:
            return True
        ends[own] = last
    return False
