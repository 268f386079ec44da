"""Deletes history by arrival time, a little at a time.

`seq` rises with arrival, so everything up to a deleted block's last `seq` has expired too. Readers hide all
of that at once, though some of it shares a block with newer readings for a little longer.
"""

from itertools import takewhile

import sqlalchemy as sa

from uwbtrack.storage.rooms import Room, update_room
from uwbtrack.storage.schema import blocks

_BLOCKS_AT_ONCE = 64


def expired_blocks(connection: sa.Connection, room: Room, cutoff_us: int) -> dict[int, int]:
    """Return the last `seq` of the oldest few blocks, by their ids, if they arrived before the cutoff."""
    oldest = sa.select(blocks.c.id, blocks.c.seq_max, blocks.c.arrival_max).where(blocks.c.room_id == room.id)
    rows = connection.execute(oldest.order_by(blocks.c.seq_max).limit(_BLOCKS_AT_ONCE)).all()
    return {block.id: block.seq_max for block in takewhile(lambda block: block.arrival_max < cutoff_us, rows)}


def delete_expired(connection: sa.Connection, room: Room, expired: dict[int, int]) -> None:
    connection.execute(blocks.delete().where(blocks.c.id.in_(expired)))
    update_room(connection, room.id, expired_seq=max(room.expired_seq, *expired.values()))
