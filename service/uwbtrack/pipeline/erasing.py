"""Deletes what is left of erased tags from the store, a short step at a time.

Every step can be repeated, so after a crash the clean-up simply begins again.
"""

from collections import defaultdict
from collections.abc import Callable, Iterator
from contextlib import suppress

import sqlalchemy as sa

from uwbtrack.errors import NotFoundError
from uwbtrack.storage import erasures, schema
from uwbtrack.storage.channel import WriteChannel
from uwbtrack.storage.erasures import NEVER_HEARD, Erasure, Stage
from uwbtrack.storage.extents import EARLIEST
from uwbtrack.storage.packing import TAGS_PER_SHARD
from uwbtrack.storage.rooms import Room, room_by_id, rooms_with_rows
from uwbtrack.storage.streams import STREAMS, Stream
from uwbtrack.storage.wiping import wipe_free_space

_ROWS_AT_ONCE = 5000

# Each step gives False if it had to wait for something.
Steps = Iterator[bool]


class Eraser:
    """`pack` moves some of what a room's checkpoint covers out of its journal, and leaves erased tags behind."""

    def __init__(
        self, channel: WriteChannel, owns: Callable[[Room], bool], pack: Callable[[Room, Stream], bool]
    ) -> None:
        self._channel, self._owns, self._pack = channel, owns, pack
        self._steps: Steps = iter(())

    def step(self) -> bool:
        """Return whether more can be done at once. A step that fails ends its round."""
        if (is_busy := next(self._steps, None)) is None:
            self._steps = self._round()
            is_busy = next(self._steps, False)
        return is_busy

    def _round(self) -> Steps:
        with self._channel.database.read() as connection:
            rooms = rooms_with_rows(connection, schema.erasures)
        for room in filter(self._owns, rooms):
            with suppress(NotFoundError):
                yield from self._clear_tables(room.id)
        if rooms:
            with self._channel.database.read() as connection:
                due = erasures.at_stage(connection, Stage.OUT_OF_TABLES)
            if due:
                yield from wipe_free_space(self._channel)
                with self._channel.transaction() as connection:
                    erasures.advance(connection, due, None)

    def _clear_tables(self, room_id: int) -> Steps:
        with self._channel.database.read() as connection:
            room = room_by_id(connection, room_id)
            due = [
                erasure
                for erasure in erasures.at_stage(connection, Stage.OUT_OF_MEMORY, room_id)
                if erasure.seq <= room.checkpoint_seq and erasure.range_seq <= room.range_checkpoint_seq
            ]
        if not due:
            return
        for stream, seq in zip(STREAMS, (due[-1].seq, due[-1].range_seq), strict=True):
            while self._is_in_journal(room, stream, seq):
                yield self._pack(room, stream)
            yield from self._rewrite_blocks(room, stream, due)
        yield from self._delete_notices(room, due)
        with self._channel.transaction() as connection:
            erasures.advance(connection, due, Stage.OUT_OF_TABLES)
        yield True

    def _is_in_journal(self, room: Room, stream: Stream, seq: int) -> bool:
        rows = sa.exists().where(stream.journal.c.room_id == room.id, stream.journal.c.seq_max <= seq)
        with self._channel.database.read() as connection:
            return bool(connection.scalar(sa.select(rows)))

    def _rewrite_blocks(self, room: Room, stream: Stream, due: list[Erasure]) -> Steps:
        shards = defaultdict(list)
        for tag_id in {erasure.tag_id for erasure in due} - {NEVER_HEARD}:
            for shard in (tag_id // TAGS_PER_SHARD, ~(tag_id // TAGS_PER_SHARD)):
                shards[shard].append(tag_id)
        for shard, tag_ids in shards.items():
            after: tuple[int, int] | None = EARLIEST, 0
            while after:
                with self._channel.database.read() as connection:
                    rewrite = erasures.plan_rewrite(connection, room, stream, shard, tag_ids, after)
                if rewrite.blocks:
                    with self._channel.transaction() as connection:
                        erasures.apply_rewrite(connection, stream, rewrite)
                after = rewrite.after
                yield True

    def _delete_notices(self, room: Room, due: list[Erasure]) -> Steps:
        erased = {erasure.tag: erasure.alert_id for erasure in due}
        for table, last in (schema.events, due[-1].event_id), (schema.alerts, due[-1].alert_id):
            with self._channel.database.read() as connection:
                start = erasures.first_id(connection, table, room.id)
            for first in range(start, last + 1, _ROWS_AT_ONCE):
                with self._channel.transaction() as connection:
                    if table is schema.events:
                        erasures.delete_events(connection, room.id, first, first + _ROWS_AT_ONCE - 1)
                    else:
                        erasures.delete_alerts(connection, room.id, first, first + _ROWS_AT_ONCE - 1, erased)
                yield True
