"""The checks before every route: the Host header, the page's origin, and the token's scope."""

import re
import socket
from functools import lru_cache
from ipaddress import ip_address
from urllib.parse import urlsplit

from starlette.responses import JSONResponse
from starlette.types import ASGIApp, Receive, Scope, Send

from uwbtrack.api.problems import FOREIGN_ORIGIN, refusal
from uwbtrack.api.proxies import names_own_origin
from uwbtrack.runtime.keyring import Keyring
from uwbtrack.runtime.settings import Settings

SUBPROTOCOL = "uwbtrack"
OMLOX_SOCKET = "/v2/ws/socket"
POSTING_PATH = re.compile(r"/v1/rooms/([^/]+)/(readings|ranges)")

_PUBLIC = re.compile(r"/(healthz|readyz|openapi\.json|docs|v2/ws/socket|v1/access|static/.*|)")
_INGEST = re.compile(r"/v1/rooms/[^/]+/(readings|ranges|sources)|/v2/providers/(locations|.+/location)")
_ADMIN_ONLY = re.compile(r"/v1/(tokens|webhooks).*|/v1/rooms/[^/]+/(range-)?calibration(/.*)?", re.DOTALL)
_CHALLENGE = {"WWW-Authenticate": "Bearer"}


def needed_scope(method: str, path: str) -> str | None:
    """Whatever is not known to be less needs `admin`, so a new route is closed until it is opened."""
    if method in ("GET", "HEAD"):
        return None if _PUBLIC.fullmatch(path) else "admin" if _ADMIN_ONLY.fullmatch(path) else "read"
    return "ingest" if _INGEST.fullmatch(path) else "admin"


def offered_token(scope: Scope) -> bytes | None:
    for name, value in scope["headers"]:
        if name == b"authorization":
            scheme, _, token = value.partition(b" ")
            return bytes(token.strip()) if scheme.lower() == b"bearer" else None
    # A browser cannot set a header on a websocket, and a URL would end up in proxies' logs.
    for protocol in scope.get("subprotocols", ()):
        if match := re.fullmatch(r"bearer\.((?:[0-9a-f]{2})+)", protocol):
            return bytes.fromhex(match[1])
    return None


class AccessControl:
    def __init__(self, app: ASGIApp, settings: Settings, keyring: Keyring) -> None:
        self._app = app
        self._keyring = keyring
        self._origins = {origin.lower().rstrip("/") for origin in settings.allow_origin}
        own_names = "localhost", settings.host, socket.gethostname(), *settings.allow_host
        self._hosts = frozenset(name.lower() for name in own_names)

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        refused = None if scope["type"] == "lifespan" else self._refusal(scope)
        await (refused or self._app)(scope, receive, send)

    def _refusal(self, scope: Scope) -> JSONResponse | None:
        headers = dict(scope["headers"])
        host, origin = (headers.get(name, b"").decode("latin-1").lower() for name in (b"host", b"origin"))
        if not self._keyring.required and not _is_own_host(host, self._hosts):
            return refusal(
                scope["path"], 403, "this service does not go by that Host. Start it with --allow-host or a --token."
            )
        if origin and not scope["path"].startswith("/static/") and not self._allows_origin(origin, host, headers):
            return refusal(scope["path"], 403, FOREIGN_ORIGIN)
        if not self._keyring.required or not (needed := needed_scope(scope.get("method", "GET"), scope["path"])):
            return None
        if not (granted := self._keyring.scopes(offered_token(scope))):
            return refusal(
                scope["path"], 401, "a valid token is needed. Send it as `Authorization: Bearer TOKEN`.", _CHALLENGE
            )
        return (
            None
            if needed in granted
            else refusal(scope["path"], 403, f"this token does not have the scope `{needed}`. Use one that has.")
        )

    def _allows_origin(self, origin: str, host: str, headers: dict[bytes, bytes]) -> bool:
        if (page_host := origin.partition("://")[2]) == host or self._origins & {origin, "*"}:
            return True
        # A proxy may have replaced the Host header, so the page's own name gets the check that it was spared.
        return names_own_origin(origin, headers) and (self._keyring.required or _is_own_host(page_host, self._hosts))


@lru_cache(maxsize=64)
def _is_own_host(header: str, names: frozenset[str]) -> bool:
    """A name that an outsider controls can be pointed at this machine. An address cannot."""
    try:
        host = urlsplit(f"//{header}").hostname or "localhost"
        return host in names or "*" in names or bool(ip_address(host))
    except ValueError:
        return False
