"""JSON and JSON Lines logs as tables."""

import io
import json
import re
from collections.abc import Iterable, Iterator, Mapping
from itertools import chain, islice
from typing import Any

from uwbtrack.errors import InputError
from uwbtrack.formats.memory import require_memory
from uwbtrack.formats.tables.json_records import Record, RecordFinder
from uwbtrack.formats.tables.table import Table
from uwbtrack.wording import listed

# Numbers stay text, so that .NET ticks keep their digits and every format shares one parser.
_DECODER = json.JSONDecoder(parse_float=str, parse_int=str, parse_constant=str)
_REMARK = re.compile(r"^[ \t]*(//|#|```).*", re.MULTILINE)
_SPACE = re.compile(r"\s*")
_RECORDS_AT_ONCE = 20_000
_MEMORY_PER_BYTE = 14


def looks_like_json(text: str) -> bool:
    return "".join(_REMARK.sub("", text[:2000]).split()).startswith(("{", "[{", "[[", "[]"))


def read_json_log(blocks: Iterable[str], size: int, chosen: Mapping[str, str]) -> Iterator[Table]:
    """`blocks` are stretches of whole lines, and `size` is the file's."""
    blocks, finder = (_REMARK.sub("", re.sub("\r\n?", "\n", block)) for block in blocks), RecordFinder(chosen)
    start, unreadable = next(blocks, ""), list[int]()
    if by_lines := _is_json_lines(start):
        records = _line_records(chain([start], blocks), finder, unreadable)
    else:
        require_memory(_MEMORY_PER_BYTE * size, "a JSON document is read whole", "Save it as JSON Lines or CSV.")
        values = _documents("".join([start, *blocks]))
        records = enumerate(chain.from_iterable(finder.records(value, {}) for value in values), start=1)
    names: dict[str, None] = {}
    try:
        while part := list(islice(records, _RECORDS_AT_ONCE)):
            yield _table(part, names, "line" if by_lines else "record")
    except RecursionError:
        raise InputError("the JSON is nested too deeply to be a log of readings.") from None
    notes = [f"what lies under {listed(finder.left_out)} holds no readings, and was not read."] * bool(finder.left_out)
    yield Table([], [], unreadable=unreadable, notes=notes)


def _is_json_lines(start: str) -> bool:
    lines = [line for line in start.split("\n", 200)[:200] if line.strip()]
    if len(lines) < 2 or lines[0].strip() in ("[", "{") or lines[0].rstrip().endswith(("[", "},", "],")):
        return False
    return 2 * sum(_decode_line(line) is not None for line in lines[:20]) >= len(lines[:20])


def _decode_line(line: str) -> Any:
    try:
        value = _DECODER.decode(line)
    except (json.JSONDecodeError, RecursionError):
        return None
    return value if isinstance(value, dict | list) else None


def _line_records(blocks: Iterable[str], finder: RecordFinder, unreadable: list[int]) -> Iterator[tuple[int, Record]]:
    for number, line in enumerate(chain.from_iterable(map(io.StringIO, blocks)), start=1):
        if (value := _decode_line(line)) is not None:
            for record in finder.records(value, {}):
                yield number, record
        elif line.strip():
            unreadable.append(number)


def _documents(text: str) -> Iterator[Any]:
    """Yield the document, or each of several that were written one after another."""
    at = len(text) - len(text.lstrip())
    while at < len(text):
        try:
            value, at = _DECODER.raw_decode(text, at)
        except json.JSONDecodeError as error:
            fault = f"line {error.lineno} is not valid JSON: {error.msg.lower()}, at column {error.colno}."
            raise InputError(fault) from None
        yield value
        at = space.end() if (space := _SPACE.match(text, at)) else at


def _table(records: list[tuple[int, Record]], names: dict[str, None], place_word: str) -> Table:
    """`names` are the columns so far. Records may bring new ones."""
    places, known = [place for place, _ in records], len(names)
    if not names and all(isinstance(record, list) for _, record in records):
        return Table([list(record) for _, record in records], places, place_word)
    objects = [record if isinstance(record, dict) else {} for _, record in records]
    names.update(dict.fromkeys(chain.from_iterable(objects)))
    rows = [[record.get(name, "") for name in names] for record in objects]
    if len(names) == known:
        return Table(rows, places, place_word)
    return Table([list(names), *rows], [0, *places], place_word, has_new_header=True)
