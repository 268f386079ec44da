"""The newest history: one row for each commit, holding its records as they are in memory."""

from collections.abc import Iterable, Iterator

import numpy as np
import sqlalchemy as sa

from uwbtrack.arrays import Flags, Integers, Records
from uwbtrack.storage.rooms import Room
from uwbtrack.storage.streams import ESTIMATES, STREAMS, Stream

_INSERTS = {stream.journal: stream.journal.insert() for stream in STREAMS}
_BYTES_AT_ONCE = 1 << 22


def append(connection: sa.Connection, room_id: int, records: Records, stream: Stream = ESTIMATES, **more: bool) -> None:
    seq, t = records["seq"], records["t_us"]
    row = {"seq_min": int(seq[0]), "seq_max": int(seq[-1]), "t_min": int(t.min()), "t_max": int(t.max())}
    row |= {"room_id": room_id, "arrival_max": int(records["arrival_us"][-1])}
    connection.execute(_INSERTS[stream.journal], {**row, **more, "data": records.tobytes()})


def last_seq(connection: sa.Connection, room: Room, stream: Stream = ESTIMATES) -> int:
    journal = stream.journal
    newest = connection.scalar(sa.select(sa.func.max(journal.c.seq_max)).where(journal.c.room_id == room.id))
    return max(newest or 0, stream.checkpoint_seq(room))


def scan(
    connection: sa.Connection, room_id: int, stream: Stream, *conditions: sa.ColumnElement[bool]
) -> Iterator[Records]:
    """Yield the records of the rows that meet the conditions, in order and a few megabytes at a time."""
    journal = stream.journal
    query = sa.select(journal.c.data).where(journal.c.room_id == room_id, *conditions).order_by(journal.c.seq_max)
    waiting: list[bytes] = []
    size = 0
    with connection.execute(query) as rows:
        for (data,) in rows:
            waiting.append(data)
            size += len(data)
            if size >= _BYTES_AT_ONCE:
                yield np.frombuffer(b"".join(waiting), stream.layout)
                waiting, size = [], 0
    if waiting:
        yield np.frombuffer(b"".join(waiting), stream.layout)


def since_checkpoint(connection: sa.Connection, room: Room, stream: Stream = ESTIMATES) -> Iterable[Records]:
    return scan(connection, room.id, stream, stream.journal.c.seq_max > stream.checkpoint_seq(room))


def are_from_ranges(connection: sa.Connection, room_id: int, seqs: Integers) -> Flags:
    """Mark which of some estimates were made from ranges. They must be in the journal, and in order."""
    if not len(seqs):
        return np.zeros(0, bool)
    journal = ESTIMATES.journal
    query = sa.select(journal.c.seq_max, journal.c.from_ranges).order_by(journal.c.seq_max)
    holding = journal.c.room_id == room_id, journal.c.seq_max >= int(seqs[0]), journal.c.seq_min <= int(seqs[-1])
    rows = connection.execute(query.where(*holding)).all()
    return np.array([bool(flag) for _, flag in rows], bool)[np.searchsorted([end for end, _ in rows], seqs)]
