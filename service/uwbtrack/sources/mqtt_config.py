"""Which broker, which topics, and which room each one feeds."""

import re
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from typing import NamedTuple, Self
from urllib.parse import unquote, urlsplit

from uwbtrack.errors import InputError
from uwbtrack.formats.devices import dwm1001, pozyx
from uwbtrack.formats.devices.kit_names import KITS
from uwbtrack.formats.items import Item
from uwbtrack.formats.posted_ranges import json_message
from uwbtrack.sources.addresses import split_room
from uwbtrack.storage.rooms import DEFAULT_ROOM

DECODERS: dict[str, Callable[[str, bytes], list[Item]]] = {
    "pozyx": pozyx.decode_message,
    "dwm1001": dwm1001.decode_message,
    "leaps": dwm1001.decode_message,
    "json": lambda _, payload: json_message(payload),
}
# A kit's serial output, which a bridge publishes. `ranges` is that of any kit, and the only way to a DWM1001's ranges.
KIT_FORMATS = ("ranges", *(kit for kit in KITS if kit not in DECODERS))
_FORMATS = (*DECODERS, *KIT_FORMATS)
_USUAL_TOPICS = {"pozyx": "tags", "dwm1001": "dwm/node/+/uplink/location", "leaps": "leaps/+/node/uplink/location/+"}
_ROUTE = re.compile(rf"({'|'.join(_FORMATS)}):((?:(?:[^/+#=]*|\+)/)*(?:[^/+#=]+|\+|#))(?:=(.+))?")
_SHARING = re.compile(r"^\$(share/[^/+#]+|queue)/(?=.)")
_PORTS = {"mqtt": 1883, "mqtts": 8883, "ws": 80, "wss": 443}


class Route(NamedTuple):
    """`implicit` marks a vendor's usual topic, which nobody asked for and which a broker may well refuse."""

    format: str
    topic: str
    room: str
    implicit: bool = False

    @property
    def delivered_topic(self) -> str:
        """The filter that its messages match. Those of a shared subscription come without the group."""
        return _SHARING.sub("", self.topic)

    def sender(self, topic: str) -> str:
        """Name the tag of a kit that does not: by the levels that the wildcards matched, or else by the last one."""
        wanted, levels = self.delivered_topic.split("/"), topic.split("/")
        matched = [level for level, pattern in zip(levels, wanted, strict=False) if pattern == "+"]
        return "/".join(matched + (levels[len(wanted) - 1 :] if wanted[-1] == "#" else [])) or levels[-1]


@dataclass(frozen=True)
class Broker:
    """`websocket_path` is None for plain MQTT."""

    host: str
    port: int
    tls: bool
    user: str
    password: str = field(repr=False)
    room: str
    websocket_path: str | None = field(default=None, repr=False)

    @classmethod
    def parse(cls, text: str) -> Self:
        with suppress(ValueError):
            url, room = split_room(urlsplit(text if "://" in text else f"mqtt://{text}"))
            if url.scheme in _PORTS and url.hostname:
                path = None
                if url.scheme.startswith("ws"):
                    path = (url.path or "/mqtt") + (url.query and f"?{url.query}")
                else:
                    room = room or unquote(url.path[1:])
                port, tls = url.port or _PORTS[url.scheme], url.scheme in ("mqtts", "wss")
                user, password = unquote(url.username or ""), unquote(url.password or "")
                return cls(url.hostname, port, tls, user, password, room or DEFAULT_ROOM, path)
        raise InputError(
            "--mqtt is not a broker's URL. Write mqtt://[USER:PASSWORD@]HOST[:PORT][/ROOM], or mqtts:// for TLS. "
            "For websockets, write ws:// or wss://[USER:PASSWORD@]HOST[:PORT][/PATH][?room=ROOM]."
        )


def parse_routes(given: Sequence[str], room: str) -> list[Route]:
    """A vendor's usual topic is used unless another is given for that format."""
    routes = []
    for text in given:
        if not (match := _ROUTE.fullmatch(text)):
            raise InputError(
                f"--mqtt-topic {text!r} is not FORMAT:TOPIC[=ROOM], with a format of {', '.join(_FORMATS)}."
            )
        routes.append(route := Route(match[1], match[2], match[3] or room))
        if route.delivered_topic.startswith("$share/"):
            raise InputError(f"--mqtt-topic {text!r} lacks a group or a topic. Write $share/GROUP/TOPIC.")
    chosen = {DECODERS.get(route.format) for route in routes}
    return routes + [
        Route(name, topic, room, True) for name, topic in _USUAL_TOPICS.items() if DECODERS[name] not in chosen
    ]
