"""Posted ranges, in the same kinds of body as readings. One bad range never costs the others."""

import math
from collections.abc import Sequence
from itertools import chain, compress
from typing import Annotated, Any, NamedTuple

import msgspec
import numpy as np

from uwbtrack.arrays import Floats, Integers, Names, floats_of
from uwbtrack.errors import InputError
from uwbtrack.formats.body import check_values, json_readings, prepared, to_columns
from uwbtrack.formats.items import Item, RangeSet, Reading, check_length, parse_json, parse_leniently
from uwbtrack.formats.options import ReadOptions
from uwbtrack.formats.posted_csv import expecting_header, posted_table, posted_times
from uwbtrack.formats.tables.cells import Cells
from uwbtrack.formats.tables.conventions import Conventions
from uwbtrack.formats.tables.range_layout import find_range_layout
from uwbtrack.formats.tables.range_reader import TRUTH, range_cells, range_fields
from uwbtrack.ranging.records import Ranges, find_range_faults
from uwbtrack.tracking.records import MAX_SECONDS, Readings, microseconds

_NO_RANGE = "a range must be an object with tag, and anchor and range or else ranges"


class NeedsAnchorsError(Exception):
    """The body is a table, whose columns can be found only with the names of the room's anchors."""


class DecodedRanges(NamedTuple):
    """The usable ranges, the index in the input of each one's record, and each rejection with its record's index.

    A record may hold several ranges, so an index may be rejected more than once.
    """

    ranges: Ranges
    records: Integers
    rejected: list[tuple[int, str]]


class _Usual(msgspec.Struct, gc=False, forbid_unknown_fields=True, omit_defaults=True):
    """The usual record. JSON has no NaN, so here it means absent."""

    tag: str
    t: Annotated[float, msgspec.Meta(ge=-MAX_SECONDS, le=MAX_SECONDS)]
    anchor: str = ""
    range: float = math.nan
    ranges: dict[str, float] | None = None


_USUAL = msgspec.json.Decoder(list[_Usual] | _Usual)


def decode_ranges(content: bytes, media_type: str, anchors: Sequence[str] | None = None) -> DecodedRanges:
    """A record with no time gets `UNTIMED`."""
    content, is_table, by_lines = prepared(content, media_type, '{"tag": "a", "anchor": "A1", "range": 5.22}')
    if is_table and anchors is None:
        raise NeedsAnchorsError
    if is_table:
        return _from_table(content, anchors or ())
    if not by_lines and (decoded := _decode_valid(content)):
        return decoded
    return _from_values(parse_leniently(content, by_lines))


def json_message(content: bytes) -> list[Item]:
    """Decode a message of readings, of ranges or of both, for a source that stamps them itself."""
    if b'"range' not in content:
        return json_readings(content)
    try:
        values = document if isinstance(document := parse_json(content), list) else [document]
    except InputError as error:
        return [str(error)]
    of_ranges = [isinstance(value, dict) and "x" not in value for value in values]
    readings, rejected = check_values([value for value, own in zip(values, of_ranges, strict=True) if not own])
    items: list[Item] = [rejected.get(index, reading) for index, reading in enumerate(readings)]
    return items + _range_sets(list(compress(values, of_ranges)))


def _range_sets(values: Sequence[Any]) -> list[Item]:
    readings, rejected, pairs = _checked(values)
    items: list[Item] = []
    for index, (reading, own) in enumerate(zip(readings, pairs, strict=True)):
        scaled = {name: metres * reading.x for name, metres in own if math.isfinite(metres)}
        items.append(rejected.get(index) or RangeSet(str(reading.tag), scaled, reading.t))
        items += ["range is not a finite number"] * (len(own) - len(scaled)) * (index not in rejected)
    return items


def sets_to_columns(sets: Sequence[RangeSet]) -> DecodedRanges:
    moments = [Reading(each.tag, 1.0, 0.0, each.t) for each in sets]
    ranges, records, rejected = _expanded(moments, {}, *_flattened([list(each.ranges.items()) for each in sets]))
    # A set that is rejected as a whole has one reason, and a source counts each of its ranges.
    kept = set(records.tolist()) if rejected else set()
    whole = {index: reason for index, reason in rejected if index not in kept}
    each_range = [(index, reason) for index, reason in whole.items() for _ in sets[index].ranges]
    return DecodedRanges(ranges, records, [pair for pair in rejected if pair[0] not in whole] + each_range)


def encode_ranges(ranges: Ranges) -> bytes:
    """Write ranges as a JSON array that `decode_ranges` reads back, with a record for each."""
    columns = (column.tolist() for column in (ranges.tag, ranges.t, ranges.anchor, ranges.range))
    return msgspec.json.encode(list(map(_Usual, *columns)))


def _decode_valid(content: bytes) -> DecodedRanges | None:
    """The fast path. Whatever is in any way unusual is left to the general one."""
    try:
        items = _USUAL.decode(content)
    except (ValueError, RecursionError):
        return None
    items = items if isinstance(items, list) else [items]
    sets = [item.ranges for item in items if item.ranges]
    if not sets:
        records, names, metres = np.arange(len(items)), [item.anchor for item in items], [item.range for item in items]
    elif len(sets) == len(items) and not any(item.anchor for item in items):
        records = np.repeat(np.arange(len(items)), list(map(len, sets)))
        names, metres = list(chain.from_iterable(sets)), list(chain.from_iterable(map(dict.values, sets)))
    else:
        return None
    check_length(len(records))
    tags = np.fromiter((item.tag for item in items), object, len(items))[records]
    t, anchors, lengths = (
        floats_of([item.t for item in items]),
        np.fromiter(names, object, len(names)),
        floats_of(metres),
    )
    if find_range_faults(tags, t[records], anchors, lengths):
        return None
    return DecodedRanges(Ranges(tags, microseconds(t)[records], anchors, lengths), records, [])


def _from_values(values: Sequence[Any]) -> DecodedRanges:
    readings, rejected, pairs = _checked(values)
    return _expanded(readings, rejected, *_flattened(pairs))


def _checked(values: Sequence[Any]) -> tuple[list[Reading], dict[int, str], list[list[tuple[str, float]]]]:
    """Read each record's tag, time and unit as a reading's are. Its x is then the metres in one unit."""
    pairs, faults = list[list[tuple[str, float]]](), dict[int, str]()
    for index, value in enumerate(values):
        own = str(value) if isinstance(value, InputError) else _pairs(value)
        pairs.append([] if isinstance(own, str) else own)
        if isinstance(own, str):
            faults[index] = own
    unit = {"x": 1.0, "y": 0.0, "z": None}
    readings, rejected = check_values([{} if at in faults else value | unit for at, value in enumerate(values)])
    return readings, rejected | faults, pairs


def _pairs(value: Any) -> list[tuple[str, float]] | str:
    """Return a record's anchors and ranges, or why it has none. In `ranges`, null is an anchor that was not heard."""
    if not isinstance(value, dict) or not value.keys() & {"anchor", "range", "ranges"}:
        return _NO_RANGE
    given = value.get("ranges")
    if isinstance(given, list) and all(isinstance(each, dict) for each in given):
        found = [(each.get("anchor"), each.get("range")) for each in given]
    elif isinstance(given, dict):
        found = [(name, metres) for name, metres in given.items() if metres is not None]
    elif given is None:
        found = []
    else:
        return "ranges must be an object with a range for each anchor's name"
    if given is None or "anchor" in value:
        if missing := [key for key in ("anchor", "range") if value.get(key) is None]:
            return f"{missing[0]} is missing"
        found.append((value["anchor"], value["range"]))
    if any(type(name) not in (str, int) for name, _ in found):
        return "anchor must be text"
    pairs = [(str(name), float(metres) if type(metres) in (int, float) else math.nan) for name, metres in found]
    return pairs or "ranges is empty"


def _flattened(pairs: Sequence[Sequence[tuple[str, float]]]) -> tuple[Integers, Names, Floats]:
    every = list(chain.from_iterable(pairs))
    records = np.repeat(np.arange(len(pairs)), np.fromiter(map(len, pairs), np.int64, len(pairs)))
    return records, np.array([name for name, _ in every], object), np.array([metres for _, metres in every], float)


def _expanded(
    moments: Sequence[Reading], rejected: dict[int, str], records: Integers, anchors: Names, lengths: Floats
) -> DecodedRanges:
    """Give each range the tag, the time and the unit of its record."""
    check_length(len(records))
    usable, rejected = to_columns(moments, rejected)
    kept = ~np.isin(records, list(rejected))
    records = records[kept]
    own = usable[np.delete(np.arange(len(moments)), list(rejected)).searchsorted(records)]
    ranges = Ranges(own.tag, own.t_us, anchors[kept], np.where(own.x == 1, lengths[kept], lengths[kept] / (1 / own.x)))
    faults = find_range_faults(ranges.tag, np.zeros(len(ranges)), ranges.anchor, ranges.range)
    sound = np.delete(np.arange(len(ranges)), list(faults))
    reasons = [*rejected.items(), *((int(records[index]), fault) for index, fault in faults.items())]
    return DecodedRanges(ranges[sound], records[sound], reasons)


def _from_table(content: bytes, anchors: Sequence[str]) -> DecodedRanges:
    with expecting_header("tag,t,anchor,range"):
        table = posted_table(content)
        layout = find_range_layout(table, ReadOptions(), anchors, needs_time=False)
        layout.require(["tag"])
        cells = Cells(
            table.part(layout.first_row), layout, ReadOptions(), Conventions(), [*range_fields(layout), *TRUTH]
        )
        tags, found = cells.tags(), range_cells(cells, layout, cells.lengths())
        nothing = np.zeros(len(tags))
        times = posted_times(cells, layout, Readings(tags, nothing.astype(np.int64), nothing, nothing, nothing))
    moments = [Reading(tag, 1.0, 0.0, t) for tag, t in zip(tags.tolist(), times, strict=True)]
    return _expanded(moments, cells.faults, *found)
