"""The DWM1001's MQTT messages and its serial shell. Ids differ in case between the two, so all are upper case."""

import math
import re
from typing import Any

import msgspec

from uwbtrack.formats.body import Item, Reading, json_items

_TOPIC = re.compile(r"(?:^|/)([^/]+)/uplink/location$")
# The shell always prints two decimals, so a number that lost a character on the wire does not match.
_FIX = ",".join([r"(-?\d+\.\d\d|-?nan)"] * 3) + r",(\d{1,3})"
_LINES = [
    re.compile(pattern, re.IGNORECASE | re.ASCII)
    for pattern in (
        rf"POS,\d+,([0-9A-F]{{4}}),{_FIX},x[0-9A-F]{{2}}$",
        rf"\d\) ([0-9A-F]{{4}})\[{_FIX},x[0-9A-F]{{2}}\]$",
        rf"POS,(){_FIX}$",
        rf"est\[(){_FIX}\]$",
    )
]


class _Position(msgspec.Struct):
    x: float | None = None
    y: float | None = None
    z: float | None = None
    quality: float | None = None


class _Location(msgspec.Struct):
    position: _Position | None
    timestamp: float | None = None


def decode_message(topic: str, payload: bytes) -> list[Item]:
    if not (match := _TOPIC.search(topic)):
        return ["not a location topic"]

    def decode(value: Any) -> Item:
        try:
            location = msgspec.convert(value, _Location, strict=False)
        except ValueError:
            return "not a DWM1001 location"
        at, t = location.position or _Position(), location.timestamp and location.timestamp / 1e6
        return _reading(match[1], at.x, at.y, at.z, at.quality, t or None)

    return json_items(payload, decode)


def decode_line(line: str, own_tag: str) -> Item:
    """`own_tag` names the readings of a tag's own shell, which carry no id."""
    for pattern in _LINES:
        if match := pattern.search(line.strip()):
            x, y, z, quality = map(float, match.groups()[1:])
            reading = _reading(match[1], x, y, z, quality, None)
            return reading if isinstance(reading, str) or match[1] else msgspec.structs.replace(reading, tag=own_tag)
    return "garbled" if re.search(r"POS,|est\[|\d\) \w{4}\[", line) else "not a position line"


def _reading(
    tag: str, x: float | None, y: float | None, z: float | None, quality: float | None, t: float | None
) -> Item:
    if x is None or y is None or quality == 0 or math.isnan(x + y):
        return "no fix"
    return Reading(tag.upper(), x, y, t, z if z == z else None)
