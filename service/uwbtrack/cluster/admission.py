"""A gateway refuses what a worker could not store, because afterwards it would have been acknowledged."""

import asyncio
from typing import NamedTuple

from uwbtrack.errors import UnavailableError
from uwbtrack.pipeline.batches import Batch
from uwbtrack.storage import tags
from uwbtrack.storage.channel import WriteChannel
from uwbtrack.storage.rooms import DEFAULT_ROOM, Room

_MOST_KNOWN_TAGS = 200_000
_TAGS_AT_ONCE = 1000


class _KnownRoom(NamedTuple):
    id: int
    tags: set[str]
    erased_tags: int = 0


class Admission:
    def __init__(self, channel: WriteChannel, max_tags: int) -> None:
        self._channel, self._max_tags = channel, max_tags
        self._known = {DEFAULT_ROOM: _KnownRoom(0, set())}
        # Unlike the channel's own lock, this one serves in order, so a batch of many new tags lets others through.
        self._turn = asyncio.Lock()

    def forget(self, room: str) -> None:
        self._known.pop(room, None)

    def update(self, rooms: list[Room]) -> None:
        """Take the rooms that exist now. After an erasure, any of a room's tags may have lost its place."""
        before, self._known = self._known, {}
        for room in rooms:
            known = before.get(room.name)
            is_current = known and (known.id, known.erased_tags) == (room.id, room.erased_tags)
            self._known[room.name] = _KnownRoom(
                room.id, known.tags if known and is_current else set(), room.erased_tags
            )

    async def admit(self, batch: Batch) -> tuple[int, set[str]]:
        """Return the room's id, and the tags that it has no space for."""
        names, known = batch.readings.tag.tolist(), self._known.get(batch.room)
        if known and known.tags.issuperset(names):
            return known.id, set()
        new, refused = [name for name in dict.fromkeys(names) if not known or name not in known.tags], set[str]()
        try:
            for first in range(0, max(1, len(new)), _TAGS_AT_ONCE):
                part = new[first : first + _TAGS_AT_ONCE]
                async with self._turn:
                    room_id, no_space = await asyncio.to_thread(self._register, batch.room, part)
                self._remember(batch.room, room_id, set(part) - no_space)
                refused |= no_space
        except UnavailableError:
            if known is None:
                raise
            # The log outlasts an outage of the database, and then the limit is not enforced.
            return known.id, refused
        return room_id, refused

    def _register(self, room: str, names: list[str]) -> tuple[int, set[str]]:
        with self._channel.transaction() as connection:
            return tags.register(connection, room, names, self._max_tags)

    def _remember(self, room: str, room_id: int, names: set[str]) -> None:
        if sum(len(known.tags) for known in self._known.values()) > _MOST_KNOWN_TAGS:
            for known in self._known.values():
                known.tags.clear()
        self._known[room] = self._known_as(room, room_id)
        self._known[room].tags.update(names)

    def _known_as(self, room: str, room_id: int) -> _KnownRoom:
        known = self._known.get(room)
        return known if known and known.id == room_id else _KnownRoom(room_id, set())
