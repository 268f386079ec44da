"""Behind a reverse proxy, the address that a client used is not the one that the service sees."""

import re
from collections.abc import Mapping
from urllib.parse import urlsplit

from starlette.types import Scope

_PREFIX = re.compile(r"(/[\w.~%+-]+)+")


def names_own_origin(origin: str, headers: Mapping[bytes, bytes]) -> bool:
    """Say whether a proxy or the browser reports that a request's origin is the address that it was sent to.

    A page from another origin cannot set any of these headers without a preflight, which is refused.
    """
    if headers.get(b"sec-fetch-site") == b"same-origin":
        return True
    host, port, forwarded = (_first(headers, name) for name in (b"x-forwarded-host", b"x-forwarded-port", b"forwarded"))
    hosts = {host, *re.findall(r'host="?([^";\s]+)', forwarded)}
    if port:
        hosts.add(f"{host or _first(headers, b'host')}:{port}")
    return origin.partition("://")[2] in hosts - {""}


def public_prefix(headers: Mapping[bytes, bytes]) -> str:
    """Return the path that the service is under, or else a reference that leads there from `openapi.json`."""
    prefix = headers.get(b"x-forwarded-prefix", b"").decode("latin-1").rstrip("/")
    return prefix if _PREFIX.fullmatch(prefix) else "."


def relative_location(scope: Scope, location: str) -> str:
    """Write a redirect within the service so that it keeps whatever scheme, port and prefix the client used."""
    target = urlsplit(location)
    up = "../" * (scope["raw_path"].count(b"/") - 1) or "./"
    return up + target.path.lstrip("/") + (f"?{target.query}" if target.query else "")


def _first(headers: Mapping[bytes, bytes], name: bytes) -> str:
    return headers.get(name, b"").decode("latin-1").lower().partition(",")[0].strip()
