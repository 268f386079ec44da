"""Readings in. This is the hot path, so it uses no dependencies and no pydantic."""

from anyio import to_thread
from fastapi import APIRouter, Request, Response
from pydantic import BaseModel, Field

from uwbtrack.api.bodies import MAX_BODY
from uwbtrack.api.problems import documented, respond
from uwbtrack.api.schemas import Reading, json_response
from uwbtrack.api.service import service_of
from uwbtrack.errors import InputError, TooLargeError
from uwbtrack.formats.body import MAX_BATCH, decode_body

router = APIRouter(tags=["readings"])

_LARGE_BODY = 256 << 10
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
                "example": '{"tag": "a", "x": 4.06, "y": 1.89}\n',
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
        **documented(400, 413, 429),
        422: {"model": Receipt, "description": "Every reading was rejected."},
    },
    openapi_extra=_REQUEST,
)
async def post_readings(request: Request) -> Response:
    """One bad reading never costs the others. A tag and time that are already stored change nothing, so
    sending again is always safe."""
    service = service_of(request)
    media_type = request.headers.get("content-type", "").lower()
    with service.bodies.lease() as lease:
        try:
            content = await lease.read(request, MAX_BODY)
            if len(content) < _LARGE_BODY:
                decoded = decode_body(content, media_type)
            else:
                async with service.bodies.large_turn:
                    decoded = await to_thread.run_sync(decode_body, content, media_type)
        except InputError as error:
            return respond(error, 413 if isinstance(error, TooLargeError) else 400)
        rejected = await service.intake.take(request.path_params["room"], decoded)
    accepted = len(decoded.readings) + len(decoded.rejected) - len(rejected)
    reasons = [{"index": index, "reason": rejected[index]} for index in sorted(rejected)]
    return json_response({"accepted": accepted, "rejected": reasons}, 200 if accepted or not rejected else 422)
