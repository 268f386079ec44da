"""A connection to NATS that comes back after any failure."""

import asyncio
import logging
import time
from collections.abc import Awaitable, Callable
from contextlib import suppress

from nats.aio.client import Client
from nats.aio.msg import Msg

log = logging.getLogger(__name__)

Listener = Callable[[Msg], Awaitable[None]]

_CHECK_SECONDS = 0.2


class NatsConnection:
    """nats-py reconnects by itself, but closes for good after most `-ERR` replies. Then a new client takes over."""

    def __init__(self, url: str) -> None:
        self.client = Client()
        self._servers = url.split(",")
        self._listeners: dict[str, Listener] = {}
        self._connected_at = time.monotonic()
        self._complaint = ""

    @property
    def seconds_away(self) -> float:
        return 0 if self.client.is_connected else time.monotonic() - self._connected_at

    def listen(self, subject: str, listener: Listener) -> None:
        """Subscribe every client that `run` will make."""
        self._listeners[subject] = listener

    async def run(self) -> None:
        while True:
            try:
                await self._connect()
                while not self.client.is_closed:
                    if self.client.is_connected:
                        self._note_connected()
                    await asyncio.sleep(_CHECK_SECONDS)
                await self._complain(self.client.last_error or ConnectionError("the connection was closed"))
            except Exception as error:  # nats-py lets out its own errors, the socket's and the parser's.
                await self._complain(error)
            finally:
                with suppress(Exception):
                    await asyncio.wait_for(self.client.close(), 1)
            await asyncio.sleep(1)

    async def _connect(self) -> None:
        self.client = Client()
        await self.client.connect(
            self._servers, error_cb=self._complain, max_reconnect_attempts=-1, reconnect_time_wait=1, ping_interval=5
        )
        for subject, listener in self._listeners.items():
            await self.client.subscribe(subject, cb=listener, pending_bytes_limit=64 << 20)

    def _note_connected(self) -> None:
        if self._complaint and time.monotonic() - self._connected_at > 3 * _CHECK_SECONDS:
            log.info("NATS: connected")
            self._complaint = ""
        self._connected_at = time.monotonic()

    async def _complain(self, error: Exception) -> None:
        if (text := f"NATS: {str(error).removeprefix('nats: ') or type(error).__name__}") != self._complaint:
            log.warning("%s", text)
        self._complaint = text
