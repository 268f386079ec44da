"""What every decoder makes of a message, and the JSON parser that they share, with its limits."""

import json
import math
import re
from collections.abc import Callable
from typing import Any

import msgspec
import numpy as np

from uwbtrack.errors import InputError, TooLargeError

MAX_BATCH = 100_000
MAX_NESTING = 32
# Objects, arrays and values in a body that needs the slow parser, which builds every one of them.
MAX_JSON_ITEMS = 10 * MAX_BATCH

_STRINGS = re.compile(rb'"(?:[^"\\]++|\\.)*+"?', re.DOTALL)
_NOT_BRACKETS = bytes(set(range(256)) - set(b"[]{}"))


class Reading(msgspec.Struct, gc=False, omit_defaults=True):
    tag: str | int
    x: float
    y: float
    t: float | str | None = None
    z: float | None = None


class RangeSet(msgspec.Struct, gc=False, omit_defaults=True):
    """The ranges that one tag measured together, in metres by anchor. Some kits also say where each anchor is."""

    tag: str
    ranges: dict[str, float]
    t: float | str | None = None
    places: dict[str, tuple[float, float, float]] | None = None


# What a decoder makes of one record: a reading, some ranges, or the reason for dropping it.
Item = Reading | RangeSet | str


def size_of(item: Reading | RangeSet) -> int:
    """Return how many readings or ranges it counts as."""
    return len(item.ranges) if isinstance(item, RangeSet) else 1


def parse_json(content: bytes) -> Any:
    """Parse JSON within the limits, allowing NaN and infinities so that they cost one reading only."""
    _check_size(content)
    document = _loads(content)
    check_length(len(document) if isinstance(document, list) else 1)
    return document


def json_items(content: bytes, decode: Callable[[Any], Item]) -> list[Item]:
    """Decode a message that is one JSON value, or an array of them."""
    try:
        document = parse_json(content)
    except InputError as error:
        return [str(error)]
    return [decode(value) for value in (document if isinstance(document, list) else [document])]


def parse_leniently(content: bytes, by_lines: bool) -> list[Any]:
    _check_size(content)
    if not by_lines:
        try:
            document = _loads(content)
        except InputError:
            # Lines of objects are NDJSON, whatever the request calls them.
            if not re.match(rb"\{[^\n]*\}\s*\n", content):
                raise
        else:
            return document if isinstance(document, list) else [document]
    check_length(content.count(b"\n") // 2)
    return [_loads_or_fault(line) for line in content.split(b"\n") if line.strip()]


def _loads(content: bytes) -> Any:
    _check_nesting(content)
    try:
        return json.loads(content.decode(), parse_int=lambda digits: int(digits) if len(digits) < 200 else math.inf)
    except ValueError as error:
        raise InputError(f"not valid JSON: {error}") from None


def _loads_or_fault(line: bytes) -> Any:
    try:
        return _loads(line)
    except InputError as error:
        return InputError(str(error))


def _check_size(content: bytes) -> None:
    if sum(map(content.count, (b",", b"[", b"{"))) > MAX_JSON_ITEMS:
        raise TooLargeError(f"the body has over {MAX_JSON_ITEMS:,} JSON values. Send smaller batches.")
    if content.count(b'"') > 4 * MAX_JSON_ITEMS:
        raise TooLargeError(f"the body has over {2 * MAX_JSON_ITEMS:,} strings. Send smaller batches.")


def _check_nesting(content: bytes) -> None:
    if content.count(b"[") + content.count(b"{") <= MAX_NESTING:
        return
    brackets = np.frombuffer(_STRINGS.sub(b"", content).translate(None, _NOT_BRACKETS), np.uint8)
    steps = np.where(np.isin(brackets, list(b"[{")), np.int8(1), np.int8(-1))
    if np.cumsum(steps, dtype=np.int32).max(initial=0) > MAX_NESTING:
        raise InputError(f"the JSON is nested more than {MAX_NESTING} deep.")


def check_length(count: int) -> None:
    if count > MAX_BATCH:
        raise TooLargeError(f"a batch holds at most {MAX_BATCH:,} readings. Send smaller batches.")
