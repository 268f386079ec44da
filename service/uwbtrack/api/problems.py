"""Errors as responses, and their place in the API description."""

import re
from http import HTTPStatus
from typing import Any

from fastapi import FastAPI
from fastapi.exceptions import RequestValidationError, WebSocketRequestValidationError
from pydantic import BaseModel, Field
from starlette.exceptions import HTTPException
from starlette.requests import HTTPConnection
from starlette.responses import JSONResponse
from starlette.types import Scope

from uwbtrack import errors
from uwbtrack.api.bodies import MAX_DOCUMENT
from uwbtrack.wording import describe_faults

FOREIGN_ORIGIN = (
    "pages from that origin may not use this service. Start it with --allow-origin. "
    "If this is its own page behind a proxy, let the proxy send X-Forwarded-Host, with the port."
)

_WEBSOCKET = re.compile(r"/v1/rooms/[^/]+/live|/v2/ws/socket")
_STATUSES = {
    errors.TooLargeError: 413,
    errors.InputError: 422,
    errors.NotFoundError: 404,
    errors.ConflictError: 409,
    errors.OverloadedError: 429,
    errors.UnavailableError: 503,
}
_MEANINGS = {
    400: "The body cannot be parsed.",
    401: "A valid token is needed.",
    403: "The token's scope, the page's origin or the Host header does not allow this.",
    404: "The room, or what was asked of it, does not exist.",
    409: "The present state forbids this.",
    413: "A stated limit was passed.",
    422: "A parameter or the body is not valid.",
    429: "The service is overloaded. Try again after `Retry-After` seconds.",
    503: "The store is not available. Try again after `Retry-After` seconds.",
}


class Problem(BaseModel):
    detail: str = Field(description="The cause and, where there is one, the remedy.")


def documented(*statuses: int) -> dict[int | str, dict[str, Any]]:
    return {status: {"model": Problem, "description": _MEANINGS[status]} for status in statuses}


def status_of(error: Exception) -> int:
    return next(status for kind, status in _STATUSES.items() if isinstance(error, kind))


def refusal(path: str, status: int, detail: str, headers: dict[str, str] | None = None) -> JSONResponse:
    # A name that came in as broken UTF-8 cannot go out again as it is.
    detail = detail.encode(errors="replace").decode()
    if not path.startswith("/v2/"):
        return JSONResponse({"detail": detail}, status, headers)
    status = 400 if status == 422 else status
    omlox = {"type": HTTPStatus(status).phrase.lower(), "code": status, "message": detail}
    return JSONResponse({"detail": detail} | omlox, status, headers)


def stock_detail(scope: Scope, status: int) -> str:
    """Give a cause and a remedy for an error that the framework raises."""
    path, method = scope["path"][:200], scope.get("method")
    if status == 404 and method == "GET" and _WEBSOCKET.fullmatch(path):
        return f"{path} is a websocket. Connect with ws://, and let a proxy pass the Upgrade and Connection headers on."
    if status == 400 and method == "OPTIONS":
        return FOREIGN_ORIGIN
    return {
        400: "the request cannot be parsed. Send a body as JSON in UTF-8.",
        404: f"there is nothing at {path}. The page /docs lists the routes.",
        405: f"{path} does not take {method}. The page /docs lists each route's methods.",
        413: f"the body is larger than {MAX_DOCUMENT >> 20} MiB. Send less at a time.",
        500: "the service failed on this request. Its log says why.",
    }.get(status, f"{HTTPStatus(status).phrase.lower()}. Check the request's headers.")


def respond(error: Exception, status: int | None = None, path: str = "") -> JSONResponse:
    headers = {"Retry-After": "1"} if isinstance(error, errors.UnavailableError) else None
    return refusal(path, status or status_of(error), str(error), headers)


def install_handlers(app: FastAPI) -> None:
    async def ours(connection: HTTPConnection, error: Exception) -> JSONResponse:
        return respond(error, path=connection.scope["path"])

    async def stock(connection: HTTPConnection, error: Exception) -> JSONResponse:
        status, headers = (error.status_code, error.headers) if isinstance(error, HTTPException) else (500, None)
        return refusal(connection.scope["path"], status, stock_detail(connection.scope, status), dict(headers or {}))

    async def invalid(connection: HTTPConnection, error: Exception) -> JSONResponse:
        # FastAPI's own answer echoes the input, which fails on a NaN.
        assert isinstance(error, RequestValidationError | WebSocketRequestValidationError)
        detail = describe_faults(error.errors())
        if isinstance(getattr(error, "body", None), bytes):
            detail = "the body was not sent as JSON. Add the header `Content-Type: application/json`."
        return respond(errors.InputError(detail), path=connection.scope["path"])

    app.add_exception_handler(errors.UwbtrackError, ours)
    app.add_exception_handler(HTTPException, stock)
    app.add_exception_handler(Exception, stock)
    app.add_exception_handler(RequestValidationError, invalid)
    app.add_exception_handler(WebSocketRequestValidationError, invalid)
