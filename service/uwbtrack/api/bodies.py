"""Request bodies, within a limit for each and a limit for all that are in memory together."""

import asyncio
from collections.abc import Iterator
from contextlib import contextmanager

from starlette.requests import ClientDisconnect, Request

from uwbtrack.errors import InputError, OverloadedError, TooLargeError

MAX_BODY = 16 << 20
MAX_DOCUMENT = 4 << 20
_ALL_BODIES = 4 * MAX_BODY
_UPLOAD_SECONDS = 60


class BodyBudget:
    def __init__(self) -> None:
        self.used = 0
        # Decoding takes several times a body's size, so large ones take turns.
        self.large_turn = asyncio.Lock()

    @contextmanager
    def lease(self) -> Iterator["Lease"]:
        lease = Lease(self)
        try:
            yield lease
        finally:
            self.used -= lease.size


class Lease:
    """One request's share of the budget, which grows as its bytes come in."""

    def __init__(self, budget: BodyBudget) -> None:
        self._budget = budget
        self.size = 0

    async def read(self, request: Request, limit: int) -> bytes:
        too_large = f"the body is larger than {limit >> 20} MiB. Send less at a time."
        stated = request.headers.get("content-length", "")
        if stated.isdecimal() and int(stated) > limit:
            raise TooLargeError(too_large)
        if request.headers.get("content-encoding", "identity") != "identity":
            raise InputError("a compressed body is not supported. Send it without Content-Encoding.")
        chunks = []
        try:
            async with asyncio.timeout(_UPLOAD_SECONDS):
                async for chunk in request.stream():
                    chunks.append(chunk)
                    self.size += len(chunk)
                    self._budget.used += len(chunk)
                    if self.size > limit:
                        raise TooLargeError(too_large)
                    if self._budget.used > _ALL_BODIES:
                        raise OverloadedError("too many large requests are arriving at once.")
        except (TimeoutError, ClientDisconnect):
            raise InputError(f"the body did not arrive whole within {_UPLOAD_SECONDS} s.") from None
        return b"".join(chunks)
