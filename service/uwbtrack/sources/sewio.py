"""Readings from the websocket of Sewio's RTLS Studio, to which this service is the client."""

import asyncio
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager, suppress
from urllib.parse import SplitResult, urlsplit

from websockets.asyncio.client import connect
from websockets.exceptions import ConnectionClosed, WebSocketException

from uwbtrack.errors import InputError
from uwbtrack.formats.devices import sewio
from uwbtrack.pipeline.intake import Intake
from uwbtrack.sources.addresses import split_room, tls_context
from uwbtrack.sources.pump import Pump
from uwbtrack.sources.status import Sources
from uwbtrack.storage.rooms import DEFAULT_ROOM

_RETRY_SECONDS = 1
_LARGEST_MESSAGE = 16 << 20


class SewioSource:
    def __init__(self, url: str, key: str, ca_file: str | None, intake: Intake, sources: Sources) -> None:
        address, room = _parse_url(url)
        self.rooms = [room]
        self._url, self._key = address.geturl(), key
        self._tls = tls_context(ca_file, "--sewio-ca") if address.scheme == "wss" else None
        self._pump = Pump(intake, room, sources.status(room, f"sewio {address.netloc.rpartition('@')[2]}"))
        self._pump.status.connected, self._pump.status.problem = False, "connecting"

    @asynccontextmanager
    async def running(self) -> AsyncIterator[None]:
        pumping, listening = asyncio.create_task(self._pump.run()), asyncio.create_task(self._stay_connected())
        try:
            yield
        finally:
            listening.cancel()
            await self._pump.drain(1)
            pumping.cancel()

    async def _stay_connected(self) -> None:
        while True:
            try:
                problem = await self._listen()
            except ConnectionClosed:
                problem = "the connection was lost"
            except (OSError, WebSocketException, ValueError) as error:
                problem = f"cannot connect ({str(error)[:150] or 'no answer'}); check --sewio"
            self._pump.status.report(problem)
            await asyncio.sleep(_RETRY_SECONDS)

    async def _listen(self) -> str:
        """Take updates until the connection ends, and return why it did."""
        status, heard = self._pump.status, False
        async with connect(self._url, ssl=self._tls, proxy=None, max_size=_LARGEST_MESSAGE, close_timeout=1) as socket:
            await socket.send(sewio.subscription(self._key))
            # A server that turns the key down must not look healthy between the attempts.
            if "--sewio-key" not in (status.problem or ""):
                status.report(None)
            with suppress(ConnectionClosed):
                while True:
                    payload = await socket.recv(decode=False)
                    if not heard and (refusal := sewio.refusal(payload)):
                        return f"{refusal}; check --sewio-key"
                    heard = True
                    status.report(None)
                    self._pump.offer(sewio.decode_message(payload))
        return "the connection was lost" if heard else "it closed the connection before any update; check --sewio-key"


def _parse_url(text: str) -> tuple[SplitResult, str]:
    with suppress(ValueError):
        url, room = split_room(urlsplit(text if "://" in text else f"ws://{text}"))
        if url.scheme in ("ws", "wss") and url.hostname and url.port != 0:
            return url, room or DEFAULT_ROOM
    raise InputError("--sewio is not a websocket's URL. Write ws://HOST[:PORT][/PATH][?room=ROOM], or wss:// for TLS.")
