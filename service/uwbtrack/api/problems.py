"""Errors as responses, and their place in the API description."""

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


def respond(error: Exception, status: int | None = None) -> JSONResponse:
    headers = {"Retry-After": "1"} if isinstance(error, errors.UnavailableError) else None
    # A name that came in as broken UTF-8 cannot go out again as it is.
    detail = str(error).encode(errors="replace").decode()
    return JSONResponse({"detail": detail}, status or status_of(error), headers)


def install_handlers(app: FastAPI) -> None:
    async def ours(_: HTTPConnection, error: Exception) -> JSONResponse:
        return respond(error)

    async def invalid(_: HTTPConnection, error: Exception) -> JSONResponse:
        # FastAPI's own answer echoes the input, which fails on a NaN.
        assert isinstance(error, RequestValidationError | WebSocketRequestValidationError)
        return respond(errors.InputError(describe_faults(error.errors())))

    app.add_exception_handler(errors.UwbtrackError, ours)
    app.add_exception_handler(RequestValidationError, invalid)
    app.add_exception_handler(WebSocketRequestValidationError, invalid)
