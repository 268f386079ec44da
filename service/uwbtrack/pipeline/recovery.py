"""The estimates that were committed after a room's checkpoint, which recovery takes a part at a time."""

from typing import NamedTuple

import numpy as np
import sqlalchemy as sa

from uwbtrack.arrays import Flags, Integers
from uwbtrack.storage import journal, tags
from uwbtrack.storage.rooms import Room
from uwbtrack.tracking.ordering import newest_in_batch
from uwbtrack.tracking.records import Estimates, join_records, take

_RECOVERED_AT_ONCE = 2048


class TailPart(NamedTuple):
    """Estimates of one version of the model, without those of erased tags. `newest` is as for `track_records`."""

    version: int
    last_seq: int
    estimates: Estimates
    newest: Integers
    from_ranges: Flags


class JournalTail:
    def __init__(self, connection: sa.Connection, room: Room) -> None:
        self._room_id, self._records = room.id, join_records(journal.since_checkpoint(connection, room))
        ids, rows = np.unique(self._records["tag_id"], return_inverse=True)
        self._newest = newest_in_batch(rows, self._records, len(ids))
        self._from_ranges = journal.are_from_ranges(connection, room, self._records["seq"])

    def __bool__(self) -> bool:
        return bool(len(self._records))

    def take(self, connection: sa.Connection) -> TailPart:
        versions = self._records["model"][:_RECOVERED_AT_ONCE]
        count = int(np.argmax(versions != versions[0])) or len(versions)
        records, newest, from_ranges = self._records[:count], self._newest[:count], self._from_ranges[:count]
        # A slice with no rows would still keep the whole in memory.
        rest = slice(count, None) if count < len(self._records) else np.zeros(0, np.int64)
        self._records, self._newest, self._from_ranges = (
            self._records[rest],
            self._newest[rest],
            self._from_ranges[rest],
        )
        names, known = tags.find_names(connection, self._room_id, records["tag_id"])
        estimates = Estimates(names, take(records, known))
        return TailPart(int(versions[0]), int(records["seq"][-1]), estimates, newest[known], from_ranges[known])
