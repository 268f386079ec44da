"""Our own wire format: one reading, an array of them, NDJSON or CSV. One bad reading never costs the others."""

import json
import math
import re
from collections.abc import Callable, Iterable, Sequence
from typing import Annotated, Any, NamedTuple

import msgspec
import numpy as np

from uwbtrack.arrays import floats_of
from uwbtrack.errors import InputError, TooLargeError
from uwbtrack.formats.options import ReadOptions
from uwbtrack.formats.tables.cells import Cells
from uwbtrack.formats.tables.columns import find_layout
from uwbtrack.formats.tables.delimited import read_delimited
from uwbtrack.formats.tables.numbers import respell, to_floats
from uwbtrack.formats.tables.text import decode_text
from uwbtrack.formats.tables.times import iso_microseconds
from uwbtrack.tracking.records import (
    MAX_COORDINATE,
    MAX_SECONDS,
    MAX_TAG_LENGTH,
    SECOND,
    UNTIMED,
    Readings,
    find_faults,
    microseconds,
)

MAX_BATCH = 100_000
MAX_NESTING = 32
# Objects, arrays and values in a body that needs the slow parser, which builds every one of them.
MAX_JSON_ITEMS = 10 * MAX_BATCH


_Metres = Annotated[float, msgspec.Meta(ge=-MAX_COORDINATE, le=MAX_COORDINATE)]


class Reading(msgspec.Struct, gc=False, omit_defaults=True):
    tag: str | int
    x: float
    y: float
    t: float | str | None = None
    z: float | None = None


# What a decoder makes of one record: a reading, or the reason for dropping it.
Item = Reading | str


class Decoded(NamedTuple):
    """The usable readings, and the reason for each of the others by its index in the input."""

    readings: Readings
    rejected: dict[int, str]


class _Sound(msgspec.Struct, gc=False):
    """The usual reading, whose limits the parser checks as it goes. JSON has no NaN, so here it means absent."""

    tag: Annotated[str, msgspec.Meta(min_length=1, max_length=MAX_TAG_LENGTH)]
    x: _Metres
    y: _Metres
    t: Annotated[float, msgspec.Meta(ge=-MAX_SECONDS, le=MAX_SECONDS)]
    z: _Metres = math.nan


_SOUND = msgspec.json.Decoder(list[_Sound] | _Sound)
_ONE = msgspec.json.Decoder(Reading)
_ONE_OR_MANY = msgspec.json.Decoder(list[Reading] | Reading)
_STAND_IN = Reading("-", 0.0, 0.0, 0.0)
_STRINGS = re.compile(rb'"(?:[^"\\]++|\\.)*+"?', re.DOTALL)
_NOT_BRACKETS = bytes(set(range(256)) - set(b"[]{}"))


def decode_body(content: bytes, media_type: str) -> Decoded:
    """Decode a request. A reading with no time gets `UNTIMED`."""
    if content[:1] not in (b"[", b"{") or content[1:2] == b"\0":
        text, guessed = decode_text(content)
        if guessed:
            raise InputError("the body is not UTF-8.")
        content = text.strip().encode()
    if not content:
        raise InputError('the body is empty. Send a reading such as {"tag": "a", "x": 1.5, "y": 2.0}.')
    if "csv" in media_type or ("json" not in media_type and content[:1] not in b"[{"):
        return _decode_csv(content)
    by_lines = "ndjson" in media_type or "jsonl" in media_type
    if not by_lines and (readings := _decode_sound(content)):
        return Decoded(readings, {})
    try:
        items = _ONE.decode_lines(content) if by_lines else _ONE_OR_MANY.decode(content)
    except (ValueError, RecursionError):
        return _check_values(_parse_leniently(content, by_lines))
    return to_columns(items if isinstance(items, list) else [items], {})


def parse_json(content: bytes) -> Any:
    """Parse JSON within the limits, allowing NaN and infinities so that they cost one reading only."""
    _check_size(content)
    document = _loads(content)
    _check_length(len(document) if isinstance(document, list) else 1)
    return document


def json_items(content: bytes, decode: Callable[[Any], Item]) -> list[Item]:
    """Decode a message that is one JSON value, or an array of them."""
    try:
        document = parse_json(content)
    except InputError as error:
        return [str(error)]
    return [decode(value) for value in (document if isinstance(document, list) else [document])]


def as_reading(value: Any) -> Item:
    """An `InputError` stands for a value that could not even be parsed."""
    try:
        return str(value) if isinstance(value, InputError) else msgspec.convert(value, Reading)
    except ValueError as error:
        return _plain_words(str(error))


def _check_values(values: Sequence[Any]) -> Decoded:
    _check_length(len(values))
    items = list(map(as_reading, values))
    rejected = {index: item for index, item in enumerate(items) if isinstance(item, str)}
    return to_columns([_STAND_IN if isinstance(item, str) else item for item in items], rejected)


def to_columns(items: Sequence[Reading], rejected: dict[int, str]) -> Decoded:
    _check_length(len(items))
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


def _decode_sound(content: bytes) -> Readings | None:
    """The fast path. Whatever is in any way unusual is left to the general one."""
    try:
        items = _SOUND.decode(content)
    except (ValueError, RecursionError):
        return None
    if not isinstance(items, list):
        tags = [items.tag]
        # NumPy's fixed costs would be most of a lone reading's.
        whole = math.floor(items.t)
        t_us = np.array([whole * SECOND + round((items.t - whole) * SECOND)])
        x, y, z = np.array([items.x]), np.array([items.y]), np.array([items.z])
    else:
        _check_length(len(items))
        tags = [item.tag for item in items]
        x, y = floats_of([item.x for item in items]), floats_of([item.y for item in items])
        z, t_us = floats_of([item.z for item in items]), microseconds(floats_of([item.t for item in items]))
    joined = "|".join(tags)
    if not joined.isprintable() or joined.startswith(" ") or "| " in joined:
        return None
    return Readings(np.fromiter(tags, object, len(tags)), t_us, x, y, z)


def _parse_leniently(content: bytes, by_lines: bool) -> list[Any]:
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
    _check_length(content.count(b"\n") // 2)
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


def _check_length(count: int) -> None:
    if count > MAX_BATCH:
        raise TooLargeError(f"a batch holds at most {MAX_BATCH:,} readings. Send smaller batches.")


def _plain_words(complaint: str) -> str:
    if missing := re.fullmatch(r"Object missing required field `(\w+)`", complaint):
        return f"{missing[1]} is missing"
    if wrong := re.search(r" - at `\$\.(\w+)`", complaint):
        return {"tag": "tag must be text", "t": "t is neither seconds nor ISO 8601"}.get(
            wrong[1], f"{wrong[1]} is not a finite number"
        )
    return "a reading must be an object with tag, x and y" if complaint.startswith("Expected") else complaint


def _decode_csv(content: bytes) -> Decoded:
    _check_length(max(content.count(b"\n"), content.count(b"\r")) - 1)
    if sum(map(content.count, (b",", b";", b"\t", b"|", b" "))) > 2 * MAX_JSON_ITEMS:
        raise TooLargeError(f"the body has over {2 * MAX_JSON_ITEMS:,} cells. Send smaller batches.")
    try:
        table = read_delimited(content.decode(), {})
        cells = Cells(table, find_layout(table.rows, {}), ReadOptions())
        if not {"tag", "x", "y"} <= cells.layout.columns.keys():
            raise InputError("a column is missing.")
        numbers = respell({field: cells.text(field) for field in "txyz"}, None, table.delimiter)
    except InputError as error:
        cause = str(error).split(". ")[0].rstrip(".")
        raise InputError(f"the body is neither JSON nor CSV with the header tag,t,x,y: {cause}.") from None
    x, y, z = (column.tolist() for column in cells.lengths("xyz"))
    times = _or_text(cells.text("t"), to_floats(numbers["t"]).tolist())
    heights = [height if cell else None for cell, height in zip(numbers["z"], z, strict=True)]
    return to_columns(list(map(Reading, cells.tags().tolist(), x, y, times, heights)), cells.faults)


def _or_text(cells: Iterable[str], numbers: Iterable[float]) -> list[float | str | None]:
    return [number if number == number else cell or None for cell, number in zip(cells, numbers, strict=True)]
