"""Which broker, which topics, and which room each one feeds."""

import re
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from typing import NamedTuple, Self
from urllib.parse import unquote, urlsplit

from uwbtrack.errors import InputError
from uwbtrack.formats import body
from uwbtrack.formats.devices import dwm1001, pozyx
from uwbtrack.storage.rooms import DEFAULT_ROOM

DECODERS: dict[str, Callable[[str, bytes], list[body.Item]]] = {
    "pozyx": pozyx.decode_message,
    "dwm1001": dwm1001.decode_message,
    "json": lambda _, payload: body.json_items(payload, body.as_reading),
}
_USUAL_TOPICS = {"pozyx": "tags", "dwm1001": "dwm/node/+/uplink/location"}
_ROUTE = re.compile(rf"({'|'.join(DECODERS)}):((?:(?:[^/+#=]*|\+)/)*(?:[^/+#=]+|\+|#))(?:=(.+))?")


class Route(NamedTuple):
    format: str
    topic: str
    room: str


@dataclass(frozen=True)
class Broker:
    host: str
    port: int
    tls: bool
    user: str
    password: str = field(repr=False)
    room: str

    @classmethod
    def parse(cls, url: str) -> Self:
        with suppress(ValueError):
            parts = urlsplit(url if "://" in url else f"mqtt://{url}")
            if parts.scheme in ("mqtt", "mqtts") and parts.hostname:
                tls = parts.scheme == "mqtts"
                user, password, room = (
                    unquote(part or "") for part in (parts.username, parts.password, parts.path[1:])
                )
                return cls(
                    parts.hostname, parts.port or (8883 if tls else 1883), tls, user, password, room or DEFAULT_ROOM
                )
        raise InputError(
            "--mqtt is not a broker's URL. Write mqtt://[USER:PASSWORD@]HOST[:PORT][/ROOM], or mqtts:// for TLS."
        )


def parse_routes(given: Sequence[str], room: str) -> list[Route]:
    """A vendor's usual topic is used unless another is given for that format."""
    routes = []
    for text in given:
        if not (match := _ROUTE.fullmatch(text)):
            raise InputError(
                f"--mqtt-topic {text!r} is not FORMAT:TOPIC[=ROOM], with a format of {', '.join(DECODERS)}."
            )
        routes.append(Route(match[1], match[2], match[3] or room))
    chosen = {route.format for route in routes}
    return routes + [Route(name, topic, room) for name, topic in _USUAL_TOPICS.items() if name not in chosen]
