"""Deletes the tags whose every reading has expired, by going through a room's tags a page at a time."""

from collections.abc import Container

import sqlalchemy as sa

from uwbtrack.storage import range_states, tags
from uwbtrack.storage.rooms import Room

_TAGS_AT_ONCE = 1000


class TagExpiry:
    """It remembers the oldest `seq` among the tags that it kept, and looks again only when that has expired."""

    def __init__(self) -> None:
        self._oldest_seq = 1
        self._after_id: int | None = None

    def is_due(self, room: Room) -> bool:
        return self._after_id is not None or room.expired_seq >= self._oldest_seq

    def step(self, connection: sa.Connection, room: Room, *in_memory: Container[str]) -> bool:
        """Return whether there is more. A tag in memory stays, since it is in a zone or has newer readings."""
        if self._after_id is None:
            self._after_id, self._oldest_seq = -1, room.checkpoint_seq + 1
        page = tags.page_after(connection, room.id, self._after_id, _TAGS_AT_ONCE)
        expired = {
            tag_id
            for tag_id, name, seq in page
            if seq <= room.expired_seq and not any(name in each for each in in_memory)
        }
        if expired and room.range_checkpoint_seq:
            expired -= range_states.delete_expired(connection, room, expired)
        tags.delete(connection, room.id, expired)
        self._oldest_seq = min([self._oldest_seq, *(seq for tag_id, _, seq in page if tag_id not in expired)])
        self._after_id = page[-1][0] if len(page) == _TAGS_AT_ONCE else None
        return self._after_id is not None
