"""A saved capture of a DWM1001's shell, as a table."""

import io
import re
from collections.abc import Iterable, Iterator
from itertools import chain, islice

from uwbtrack.formats.devices.dwm1001 import parse_line
from uwbtrack.formats.tables.layout import LONE_TAG
from uwbtrack.formats.tables.table import Table

# Terminals can put the time in front of each line.
_STAMP = re.compile(r"\s*\[?((?:\d{4}-\d\d-\d\d[T ])?\d\d:\d\d:\d\d(?:\.\d+)?|\d+\.\d+)[\]\s,]")
_LINES_AT_ONCE = 50_000


def looks_like_capture(start: str) -> bool:
    lines = [line for line in start[:20_000].splitlines() if line.strip()]
    return 4 * sum(parse_line(line) is not None for line in lines) > len(lines)


def is_stamped(start: str) -> bool:
    lines = [line for line in start[:20_000].splitlines() if parse_line(line)]
    return 2 * sum(_STAMP.match(line) is not None for line in lines) > len(lines)


def read_capture(blocks: Iterable[str], stamped: bool) -> Iterator[Table]:
    lines = enumerate(chain.from_iterable(io.StringIO(block, newline="") for block in blocks), start=1)
    yield Table([["tag", "x", "y", "z", "success", "t"][: 5 + stamped]], [0])
    others = 0
    while part := list(islice(lines, _LINES_AT_ONCE)):
        table = Table([], [])
        for number, line in part:
            if found := parse_line(line):
                stamp = [match[1] if (match := _STAMP.match(line)) else ""] * stamped
                table.rows.append([found.tag or LONE_TAG, *map(str, found[1:]), str(found.x == found.x), *stamp])
                table.places.append(number)
            else:
                others += bool(line.strip())
        yield table
    yield Table([], [], notes=[f"{others:,} of its lines hold no position, or are garbled."] * bool(others))
