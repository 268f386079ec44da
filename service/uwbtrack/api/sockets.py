"""What every websocket needs: a client that stops reading, leaves or loses its token must end its task."""

import asyncio
import time
from collections.abc import Awaitable, Callable, Coroutine
from contextlib import suppress
from typing import Any

from starlette.websockets import WebSocket, WebSocketDisconnect

from uwbtrack.api.problems import status_of
from uwbtrack.errors import UwbtrackError

STALL_SECONDS = 30


class Peer:
    """An accepted websocket. `allowed` is asked every second whether it may go on."""

    def __init__(self, socket: WebSocket, allowed: Callable[[], bool]) -> None:
        self._socket = socket
        self._allowed = allowed
        self._sending_since: float | None = None

    async def send(self, text: str) -> None:
        # The watchdog times this, which is far cheaper than a timer for every message.
        self._sending_since = self._sending_since or time.monotonic()
        await self._socket.send({"type": "websocket.send", "text": text})
        self._sending_since = None

    async def serve(
        self, work: Coroutine[Any, Any, None], on_text: Callable[[str], Awaitable[None]] | None = None
    ) -> None:
        """Run `work` until it ends or the client does. An error of ours closes with 4000 plus its HTTP status."""
        tasks = [asyncio.create_task(job) for job in (work, self._listen(on_text), self._watch())]
        try:
            done, _ = await asyncio.wait(tasks, return_when=asyncio.FIRST_COMPLETED)
        finally:
            for task in tasks:
                task.cancel()
        endings = [task.exception() or task.result() for task in done]
        for ending in endings:
            if isinstance(ending, UwbtrackError):
                await self._close(4000 + status_of(ending), str(ending))
            elif isinstance(ending, tuple):
                await self._close(*ending)
            elif isinstance(ending, BaseException) and not isinstance(ending, WebSocketDisconnect | RuntimeError):
                raise ending

    async def _listen(self, on_text: Callable[[str], Awaitable[None]] | None) -> None:
        while (message := await self._socket.receive())["type"] != "websocket.disconnect":
            if on_text:
                await on_text(message.get("text") or "")

    async def _watch(self) -> tuple[int, str]:
        while self._allowed():
            if self._sending_since and time.monotonic() - self._sending_since > STALL_SECONDS:
                return 4408, f"the client read nothing for {STALL_SECONDS} s"
            await asyncio.sleep(1)
        return 4401, "the token is no longer valid"

    async def _close(self, code: int, reason: str) -> None:
        with suppress(TimeoutError, WebSocketDisconnect, RuntimeError):
            async with asyncio.timeout(1):
                await self._socket.close(code, reason.encode()[:120].decode(errors="ignore"))
