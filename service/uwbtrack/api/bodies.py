"""Request bodies, within a limit for each and a limit for all that are in memory together."""

import asyncio
from typing import Self

from starlette.requests import Request

from uwbtrack.errors import InputError, OverloadedError, TooLargeError

MAX_BODY = 16 << 20
MAX_DOCUMENT = 4 << 20
_ALL_BODIES = 4 * MAX_BODY
# Large bodies leave space for those of a usual size, so that a backlog does not shut live readings out.
_USUAL_BODY = 1 << 20
_SMALL_BODY = 4096
_UPLOAD_SECONDS = 60


class BodyBudget:
    def __init__(self) -> None:
        self.used = 0
        # Decoding takes several times a body's size, so large ones take turns.
        self.large_turn = asyncio.Lock()

    def lease(self) -> "Lease":
        return Lease(self)


class Lease:
    """One request's share of the budget, which grows as its bytes come in."""

    def __init__(self, budget: BodyBudget) -> None:
        self._budget = budget
        self.size = 0

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._budget.used -= self.size

    async def read(self, request: Request, limit: int) -> bytes:
        headers = dict(request.scope["headers"])
        stated = int(length) if (length := headers.get(b"content-length", b"")).isdigit() else None
        self._check(stated or 0, limit)
        if headers.get(b"content-encoding", b"identity") != b"identity":
            raise InputError("a compressed body is not supported. Send it without Content-Encoding.")
        # A small body holds next to nothing of the budget, so it is spared the cost of a timer.
        if stated is not None and stated < _SMALL_BODY:
            return await self._receive(request, limit)
        try:
            async with asyncio.timeout(_UPLOAD_SECONDS):
                return await self._receive(request, limit)
        except TimeoutError:
            raise InputError(
                f"the body did not arrive whole within {_UPLOAD_SECONDS} s. Send less at a time."
            ) from None

    async def _receive(self, request: Request, limit: int) -> bytes:
        chunks = []
        while (message := await request.receive())["type"] == "http.request":
            chunks.append(chunk := message.get("body", b""))
            self.size += len(chunk)
            self._budget.used += len(chunk)
            self._check(self.size, limit)
            reserve = _ALL_BODIES // 2 if self.size < _USUAL_BODY else 0
            if self._budget.used > _ALL_BODIES + reserve and self.size >= _SMALL_BODY:
                raise OverloadedError("too many large requests are arriving at once. Send this one again later.")
            if not message.get("more_body"):
                return b"".join(chunks)
        raise InputError("the connection closed before the body was whole.")

    @staticmethod
    def _check(size: int, limit: int) -> None:
        if size > limit:
            raise TooLargeError(f"the body is larger than {limit >> 20} MiB. Send less at a time.")
