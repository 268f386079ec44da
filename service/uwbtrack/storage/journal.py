"""The newest history: one row for each commit, holding its records as they are in memory."""

from collections.abc import Iterable, Iterator

import numpy as np
import sqlalchemy as sa

from uwbtrack.arrays import Records
from uwbtrack.storage.rooms import Room
from uwbtrack.storage.schema import journal
from uwbtrack.tracking.records import RECORD

_INSERT = journal.insert()
_BYTES_AT_ONCE = 1 << 22


def append(connection: sa.Connection, room_id: int, records: Records) -> None:
    seq, t = records["seq"], records["t_us"]
    row = {"seq_min": int(seq[0]), "seq_max": int(seq[-1]), "t_min": int(t.min()), "t_max": int(t.max())}
    row |= {"room_id": room_id, "arrival_max": int(records["arrival_us"][-1])}
    connection.execute(_INSERT, {**row, "data": records.tobytes()})


def last_seq(connection: sa.Connection, room: Room) -> int:
    newest = connection.scalar(sa.select(sa.func.max(journal.c.seq_max)).where(journal.c.room_id == room.id))
    return max(newest or 0, room.checkpoint_seq)


def scan(connection: sa.Connection, room_id: int, *conditions: sa.ColumnElement[bool]) -> Iterator[Records]:
    """Yield the records of the rows that meet the conditions, in order and a few megabytes at a time."""
    query = sa.select(journal.c.data).where(journal.c.room_id == room_id, *conditions).order_by(journal.c.seq_max)
    waiting: list[bytes] = []
    size = 0
    with connection.execute(query) as rows:
        for (data,) in rows:
            waiting.append(data)
            size += len(data)
            if size >= _BYTES_AT_ONCE:
                yield np.frombuffer(b"".join(waiting), RECORD)
                waiting, size = [], 0
    if waiting:
        yield np.frombuffer(b"".join(waiting), RECORD)


def since_checkpoint(connection: sa.Connection, room: Room) -> Iterable[Records]:
    return scan(connection, room.id, journal.c.seq_max > room.checkpoint_seq)
