"""How the rest of the store leaves out what an erased tag has left behind, until that has been deleted."""

import sqlalchemy as sa

from uwbtrack.storage.rooms import Room
from uwbtrack.storage.schema import erasures


def erased_through(connection: sa.Connection, room: Room, last_id: sa.Column[int]) -> dict[str, int]:
    """Return the last erased id of each tag whose rows may still be there. It may have newer ones since."""
    if not room.erased_tags:
        return {}
    query = sa.select(erasures.c.tag, last_id).where(erasures.c.room_id == room.id, erasures.c.tag != "")
    return dict(connection.execute(query.order_by(erasures.c.number)).all())


def erased_ids(connection: sa.Connection, room: Room) -> list[int]:
    query = sa.select(erasures.c.tag_id).where(erasures.c.room_id == room.id)
    return list(connection.scalars(query)) if room.erased_tags else []


def is_not_erased(table: sa.Table, last_id: sa.Column[int], *tags: sa.Column[str]) -> sa.ColumnElement[bool]:
    own = erasures.c.room_id == table.c.room_id, erasures.c.tag != "", table.c.id <= last_id
    return ~sa.exists().where(*own, erasures.c.tag.in_(tags))
