"""Our own wire format: one reading, an array of them, NDJSON or CSV. One bad reading never costs the others."""

import math
import re
from collections.abc import Sequence
from typing import Any, NamedTuple

import msgspec
import numpy as np

from uwbtrack.errors import InputError, TooLargeError
from uwbtrack.formats.items import Item, Reading, check_length, parse_json, parse_leniently
from uwbtrack.formats.posted_csv import csv_readings
from uwbtrack.formats.posted_json import apply_other_keys
from uwbtrack.formats.tables.text import decode_text
from uwbtrack.formats.tables.times import iso_microseconds
from uwbtrack.formats.usual_body import decode_plain, decode_valid
from uwbtrack.tracking.records import (
    UNTIMED,
    Readings,
    find_faults,
    microseconds,
)


class Decoded(NamedTuple):
    """The usable readings, and the reason for each of the others by its index in the input."""

    readings: Readings
    rejected: dict[int, str]


_ONE = msgspec.json.Decoder(Reading)
_ONE_OR_MANY = msgspec.json.Decoder(list[Reading] | Reading)
_KEYS: msgspec.json.Decoder[Any] = msgspec.json.Decoder(list[dict[str, msgspec.Raw]] | dict[str, msgspec.Raw])
_UNIT_KEY = re.compile(rb'nits?"')


def decode_body(content: bytes, media_type: str) -> Decoded:
    """Decode a request. A reading with no time gets `UNTIMED`."""
    content, is_table, by_lines = prepared(content, media_type, '{"tag": "a", "x": 1.5, "y": 2.0}')
    if is_table:
        return to_columns(*csv_readings(content))
    if readings := decode_plain(content, by_lines):
        return Decoded(readings, {})
    states_unit = _UNIT_KEY.search(content) is not None
    if not by_lines and not states_unit and (readings := decode_valid(content)):
        return Decoded(readings, {})
    try:
        items = _ONE.decode_lines(content) if by_lines else _listed(_ONE_OR_MANY.decode(content))
        check_length(len(items))
        # Each key is followed by a colon, so with three for each reading there are no others.
        has_other_keys = states_unit or (content.count(b":") > 3 * len(items) and any(item.t is None for item in items))
        records = (
            (_KEYS.decode_lines(content) if by_lines else _listed(_KEYS.decode(content))) if has_other_keys else []
        )
    except TooLargeError:
        raise
    except (ValueError, RecursionError):
        return to_columns(*check_values(parse_leniently(content, by_lines)))
    return to_columns(items, apply_other_keys(items, records) if records else {})


def prepared(content: bytes, media_type: str, example: str) -> tuple[bytes, bool, bool]:
    """Return a body as plain UTF-8, whether it is a table, and whether it is said to be lines of JSON."""
    if content[:1] not in (b"[", b"{") or content[1:2] == b"\0":
        text, guessed = decode_text(content)
        if guessed:
            raise InputError("the body is not UTF-8.")
        content = text.strip().encode()
    if not content:
        raise InputError(f"the body is empty. Send a reading such as {example}.")
    is_table = "csv" in media_type or ("json" not in media_type and content[:1] not in b"[{")
    return content, is_table, "ndjson" in media_type or "jsonl" in media_type


def json_readings(content: bytes) -> list[Item]:
    """Decode a message that is one reading, or an array of them."""
    try:
        readings, rejected = check_values(_listed(parse_json(content)))
    except InputError as error:
        return [str(error)]
    return [rejected.get(index, reading) for index, reading in enumerate(readings)]


def _listed(value: Any) -> list[Any]:
    return value if isinstance(value, list) else [value]


def as_reading(value: Any) -> Reading | str:
    """An `InputError` stands for a value that could not even be parsed."""
    try:
        return str(value) if isinstance(value, InputError) else msgspec.convert(value, Reading)
    except ValueError as error:
        return _plain_words(str(error))


def check_values(values: Sequence[Any]) -> tuple[list[Reading], dict[int, str]]:
    check_length(len(values))
    items = list(map(as_reading, values))
    rejected = {index: item for index, item in enumerate(items) if isinstance(item, str)}
    readings = [Reading("-", 0.0, 0.0, 0.0) if isinstance(item, str) else item for item in items]
    records: list[Any] = [{} if index in rejected else value for index, value in enumerate(values)]
    return readings, rejected | apply_other_keys(readings, records)


def to_columns(items: Sequence[Reading], rejected: dict[int, str]) -> Decoded:
    check_length(len(items))
    tags = np.array([str(item.tag) for item in items], dtype=object)
    times = [item.t for item in items]
    exact: dict[int, int] = {}
    for index in [index for index, t in enumerate(times) if type(t) is not float]:
        t, times[index] = times[index], 0.0
        try:
            exact[index] = iso_microseconds(t) if isinstance(t, str) else UNTIMED
        except ValueError:
            rejected.setdefault(index, "t is neither seconds nor ISO 8601")
    # A z that is given as NaN is refused like any other; only an absent one is stored as NaN.
    heights = [math.nan if (z := item.z) is None else z if z == z else math.inf for item in items]
    t, x, y, z = np.array([times, [item.x for item in items], [item.y for item in items], heights], dtype=float)
    rejected = find_faults(tags, t, x, y, z) | rejected
    if rejected:
        t[list(rejected)] = 0
    t_us = microseconds(t)
    if exact:
        t_us[list(exact)] = list(exact.values())
    readings = Readings(tags, t_us, x, y, z)
    return Decoded(readings[np.delete(np.arange(len(t)), list(rejected))] if rejected else readings, rejected)


def encode_body(readings: Readings) -> bytes:
    """Write readings as a JSON array that `decode_body` reads back."""
    columns = (column.tolist() for column in (readings.tag, readings.x, readings.y, readings.t))
    heights = [None if z != z else z for z in readings.z.tolist()]
    return msgspec.json.encode(list(map(Reading, *columns, heights)))


def _plain_words(complaint: str) -> str:
    if missing := re.fullmatch(r"Object missing required field `(\w+)`", complaint):
        return f"{missing[1]} is missing"
    if wrong := re.search(r" - at `\$\.(\w+)`", complaint):
        return {"tag": "tag must be text", "t": "t is neither seconds nor ISO 8601"}.get(
            wrong[1], f"{wrong[1]} is not a finite number"
        )
    return "a reading must be an object with tag, x and y" if complaint.startswith("Expected") else complaint
