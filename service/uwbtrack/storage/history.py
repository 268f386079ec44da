"""Each tag's latest estimate, and a track in time order. Each looks in both the packed blocks and the journal."""

from collections.abc import Generator, Sequence
from contextlib import closing

import numpy as np
import sqlalchemy as sa

from uwbtrack.arrays import Records, take
from uwbtrack.storage import tags
from uwbtrack.storage.extents import EARLIEST, Extent, by_time_index
from uwbtrack.storage.journal import scan, since_checkpoint
from uwbtrack.storage.rooms import Room
from uwbtrack.storage.streams import ESTIMATES
from uwbtrack.tracking.records import LATE, Estimates, join_records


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


def _parts(connection: sa.Connection, room: Room, extent: Extent) -> Generator[tuple[int, Records]]:
    """Yield an extent's records, each part with a time that neither it nor any later part is before."""
    blocks = ESTIMATES.blocks
    for records in scan(connection, room.id, ESTIMATES, *extent.of_rows(ESTIMATES.journal)):
        yield EARLIEST, extent.select(records, room.expired_seq)
    scattered, compact = by_time_index(connection, room, extent)
    for start, where in (sa.literal(EARLIEST, sa.BigInteger), scattered), (blocks.c.t_min, compact):
        query = sa.select(start, blocks.c.data).where(*where).order_by(blocks.c.t_min)
        with connection.execute(query.execution_options(yield_per=32)) as rows:
            for start_us, data in rows:
                yield start_us, extent.select(extent.unpack(data), room.expired_seq)


def _earliest(parts: list[Records], limit: int) -> Records:
    records = join_records(parts)
    return take(records, np.argsort(records["t_us"], kind="stable")[:limit])
