"""The framework's own errors and redirects, rewritten to follow the rules of ours."""

from starlette.datastructures import MutableHeaders
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from uwbtrack.api.problems import refusal, stock_detail
from uwbtrack.api.proxies import relative_location


class StockResponses:
    def __init__(self, app: ASGIApp) -> None:
        self._app = app

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        accepted = replaced = False

        async def rewrite(message: Message) -> None:
            nonlocal accepted, replaced
            status = message.get("status", 0)
            if status in (307, 308):
                headers = MutableHeaders(scope=message)
                headers["location"] = relative_location(scope, headers["location"])
            accepted |= message["type"] == "websocket.accept"
            # The router closes a websocket for which it has no route.
            unrouted = message["type"] == "websocket.close" and not accepted
            if unrouted or (status >= 400 and (b"content-type", b"application/json") not in message["headers"]):
                replaced, status = True, status or 404
                await refusal(scope["path"], status, stock_detail(scope, status))(scope, receive, send)
            elif not replaced:
                await send(message)

        await self._app(scope, receive, rewrite)
