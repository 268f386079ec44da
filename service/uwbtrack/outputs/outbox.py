"""What waits in the store for one consumer. A consumer is only a cursor, so a crash loses nothing of it."""

import asyncio
from collections.abc import Callable
from contextlib import suppress
from functools import reduce
from typing import NamedTuple

import sqlalchemy as sa

from uwbtrack.errors import UnavailableError
from uwbtrack.storage import cursors, notices, tag_details
from uwbtrack.storage.database import Database
from uwbtrack.storage.notices import Cursor, DriftNotice, Notice
from uwbtrack.storage.rooms import Room, list_rooms
from uwbtrack.storage.tag_details import Label

_LOOK_SECONDS = 1
# A busy room makes notices with every commit. This lets them gather, so that it costs few queries.
_GATHER_SECONDS = 0.02


class Page(NamedTuple):
    """A room's next notices, with their tags' labels. `end` is the cursor after all of them."""

    room: Room
    notices: list[Notice]
    labels: dict[str, Label]
    end: Cursor


class Outbox:
    """Rooms take turns. Cursors move in memory, and `take_moves` gives what is yet to be stored."""

    def __init__(self, database: Database, consumer: str, covers: Callable[[Room], bool] = lambda _: True) -> None:
        self.consumer, self.wake = consumer, asyncio.Event()
        self._database, self._covers = database, covers
        self._cursors: dict[int, Cursor] | None = None
        self._moves: dict[int, Cursor] = {}
        self._last_room = 0

    async def next_page(self, size: int) -> Page:
        """Wait until a room has something past its cursor."""
        while True:
            self.wake.clear()
            with suppress(UnavailableError):
                if page := await asyncio.to_thread(self._read, size):
                    return page
            await asyncio.sleep(_GATHER_SECONDS)
            with suppress(TimeoutError):
                async with asyncio.timeout(_LOOK_SECONDS):
                    await self.wake.wait()

    def pass_notice(self, page: Page, notice: Notice) -> None:
        assert self._cursors is not None
        self._move(page.room.id, self._cursors[page.room.id].past(notice))

    def pass_page(self, page: Page) -> None:
        self._move(page.room.id, page.end)

    def take_moves(self) -> dict[int, Cursor]:
        moves, self._moves = self._moves, {}
        return moves

    def return_moves(self, moves: dict[int, Cursor]) -> None:
        """Take back moves that could not be stored."""
        self._moves = moves | self._moves

    def _move(self, room_id: int, cursor: Cursor) -> None:
        assert self._cursors is not None
        self._cursors[room_id] = self._moves[room_id] = cursor

    def _read(self, size: int) -> Page | None:
        with self._database.read() as connection:
            if self._cursors is None:
                self._cursors = cursors.read_cursors(connection, self.consumer)
            places = self._cursors
            due = [r for r in list_rooms(connection) if self._covers(r) and places[r.id].distance_to(Cursor.end_of(r))]
            if not due:
                return None
            room = min(due, key=lambda room: (room.id <= self._last_room, room.id))
            self._last_room = room.id
            return _read_page(connection, room, places[room.id], size)


def _read_page(connection: sa.Connection, room: Room, cursor: Cursor, size: int) -> Page:
    found, is_last = notices.after(connection, room, cursor, size)
    tags = {tag for notice in found if not isinstance(notice, DriftNotice) for tag in notice.tags}
    end = Cursor.end_of(room) if is_last else reduce(Cursor.past, found, cursor)
    return Page(room, found, tag_details.read_labels(connection, room.id, tags), end)
