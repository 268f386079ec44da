"""A log of any size: it is read and checked to its end first, and then handed on a part at a time."""

import tempfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from os import PathLike
from typing import Literal

import numpy as np

from uwbtrack.formats.logs import check_readings, notes_of, reading
from uwbtrack.formats.options import ReadOptions
from uwbtrack.formats.spool import Spool
from uwbtrack.tracking.records import Readings

READINGS_AT_ONCE = 1_000_000
_SPOOLED_IN_MEMORY = 64 << 20

# Each tag's parts follow each other in time, all parts do, or each part holds its tags whole.
Cut = Literal["each tag in order", "all in order", "whole tags"]


@dataclass(frozen=True)
class LargeLog:
    count: int
    tag_count: int
    notes: list[str]
    parts: Iterator[Readings]


@contextmanager
def open_log(
    path: str | PathLike[str], options: ReadOptions, cut: Cut, on_progress: Callable[[int], object] = int
) -> Iterator[LargeLog]:
    """Within a part, readings are in the file's order. `on_progress` is given the number of each few that are read."""
    with tempfile.SpooledTemporaryFile(_SPOOLED_IN_MEMORY) as file:
        with reading(path, options, "log") as reader:
            spool = Spool(file)
            for chunk in reader.chunks():
                spool.add(chunk.readings, chunk.places)
                on_progress(len(chunk.readings))
            if spool.count > READINGS_AT_ONCE and not (spool.in_order and cut == "each tag in order"):
                spool.sort_by("tag" if cut == "whole tags" else "t_us")
            kept = [np.packbits(check_readings(reader, *part)) for part in spool.parts(READINGS_AT_ONCE)]
        parts = (
            readings[np.unpackbits(bits, count=len(readings)).view(bool)]
            for (readings, _), bits in zip(spool.parts(READINGS_AT_ONCE), kept, strict=True)
        )
        count = sum(int(np.bitwise_count(bits).sum()) for bits in kept)
        yield LargeLog(count, spool.tag_count, notes_of(path, reader), parts)
