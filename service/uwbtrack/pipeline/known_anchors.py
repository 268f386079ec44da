"""The names of each room's anchors, so that a range to any other can be rejected before it is acknowledged."""

import asyncio
import time
from collections.abc import Mapping, Set
from typing import NamedTuple

from uwbtrack.errors import InputError, UnavailableError
from uwbtrack.ranging.anchors import Anchors
from uwbtrack.storage import anchors
from uwbtrack.storage.channel import WriteChannel
from uwbtrack.storage.rooms import find_room

_FRESH_SECONDS = 1.0


class _Known(NamedTuple):
    names: Set[str]
    version: tuple[int, int]
    read_at: float


class KnownAnchors:
    """Another process may change a room's anchors. An added one is seen at once, and a removed one within a second."""

    def __init__(self, channel: WriteChannel) -> None:
        self._channel = channel
        self._rooms: dict[str, _Known] = {}

    def forget(self, room: str) -> None:
        self._rooms.pop(room, None)

    async def names(self, room: str, wanted: Set[str] | None = None) -> Set[str]:
        """Look in the store, unless all that is `wanted` was there a moment ago."""
        known = self._rooms.get(room)
        if known and wanted is not None and wanted <= known.names and time.monotonic() - known.read_at < _FRESH_SECONDS:
            return known.names
        try:
            self._rooms[room] = known = await asyncio.to_thread(self._read, room, known)
        except UnavailableError:
            # A cluster's log outlasts an outage of the database. What might be wrongly rejected must wait, though.
            if known is None or not (wanted or set()) <= known.names:
                raise
            self._rooms[room] = known._replace(read_at=time.monotonic())
        return known.names

    async def add_missing(self, room: str, places: Mapping[str, tuple[float, float, float]]) -> None:
        """Add the anchors that a kit has placed itself. If they cannot be added, their ranges are rejected."""

        def add() -> None:
            with self._channel.transaction() as connection:
                anchors.merge_anchors(connection, room, Anchors.of(places).anchors, None, replace=False)

        if not places.keys() <= await self.names(room, places.keys()):
            try:
                await asyncio.to_thread(add)
            except InputError:
                return

    def _read(self, room: str, known: _Known | None) -> _Known:
        with self._channel.database.read() as connection:
            found = find_room(connection, room)
            version = found.id, found.anchors_version
            if known and known.version == version:
                return known._replace(read_at=time.monotonic())
            return _Known(frozenset(anchors.read_anchors(connection, *version).names), version, time.monotonic())
