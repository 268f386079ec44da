"""Carries a source's readings and ranges to the intake, and holds them while the store is unreachable."""

import asyncio
import time
from collections import deque
from collections.abc import Awaitable, Callable, Iterable
from contextlib import suppress
from functools import partial
from typing import NamedTuple

from uwbtrack.errors import NotFoundError, UnavailableError
from uwbtrack.formats.body import Decoded, to_columns
from uwbtrack.formats.items import Item, RangeSet, Reading, size_of
from uwbtrack.formats.posted_ranges import sets_to_columns
from uwbtrack.pipeline.intake import Intake
from uwbtrack.sources.status import SourceStatus

MAX_WAITING = 200_000
_BATCH = 10_000


class _Message(NamedTuple):
    readings: list[Reading | RangeSet]
    size: int
    on_stored: Callable[[], object] | None


class Stamper:
    """Gives readings with no time that of their coming, once, so that sending them again is a repeat."""

    def __init__(self) -> None:
        self._last = 0.0

    def usable(self, items: Iterable[Item], status: SourceStatus) -> list[Reading | RangeSet]:
        """Return the readings, and count the rest."""
        status.last_message = now = time.time()
        readings = []
        for item in items:
            if isinstance(item, str):
                status.drop(item)
                continue
            if item.t is None:
                item.t = self._last = max(now, self._last + 2e-6)
            readings.append(item)
        return readings


class Pump:
    def __init__(self, intake: Intake, room: str, status: SourceStatus) -> None:
        self.status = status
        self._intake, self._room = intake, room
        self._stamper = Stamper()
        self._queue: deque[_Message] = deque()
        self._waiting = 0
        self._wake, self._idle = asyncio.Event(), asyncio.Event()
        self._idle.set()

    def offer(self, items: Iterable[Item], on_stored: Callable[[], object] | None = None) -> None:
        """Take one message. One that waits for `on_stored` is never dropped: its sender holds back the rest."""
        readings = self._stamper.usable(items, self.status)
        size = sum(map(size_of, readings))
        if not on_stored and self._waiting + size > MAX_WAITING:
            self.status.drop("the store is not keeping up", size)
        elif readings or on_stored:
            self._queue.append(_Message(readings, size, on_stored))
            self._waiting += size
            self._idle.clear()
            self._wake.set()

    async def run(self) -> None:
        while await self._wake.wait():
            self._wake.clear()
            while self._queue:
                messages, size = list[_Message](), 0
                while self._queue and size + self._queue[0].size * bool(size) <= _BATCH:
                    messages.append(self._queue.popleft())
                    size += messages[-1].size
                items = [item for message in messages for item in message.readings]
                if readings := [item for item in items if isinstance(item, Reading)]:
                    await self._store(partial(self._take_readings, to_columns(readings, {})), len(readings))
                if sets := [item for item in items if isinstance(item, RangeSet)]:
                    await self._store(partial(self._take_ranges, sets), size - len(readings))
                self._waiting -= size
                for message in messages:
                    if message.on_stored:
                        message.on_stored()
            self._idle.set()

    async def drain(self, seconds: float) -> None:
        with suppress(TimeoutError):
            await asyncio.wait_for(self._idle.wait(), seconds)

    async def _store(self, take: Callable[[], Awaitable[Iterable[str]]], count: int) -> None:
        while True:
            try:
                return self.status.count(count, await take())
            except NotFoundError:
                return self.status.drop("the room does not exist", count)
            except UnavailableError:
                await asyncio.sleep(0.5)

    async def _take_readings(self, decoded: Decoded) -> Iterable[str]:
        return (await self._intake.take(self._room, decoded)).rejected.values()

    async def _take_ranges(self, sets: list[RangeSet]) -> Iterable[str]:
        if places := {name: place for each in sets for name, place in (each.places or {}).items()}:
            await self._intake.anchors.add_missing(self._room, places)
        return [reason for _, reason in (await self._intake.take_ranges(self._room, sets_to_columns(sets))).rejected]
