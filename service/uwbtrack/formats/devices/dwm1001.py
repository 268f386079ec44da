"""The MQTT messages and the serial shell of the DWM1001 and of its successor, LEAPS.

Ids differ in case between the two, so all are upper case. A quality of 0 is a poor fix, and is kept.
"""

import math
import re
from collections import Counter
from collections.abc import Callable
from typing import Any, NamedTuple

import msgspec

from uwbtrack.formats.items import Item, RangeSet, Reading, json_items

_TOPIC = re.compile(r"(?:^|/)(?:([^/]+)/uplink/location|uplink/location/([^/]+))$")
# The shell always prints two decimals, so a number that lost a character on the wire does not match.
_FIX = ",".join([r"(-?\d+\.\d\d|-?nan)"] * 3) + r",\d{1,3}"
_LINES = [
    re.compile(pattern, re.IGNORECASE | re.ASCII)
    for pattern in (
        rf"POS,\d+,([0-9A-F]{{4}}),{_FIX},x[0-9A-F]{{2}}$",
        rf"\d{{1,3}}\) ([0-9A-F]{{4}})\[{_FIX},x[0-9A-F]{{2}}\]$",
        rf"POS,(){_FIX}$",
        rf"est\[(){_FIX}\]$",
    )
]

RANGES_START = re.compile(r"DIST,|[0-9A-Fa-f]{4}\[[^\]]*\]=")
_LENGTH = r"(-?\d{1,6}\.\d\d)"
_PLACE = ",".join([_LENGTH] * 3)
_LEC_GROUP = re.compile(rf",AN\d,([0-9A-Fa-f]{{4}}),{_PLACE},{_LENGTH}", re.ASCII)
_LES_GROUP = re.compile(rf"([0-9A-Fa-f]{{4}})\[{_PLACE}\]={_LENGTH}", re.ASCII)
_LEC = re.compile(rf"DIST,(\d)(?:{_LEC_GROUP.pattern})*(?:,POS,.*)?", re.ASCII)
_LES = re.compile(rf"(?:dwm> *)?(?:{_LES_GROUP.pattern} *){{1,4}}(?:(?:le_us=|est\[)[^=]*)?", re.ASCII)


class _Position(msgspec.Struct):
    x: float | None = None
    y: float | None = None
    z: float | None = None


class _Location(msgspec.Struct):
    position: _Position | msgspec.UnsetType | None = msgspec.UNSET
    location: _Position | msgspec.UnsetType | None = msgspec.UNSET
    timestamp: float | None = None


class ShellLine(NamedTuple):
    """A line with a position, which is NaN for a lost fix. `tag` is empty in a tag's own shell."""

    tag: str
    x: float
    y: float
    z: float


def decode_message(topic: str, payload: bytes) -> list[Item]:
    if not (match := _TOPIC.search(topic)):
        return ["not a location topic"]

    def decode(value: Any) -> Item:
        try:
            message = msgspec.convert(value, _Location, strict=False)
        except ValueError:
            return "not a DWM1001 location"
        if message.position is message.location is msgspec.UNSET:
            return "not a DWM1001 location"
        at, t = message.position or message.location or _Position(), message.timestamp and message.timestamp / 1e6
        return _reading((match[1] or match[2]).upper(), at.x, at.y, at.z, t or None)

    return json_items(payload, decode)


def parse_line(line: str) -> ShellLine | None:
    for pattern in _LINES:
        if match := pattern.search(line.strip()):
            return ShellLine(match[1].upper(), *map(float, match.groups()[1:]))
    return None


def decode_line(line: str, own_tag: str, time_of: Callable[[str], float | None] = lambda _: None) -> Item:
    """`own_tag` names the readings of a tag's own shell. `time_of` is asked for each line of a tag, fix or not."""
    if found := parse_line(line):
        tag = found.tag or own_tag
        return _reading(tag, found.x, found.y, found.z, time_of(tag))
    return "garbled" if re.search(r"POS,|est\[|\d\) \w{4}\[", line) else "not a position line"


def decode_ranges(line: str, own_tag: str) -> RangeSet | None:
    """Read the ranges of a tag's `lec` or `les` line, and where each anchor is set to be. A garbled line gives None."""
    if "DIST," in line:
        groups = _LEC_GROUP.findall(line := line[line.rindex("DIST,") :])
        if not (match := _LEC.fullmatch(line)) or int(match[1]) != len(groups):
            return None
    elif not _LES.fullmatch(line) or not (groups := _LES_GROUP.findall(line)):
        return None
    places = {name.upper(): (float(x), float(y), float(z)) for name, x, y, z, _ in groups}
    # Anchors that nobody has placed yet all report the origin.
    sharing = Counter([*places.values(), *[(0.0, 0.0, 0.0)] * (len(places) == 1)])
    placed = {name: place for name, place in places.items() if sharing[place] == 1}
    return RangeSet(own_tag, {name.upper(): float(metres) for name, *_, metres in groups}, None, placed)


def _reading(tag: str, x: float | None, y: float | None, z: float | None, t: float | None) -> Item:
    if x is None or y is None or math.isnan(x + y):
        return "no fix"
    return Reading(tag, x, y, t, z if z == z else None)
