"""Errors as responses, and their place in the API description."""

from http import HTTPStatus
from typing import Any

from fastapi import FastAPI
from fastapi.exceptions import RequestValidationError, WebSocketRequestValidationError
from pydantic import BaseModel, Field
from starlette.requests import HTTPConnection
from starlette.responses import JSONResponse

from uwbtrack import errors
from uwbtrack.tracking.model import describe_faults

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
    return JSONResponse({"type": HTTPStatus(status).phrase.lower(), "code": status, "message": detail}, status, headers)


def respond(error: Exception, status: int | None = None, path: str = "") -> JSONResponse:
    headers = {"Retry-After": "1"} if isinstance(error, errors.UnavailableError) else None
    return refusal(path, status or status_of(error), str(error), headers)


def install_handlers(app: FastAPI) -> None:
    async def ours(connection: HTTPConnection, error: Exception) -> JSONResponse:
        return respond(error, path=connection.scope["path"])

    async def invalid(_: HTTPConnection, error: Exception) -> JSONResponse:
        # FastAPI's own answer echoes the input, which fails on a NaN.
        assert isinstance(error, RequestValidationError | WebSocketRequestValidationError)
        return respond(errors.InputError(describe_faults(error.errors())))

    app.add_exception_handler(errors.UwbtrackError, ours)
    app.add_exception_handler(RequestValidationError, invalid)
    app.add_exception_handler(WebSocketRequestValidationError, invalid)
