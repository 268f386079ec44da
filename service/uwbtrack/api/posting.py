"""Readings and ranges in. This is the hot path, so it uses no dependencies and no pydantic."""

from collections.abc import Callable
from typing import Any, TypeVar

from anyio import to_thread
from fastapi import Request, Response
from pydantic import BaseModel, Field
from starlette.types import ASGIApp, Receive, Scope, Send

from uwbtrack.api.access import POSTING_PATH
from uwbtrack.api.bodies import MAX_BODY
from uwbtrack.api.problems import documented, respond
from uwbtrack.api.schemas import json_response
from uwbtrack.api.state import bodies_of
from uwbtrack.errors import InputError, TooLargeError, UwbtrackError
from uwbtrack.formats.body import decode_body
from uwbtrack.formats.items import MAX_BATCH
from uwbtrack.formats.posted_ranges import NeedsAnchorsError, decode_ranges
from uwbtrack.runtime.service import Service

Result = TypeVar("Result")

_LARGE_BODY = 256 << 10
_REPEATS = {
    "description": "How many of the accepted readings were already stored. A cluster's gateway does not know.",
    "schema": {"type": "integer"},
}


class Rejection(BaseModel):
    index: int = Field(description="The reading's place in the request, from 0.")
    reason: str


class Receipt(BaseModel):
    accepted: int
    rejected: list[Rejection]


RECEIPT: dict[str, Any] = {
    "response_model": Receipt,
    "response_description": "The accepted readings are on disk.",
    "responses": {
        200: {"headers": {"Uwbtrack-Repeats": _REPEATS}},
        **documented(400, 413, 429),
        422: {"model": Receipt, "description": "Every reading was rejected."},
    },
}


def described_body(record: type[BaseModel], table: str) -> dict[str, Any]:
    one = record.model_json_schema()
    content = {
        "application/json": {"schema": {"anyOf": [one, {"type": "array", "items": one, "maxItems": MAX_BATCH}]}},
        "application/x-ndjson": {"schema": {"type": "string"}},
        "text/csv": {"schema": {"type": "string"}, "example": table},
    }
    room = {"name": "room", "in": "path", "required": True, "schema": {"type": "string"}, "example": "default"}
    return {"parameters": [room], "requestBody": {"required": True, "content": content}}


class Shortcut:
    """Answers the two routes without FastAPI's routing, which costs more than a lone reading does."""

    def __init__(self, app: ASGIApp, service: Service) -> None:
        self._app, self._service = app, service

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope.get("method") != "POST" or not (match := POSTING_PATH.fullmatch(scope["path"])):
            return await self._app(scope, receive, send)
        try:
            take = take_readings if match[2] == "readings" else take_ranges
            response = await take(self._service, match[1], Request(scope, receive))
        except UwbtrackError as error:
            response = respond(error)
        return await response(scope, receive, send)


async def take_readings(service: Service, room: str, request: Request) -> Response:
    with bodies_of(request).lease() as lease:
        try:
            decoded = await _decoded(request, await lease.read(request, MAX_BODY), decode_body)
        except InputError as error:
            return _refusal(error)
        rejected, repeats = await service.intake.take(room, decoded)
    accepted = len(decoded.readings) + len(decoded.rejected) - len(rejected)
    return _receipt(service, room, accepted, list(rejected.items()), repeats)


async def take_ranges(service: Service, room: str, request: Request) -> Response:
    with bodies_of(request).lease() as lease:
        try:
            content = await lease.read(request, MAX_BODY)
            try:
                decoded = await _decoded(request, content, decode_ranges)
            except NeedsAnchorsError:
                names = sorted(await service.intake.anchors.names(room))
                decoded = await _decoded(request, content, lambda body, kind: decode_ranges(body, kind, names))
        except InputError as error:
            return _refusal(error)
        return _receipt(service, room, *await service.intake.take_ranges(room, decoded))


async def _decoded(request: Request, content: bytes, decode: Callable[[bytes, str], Result]) -> Result:
    media_type = dict(request.scope["headers"]).get(b"content-type", b"").decode("latin-1").lower()
    if len(content) < _LARGE_BODY:
        return decode(content, media_type)
    async with bodies_of(request).large_turn:
        return await to_thread.run_sync(decode, content, media_type)


def _refusal(error: InputError) -> Response:
    return respond(error, 413 if isinstance(error, TooLargeError) else 400)


def _receipt(
    service: Service, room: str, accepted: int, rejected: list[tuple[int, str]], repeats: int | None
) -> Response:
    service.sources.heard(room, "http", accepted + len(rejected), (reason for _, reason in rejected))
    reasons = [{"index": index, "reason": reason} for index, reason in sorted(rejected)]
    response = json_response({"accepted": accepted, "rejected": reasons}, 200 if accepted or not rejected else 422)
    if repeats is not None:
        response.raw_headers.append((b"uwbtrack-repeats", b"%d" % repeats))
    return response
