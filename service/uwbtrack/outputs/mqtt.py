"""Estimates, events and alerts to the MQTT broker that readings come from."""

import asyncio
import logging
import re
from collections.abc import AsyncIterator, Callable, Sequence
from contextlib import asynccontextmanager, suppress
from typing import TYPE_CHECKING
from urllib.parse import quote

import sqlalchemy as sa

from uwbtrack.errors import UnavailableError
from uwbtrack.formats.output import encode_json
from uwbtrack.formats.splitting import split_to_fit
from uwbtrack.outputs.duty import Duty
from uwbtrack.outputs.outbox import Outbox, Page
from uwbtrack.outputs.size_limit import SizeLimit
from uwbtrack.pipeline.batches import Outcome
from uwbtrack.sources.status import SourceStatus
from uwbtrack.spatial.rules import Alert
from uwbtrack.spatial.zones import Event
from uwbtrack.storage import cursors
from uwbtrack.storage.notices import Cursor, Notice
from uwbtrack.storage.rooms import list_rooms

if TYPE_CHECKING:
    from uwbtrack.sources.mqtt_link import MqttLink

log = logging.getLogger(__name__)

_AT_ONCE = 1000
_ESTIMATE_MESSAGES_UNSENT = 1000
_SAVE_SECONDS = 0.25
_TOO_LARGE = "the broker does not accept the message"


def own_topics(prefix: str | None) -> Callable[[str], bool]:
    """Return a test for the topics that are published to under a prefix."""
    pattern = re.compile(re.escape((prefix or "").rstrip("/")) + "/[^/]+/(estimates|events|alerts)")
    return lambda topic: bool(prefix and pattern.fullmatch(topic))


class MqttOutput:
    """Events and alerts wait in the store until the broker has them. Estimates do not: newer ones replace them."""

    def __init__(self, link: "MqttLink", prefix: str, status: SourceStatus, duty: Callable[[str], Duty]) -> None:
        self._link, self._prefix, self._status = link, prefix.rstrip("/"), status
        self._consumer = f"{link.name} {self._prefix}"
        self._duty = duty(self._consumer)
        self._outbox = Outbox(self._duty.channel.database, self._consumer)
        self._limit = SizeLimit()
        self._connected = asyncio.Event()
        self._awaited: dict[int, asyncio.Future[bool]] = {}
        self._unsent: set[int] = set()
        link.on_state.append(self._state_changed)
        link.on_published.append(self._published)

    def begin(self, connection: sa.Connection) -> None:
        """A broker or a prefix that is new gets what happens from now on."""
        if not cursors.read_cursors(connection, self._consumer):
            cursors.skip_to_end(connection, self._consumer, list_rooms(connection))

    def publish(self, outcome: Outcome) -> None:
        if outcome.events or outcome.alerts:
            self._outbox.wake.set()
        estimates, topic = outcome.estimates, self._topic(outcome.room, "estimates")
        for first in range(0, len(estimates or ()), _AT_ONCE):
            self._send_estimates(topic, list((estimates or [])[first : first + _AT_ONCE]))

    @asynccontextmanager
    async def running(self) -> AsyncIterator[None]:
        following = asyncio.create_task(self._follow())
        try:
            yield
        finally:
            following.cancel()
            with suppress(TimeoutError):
                await asyncio.wait_for(self._save(), 1)
            await asyncio.to_thread(self._duty.close)

    async def _follow(self) -> None:
        """Send for as long as this gateway has both the broker and the duty."""
        while True:
            await self._connected.wait()
            if await asyncio.to_thread(self._duty.confirm):
                sending = asyncio.create_task(self._send_notices())
                try:
                    while (
                        self._connected.is_set() and not sending.done() and await asyncio.to_thread(self._duty.confirm)
                    ):
                        await asyncio.sleep(_SAVE_SECONDS)
                        await self._save()
                    if sending.done():
                        log.error("publishing to MQTT failed, and begins again", exc_info=sending.exception())
                finally:
                    sending.cancel()
                await asyncio.to_thread(self._duty.close)
                self._outbox = Outbox(self._duty.channel.database, self._consumer)
            await asyncio.sleep(_SAVE_SECONDS)

    async def _send_notices(self) -> None:
        while True:
            await self._connected.wait()
            page = await self._outbox.next_page(_AT_ONCE)
            if await self._send_all(page, Event, "events") and await self._send_all(page, Alert, "alerts"):
                self._outbox.pass_page(page)

    async def _send_all(self, page: Page, kind: type[Notice], name: str) -> bool:
        """Return False if the connection ended first."""
        rest = [notice for notice in page.notices if isinstance(notice, kind)]
        while rest:
            if not self._connected.is_set() or not self._duty.is_held:
                return False
            payload, count = self._next_message(rest)
            if self._admits(payload, count):
                number = self._link.publish(self._topic(page.room.name, name), payload, qos=1)
                self._awaited[number] = asyncio.get_running_loop().create_future()
                if not await self._awaited[number]:
                    return False
                self._limit.acknowledged(len(payload))
            self._outbox.pass_notice(page, rest[count - 1])
            del rest[:count]
        return True

    def _next_message(self, notices: list[Notice]) -> tuple[bytes, int]:
        return next(split_to_fit(len(notices), self._limit.largest(), lambda part: encode_json(notices[part])))

    async def _save(self) -> None:
        def write(moves: dict[int, Cursor]) -> None:
            with self._duty.channel.transaction() as connection:
                cursors.save_cursors(connection, self._consumer, moves)

        if moves := self._outbox.take_moves():
            try:
                await asyncio.to_thread(write, moves)
            except UnavailableError:
                self._outbox.return_moves(moves)

    def _topic(self, room: str, name: str) -> str:
        return f"{self._prefix}/{quote(room, safe='')}/{name}"

    def _send_estimates(self, topic: str, estimates: Sequence[object]) -> None:
        for payload, count in split_to_fit(
            len(estimates), self._limit.largest(), lambda part: encode_json(estimates[part])
        ):
            if not self._connected.is_set() or len(self._unsent) > _ESTIMATE_MESSAGES_UNSENT:
                self._status.drop("an estimate could not be published", count)
            elif self._admits(payload, count):
                self._unsent.add(self._link.publish(topic, payload, qos=0))

    def _admits(self, payload: bytes, count: int) -> bool:
        if self._limit.refuses(len(payload)):
            self._status.drop(_TOO_LARGE, count)
            return False
        self._limit.sent(len(payload), count)
        return True

    def _published(self, number: int) -> None:
        self._unsent.discard(number)
        if (answer := self._awaited.pop(number, None)) and not answer.done():
            answer.set_result(True)

    def _state_changed(self, problem: str | None) -> None:
        if not problem:
            self._connected.set()
        elif self._connected.is_set():
            self._connected.clear()
            self._limit.connection_lost()
            for answer in self._awaited.values():
                if not answer.done():
                    answer.set_result(False)
            self._awaited, self._unsent = {}, set()
