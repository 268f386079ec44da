"""Carries a source's readings to the intake, and holds them while the store is away."""

import asyncio
import time
from collections import deque
from collections.abc import Callable, Iterable
from contextlib import suppress
from typing import NamedTuple

from uwbtrack.errors import NotFoundError, UnavailableError
from uwbtrack.formats.body import to_columns
from uwbtrack.formats.items import Item, Reading
from uwbtrack.pipeline.intake import Intake
from uwbtrack.sources.status import SourceStatus

MAX_WAITING = 200_000
_BATCH = 10_000


class _Message(NamedTuple):
    readings: list[Reading]
    on_stored: Callable[[], object] | None


class Stamper:
    """Gives readings with no time that of their coming, once, so that sending them again is a repeat."""

    def __init__(self) -> None:
        self._last = 0.0

    def usable(self, items: Iterable[Item], status: SourceStatus) -> list[Reading]:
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
        if not on_stored and self._waiting + len(readings) > MAX_WAITING:
            self.status.drop("the store is not keeping up", len(readings))
        elif readings or on_stored:
            self._queue.append(_Message(readings, on_stored))
            self._waiting += len(readings)
            self._idle.clear()
            self._wake.set()

    async def run(self) -> None:
        while await self._wake.wait():
            self._wake.clear()
            while self._queue:
                messages, readings = [], list[Reading]()
                while self._queue and len(readings) + len(self._queue[0].readings) * bool(readings) <= _BATCH:
                    messages.append(self._queue.popleft())
                    readings += messages[-1].readings
                if readings:
                    await self._store(readings)
                self._waiting -= len(readings)
                for message in messages:
                    if message.on_stored:
                        message.on_stored()
            self._idle.set()

    async def drain(self, seconds: float) -> None:
        with suppress(TimeoutError):
            await asyncio.wait_for(self._idle.wait(), seconds)

    async def _store(self, readings: list[Reading]) -> None:
        decoded = to_columns(readings, {})
        while True:
            try:
                taken = await self._intake.take(self._room, decoded)
                return self.status.count(len(readings), taken.rejected.values())
            except NotFoundError:
                return self.status.drop("the room does not exist", len(readings))
            except UnavailableError:
                await asyncio.sleep(0.5)
