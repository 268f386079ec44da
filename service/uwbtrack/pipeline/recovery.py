"""The estimates or ranges that were committed after a room's checkpoint, which recovery takes a part at a time."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import sqlalchemy as sa

from uwbtrack.arrays import Integers, Names, Records, take
from uwbtrack.ranging.ordering import end_of_moment
from uwbtrack.storage import journal, tags
from uwbtrack.storage.rooms import Room
from uwbtrack.storage.streams import Stream
from uwbtrack.tracking.ordering import newest_in_batch
from uwbtrack.tracking.records import join_records

_RECOVERED_AT_ONCE = 2048


class TailPart(NamedTuple):
    """Records of the same `versions`, without those of erased tags. `newest` is as for `track_records`."""

    versions: tuple[int, ...]
    last_seq: int
    names: Names
    records: Records
    newest: Integers


class JournalTail:
    """`version_fields` are the fields of a record that say what it was tracked with."""

    def __init__(self, connection: sa.Connection, room: Room, stream: Stream, version_fields: Sequence[str]) -> None:
        self._room_id, self._version_fields = room.id, list(version_fields)
        self._records = join_records(journal.since_checkpoint(connection, room, stream), stream.layout)
        ids, rows = np.unique(self._records["tag_id"], return_inverse=True)
        self._newest = newest_in_batch(rows, self._records, len(ids)) if len(ids) else rows

    def __bool__(self) -> bool:
        return bool(len(self._records))

    def take(self, connection: sa.Connection) -> TailPart:
        versions = self._records[self._version_fields][:_RECOVERED_AT_ONCE]
        count = int(np.argmax(versions != versions[0]))
        count = count or end_of_moment(self._records["tag_id"], self._records["t_us"], len(versions))
        records, newest = self._records[:count], self._newest[:count]
        # A slice with no rows would still keep the whole in memory.
        rest = slice(count, None) if count < len(self._records) else np.zeros(0, np.int64)
        self._records, self._newest = self._records[rest], self._newest[rest]
        names, known = tags.find_names(connection, self._room_id, records["tag_id"])
        return TailPart(versions[0].item(), int(records["seq"][-1]), names, take(records, known), newest[known])
