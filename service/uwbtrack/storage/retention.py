"""Deletes history by arrival time, a little at a time.

`seq` rises with arrival, so everything up to a deleted block's last `seq` has expired too. Readers hide all
of that at once, though some of it shares a block with newer readings for a little longer.
"""

from itertools import takewhile

import sqlalchemy as sa

from uwbtrack.storage import notices
from uwbtrack.storage.rooms import Room, list_rooms, update_room
from uwbtrack.storage.schema import rooms
from uwbtrack.storage.streams import ESTIMATES, Stream

_BLOCKS_AT_ONCE = 64


def rooms_with_expired(connection: sa.Connection, stream: Stream, cutoff_us: int) -> list[Room]:
    """Return the rooms whose oldest block, event or alert is due, in one query however many rooms there are."""
    blocks = stream.blocks
    arrival = sa.select(blocks.c.arrival_max).where(blocks.c.room_id == rooms.c.id).order_by(blocks.c.seq_max)
    is_due = arrival.limit(1).scalar_subquery() < cutoff_us
    for table in notices.TABLES if stream is ESTIMATES else ():
        first_seq = sa.select(table.c.seq).where(table.c.room_id == rooms.c.id).order_by(table.c.id)
        is_due |= first_seq.limit(1).scalar_subquery() <= rooms.c.expired_seq
    return list_rooms(connection, rooms.c[stream.checkpoint] > 0, is_due)


def expired_blocks(connection: sa.Connection, room: Room, stream: Stream, cutoff_us: int) -> dict[int, int]:
    """Return the last `seq` of the oldest few blocks, by their ids, if they arrived before the cutoff."""
    blocks = stream.blocks
    oldest = sa.select(blocks.c.id, blocks.c.seq_max, blocks.c.arrival_max).where(blocks.c.room_id == room.id)
    rows = connection.execute(oldest.order_by(blocks.c.seq_max).limit(_BLOCKS_AT_ONCE)).all()
    return {block.id: block.seq_max for block in takewhile(lambda block: block.arrival_max < cutoff_us, rows)}


def delete_expired(connection: sa.Connection, room: Room, stream: Stream, expired: dict[int, int]) -> None:
    connection.execute(stream.blocks.delete().where(stream.blocks.c.id.in_(expired)))
    update_room(connection, room.id, **{stream.expired: max(stream.expired_seq(room), *expired.values())})
