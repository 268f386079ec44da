"""JSON and JSON Lines logs. Nested keys become columns such as `data.coordinates.x`."""

import json
import re
from collections.abc import Iterator
from typing import Any

from uwbtrack.errors import InputError
from uwbtrack.formats.tables.table import Table

# Numbers stay text, so that .NET ticks keep their digits and every format shares one parser.
_DECODER = json.JSONDecoder(parse_float=str, parse_int=str, parse_constant=str)
_REMARK = re.compile(r"^[ \t]*(//|#|```).*", re.MULTILINE)


def looks_like_json(text: str) -> bool:
    return "".join(_REMARK.sub("", text[:2000]).split()).startswith(("{", "[{", "[[", "[]"))


def read_json_log(text: str) -> Table:
    text = _REMARK.sub("", re.sub("\r\n?", "\n", text))
    try:
        return _table(list(enumerate(_records(_DECODER.decode(text)), start=1)), "record", [])
    except json.JSONDecodeError as error:
        fault = f"line {error.lineno} is not valid JSON: {error.msg.lower()}, at column {error.colno}."
    except RecursionError:
        raise InputError("the JSON is nested too deeply to be a log of readings.") from None
    records: list[tuple[int, Any]] = []
    unreadable = []
    for number, line in enumerate(text.split("\n"), start=1):
        try:
            value = _DECODER.decode(line) if line.strip() else []
        except (json.JSONDecodeError, RecursionError):
            value = None
        if isinstance(value, dict | list):
            records.extend((number, record) for record in _records(value))
        else:
            unreadable.append(number)
    if len(unreadable) >= len(records) or text.lstrip().startswith(("[\n", "{\n")):
        raise InputError(fault)
    return _table(records, "line", unreadable)


def _records(value: Any) -> Iterator[Any]:
    """Find the records in an array, in an array of messages, under a wrapper's key, or in columns."""
    if isinstance(value, list):
        for item in value:
            yield from _records(item) if _is_record_list(item) or item == [] else [item]
    elif not isinstance(value, dict) or _holds_position(value):
        yield value
    elif lists := [item for item in value.values() if _is_record_list(item)]:
        yield from max(lists, key=len)
    elif value and all(isinstance(item, list) for item in value.values()) and len(set(map(len, value.values()))) == 1:
        yield from (dict(zip(value, row, strict=True)) for row in zip(*value.values(), strict=True))
    else:
        yield value


def _is_record_list(value: Any) -> bool:
    return isinstance(value, list) and bool(value) and isinstance(value[0], dict)


def _holds_position(value: dict[str, Any]) -> bool:
    return any(key.lower() == "x" and not isinstance(item, list) for key, item in value.items())


def _table(records: list[tuple[int, Any]], place_word: str, unreadable: list[int]) -> Table:
    places = [place for place, _ in records]
    if all(isinstance(record, list) for _, record in records):
        return Table([[_text(cell) for cell in row] for _, row in records], places, place_word, "", unreadable)
    flat = [dict(_flatten(record, "")) for _, record in records]
    names = list(dict.fromkeys(name for record in flat for name in record))
    rows = [[record.get(name, "") for name in names] for record in flat]
    return Table([names, *rows], [0, *places], place_word, "", unreadable)


def _flatten(record: Any, prefix: str) -> Iterator[tuple[str, str]]:
    for key, value in record.items() if isinstance(record, dict) else ():
        if isinstance(value, dict):
            yield from _flatten(value, f"{prefix}{key}.")
        elif not isinstance(value, list):
            yield prefix + key, _text(value)


def _text(value: Any) -> str:
    return "" if value is None else str(value)
