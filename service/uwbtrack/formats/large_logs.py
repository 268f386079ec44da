"""A log of any size: it is read and checked to its end first, and then handed on a part at a time."""

import tempfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from os import PathLike
from typing import Literal

import numpy as np

from uwbtrack.arrays import Flags, Integers
from uwbtrack.errors import InputError
from uwbtrack.formats.logs import check_readings, naming, notes_of
from uwbtrack.formats.options import ReadOptions
from uwbtrack.formats.range_logs import check_ranges
from uwbtrack.formats.spool import Spool
from uwbtrack.formats.tables.range_layout import NoRangesError
from uwbtrack.formats.tables.range_reader import RangeReader
from uwbtrack.formats.tables.reader import ChunkReader
from uwbtrack.formats.tables.source import Source, open_source
from uwbtrack.ranging.anchors import Anchors
from uwbtrack.ranging.records import Ranges
from uwbtrack.tracking.records import Readings

READINGS_AT_ONCE = 1_000_000
_SPOOLED_IN_MEMORY = 64 << 20

# Each tag's parts follow each other in time, all parts do, or each part holds its tags whole.
Cut = Literal["each tag in order", "all in order", "whole tags"]


@dataclass(frozen=True)
class LargeLog:
    """A log of ranges has the `anchors` that they are to."""

    count: int
    tag_count: int
    notes: list[str]
    parts: Iterator[Readings | Ranges]
    anchors: Anchors | None


@contextmanager
def open_log(
    path: str | PathLike[str],
    options: ReadOptions,
    cut: Cut,
    on_progress: Callable[[int], object] = int,
    anchors: Anchors | Callable[[], Anchors | None] = lambda: None,
) -> Iterator[LargeLog]:
    """Within a part, readings are in the file's order. `on_progress` is given the number of each few that are read.

    With `anchors` it is read as ranges. If that is a function, it is called only when the file holds no positions.
    """
    with tempfile.SpooledTemporaryFile(_SPOOLED_IN_MEMORY) as file:
        with naming(path, options), open_source(path, options) as source:
            form, spool = _form_of(source, options, anchors), Spool(file)
            for rows, places in form.chunks():
                spool.add(rows, places)
                on_progress(len(rows))
            if spool.count > READINGS_AT_ONCE and not (spool.in_order and cut == "each tag in order"):
                spool.sort_by("tag" if cut == "whole tags" else "t_us")
            kept = [np.packbits(form.check(*part)) for part in spool.parts(READINGS_AT_ONCE)]
        parts = (
            form.restore(rows[np.unpackbits(bits, count=len(rows)).view(bool)])
            for (rows, _), bits in zip(spool.parts(READINGS_AT_ONCE), kept, strict=True)
        )
        count = sum(int(np.bitwise_count(bits).sum()) for bits in kept)
        yield LargeLog(count, spool.tag_count, notes_of(path, form.reader), parts, form.anchors)


class _Positions:
    anchors = None

    def __init__(self, source: Source, options: ReadOptions) -> None:
        self.reader = ChunkReader(source, options, "log")

    def chunks(self) -> Iterator[tuple[Readings, Integers]]:
        return ((chunk.readings, chunk.places) for chunk in self.reader.chunks())

    def check(self, rows: Readings, places: Integers) -> Flags:
        return check_readings(self.reader, rows, places)

    def restore(self, rows: Readings) -> Readings:
        return rows


class _Ranges:
    """In the spool, a range is a row whose x is the range and whose y is its anchor's number."""

    def __init__(self, source: Source, options: ReadOptions, anchors: Anchors) -> None:
        self.reader, self.anchors = RangeReader(source, options, anchors.names), anchors
        self._names = np.array(anchors.names, object)

    def chunks(self) -> Iterator[tuple[Readings, Integers]]:
        numbers = {name: number for number, name in enumerate(self._names)}
        for ranges, places, _ in self.reader.chunks():
            y = np.fromiter(map(numbers.__getitem__, ranges.anchor), float, len(ranges))
            yield Readings(ranges.tag, ranges.t_us, ranges.range, y, y), places

    def check(self, rows: Readings, places: Integers) -> Flags:
        return check_ranges(self.reader, self.restore(rows), places, self.anchors)

    def restore(self, rows: Readings) -> Ranges:
        return Ranges(rows.tag, rows.t_us, self._names[rows.y.astype(np.int64)], rows.x)


def holds_ranges(path: str | PathLike[str], options: ReadOptions, anchors: Anchors | None) -> bool:
    """Tell whether a file has ranges to these anchors, and no positions."""
    with naming(path, options), open_source(path, options) as source:
        return isinstance(_form_of(source, options, lambda: anchors), _Ranges)


def _form_of(
    source: Source, options: ReadOptions, anchors: Anchors | Callable[[], Anchors | None]
) -> _Positions | _Ranges:
    if isinstance(anchors, Anchors):
        return _Ranges(source, options, anchors)
    try:
        return _Positions(source, options)
    except InputError as error:
        found = anchors()
        try:
            form = _Ranges(source, options, found or Anchors(anchors=[]))
        except NoRangesError:
            raise error from None
    if not found:
        raise InputError("it holds ranges, and no positions. Pass --anchors with a file of anchor,x,y,z.")
    return form
