"""The stock sketches of arduino-dw1000, and Makerfabs' positioning sketch. Neither names the tag."""

import math
import re

import msgspec

from uwbtrack.formats.items import RangeSet

LINE_START = re.compile(r"from: ?[0-9A-Fa-f]")
LINKS_START = re.compile(r'\{\s*"links"')
LINKS_END = re.compile(rb'\{\s*"links"[^\]\r\n]{0,4000}\]\s*\}')

# Arduino prints two decimals, so a number that lost its point or a decimal on the wire does not match.
_LINE = re.compile(r"from: ?([0-9A-Fa-f]{1,4})\s+Range: ?(-?\d{1,6}\.\d\d+) ?m(?:\s.*)?", re.ASCII)


class _Link(msgspec.Struct):
    anchor: str = msgspec.field(name="A")
    range: float = msgspec.field(name="R")


class _Links(msgspec.Struct):
    links: list[_Link]


def decode_line(line: str, own_tag: str) -> RangeSet | None:
    match = _LINE.fullmatch(line)
    return match and RangeSet(own_tag, {match[1].upper(): float(match[2])})


def decode_links(text: str, own_tag: str) -> RangeSet | None:
    """A range of 0 is an anchor that has not answered yet."""
    try:
        links = msgspec.json.decode(text, type=_Links, strict=False).links
    except (ValueError, RecursionError):
        return None
    if not all(re.fullmatch("[0-9A-Fa-f]{1,4}", link.anchor) and math.isfinite(link.range) for link in links):
        return None
    return RangeSet(own_tag, {link.anchor.upper(): link.range for link in links if link.range})
