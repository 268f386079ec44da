"""Readings in. This is the hot path, so it uses no dependencies and no pydantic."""

from anyio import to_thread
from fastapi import APIRouter, Request, Response
from pydantic import BaseModel, Field
from starlette.types import ASGIApp, Receive, Scope, Send

from uwbtrack.api.access import READINGS_PATH
from uwbtrack.api.bodies import MAX_BODY
from uwbtrack.api.problems import documented, respond
from uwbtrack.api.schemas import Reading, json_response
from uwbtrack.api.state import bodies_of, service_of
from uwbtrack.errors import InputError, TooLargeError, UwbtrackError
from uwbtrack.formats.body import decode_body
from uwbtrack.formats.items import MAX_BATCH
from uwbtrack.runtime.service import Service

router = APIRouter(tags=["readings"])

_LARGE_BODY = 256 << 10
_REPEATS = {
    "description": "How many of the accepted readings were already stored. A cluster's gateway does not know.",
    "schema": {"type": "integer"},
}
_READING = Reading.model_json_schema()
_REQUEST = {
    "parameters": [
        {"name": "room", "in": "path", "required": True, "schema": {"type": "string"}, "example": "default"}
    ],
    "requestBody": {
        "required": True,
        "content": {
            "application/json": {
                "schema": {"anyOf": [_READING, {"type": "array", "items": _READING, "maxItems": MAX_BATCH}]}
            },
            "application/x-ndjson": {
                "schema": {"type": "string"},
            },
            "text/csv": {"schema": {"type": "string"}, "example": "tag,t,x,y\na,1766200000.108,4.06,1.89\n"},
        },
    },
}


class Rejection(BaseModel):
    index: int = Field(description="The reading's place in the request, from 0.")
    reason: str


class Receipt(BaseModel):
    accepted: int
    rejected: list[Rejection]


@router.post(
    "/v1/rooms/{room}/readings",
    response_model=Receipt,
    response_description="The accepted readings are on disk.",
    responses={
        200: {"headers": {"Uwbtrack-Repeats": _REPEATS}},
        **documented(400, 413, 429),
        422: {"model": Receipt, "description": "Every reading was rejected."},
    },
    openapi_extra=_REQUEST,
)
async def post_readings(request: Request) -> Response:
    """One bad reading never costs the others. A tag and time that are already stored change nothing, so
    sending again is always safe."""
    return await _take(service_of(request), request.path_params["room"], request)


class Shortcut:
    """Answers the route above without FastAPI's routing, which costs more than a lone reading does."""

    def __init__(self, app: ASGIApp, service: Service) -> None:
        self._app, self._service = app, service

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope.get("method") != "POST" or not (match := READINGS_PATH.fullmatch(scope["path"])):
            return await self._app(scope, receive, send)
        try:
            response = await _take(self._service, match[1], Request(scope, receive))
        except UwbtrackError as error:
            response = respond(error)
        return await response(scope, receive, send)


async def _take(service: Service, room: str, request: Request) -> Response:
    media_type = dict(request.scope["headers"]).get(b"content-type", b"").decode("latin-1").lower()
    with bodies_of(request).lease() as lease:
        try:
            content = await lease.read(request, MAX_BODY)
            if len(content) < _LARGE_BODY:
                decoded = decode_body(content, media_type)
            else:
                async with bodies_of(request).large_turn:
                    decoded = await to_thread.run_sync(decode_body, content, media_type)
        except InputError as error:
            return respond(error, 413 if isinstance(error, TooLargeError) else 400)
        rejected, repeats = await service.intake.take(room, decoded)
    accepted = len(decoded.readings) + len(decoded.rejected) - len(rejected)
    service.sources.heard(room, "http", accepted + len(rejected), rejected.values())
    reasons = [{"index": index, "reason": rejected[index]} for index in sorted(rejected)]
    response = json_response({"accepted": accepted, "rejected": reasons}, 200 if accepted or not rejected else 422)
    if repeats is not None:
        response.raw_headers.append((b"uwbtrack-repeats", b"%d" % repeats))
    return response
