"""The compiled passes between a block's content and its columns.

Each column is a run of whole numbers, stored as the zigzagged differences from one row to the next. A *plane* is one
byte of each of a column's differences. A measure is made whole by a power of ten, or is stored as the float's bits.

The content is a zero byte, the number of rows in 4 bytes, and then for each column: its decimal places or 255 for a
float's bits, how many planes it has, its first value in 8 bytes, and those planes. Numbers are little-endian.

Before store format 7, the content was the decimal places of each measure, which are never zero, then the first plane
of every column, then the second of every column, and so on to the eighth. The first row was a difference from zero.
"""

from typing import NamedTuple

import numpy as np

from uwbtrack.arrays import Bytes, Floats, Integers
from uwbtrack.estimation.compiling import compiled, inlined, subroutine

SEQ, TIME, TAG = range(3)
BY_SEQ = -1
FLOAT_BITS = 255
PLACES = (2, 3, 4, 6)

# What `_locate` finds out about a column.
_START, _STRIDE, _DEPTH, _FIRST, _PLACES = range(5)


class Choice(NamedTuple):
    """What is wanted of blocks that have `width` columns, of which the last `measures` are floats.

    `wanted` are columns, and begin with `SEQ`, `TIME` and `TAG`. `limits` are the `seq` before the first place, the
    last `seq`, and the earliest and latest time. Unless the sorted `tag_ids` are empty, other tags are left out.
    """

    width: int
    measures: int
    wanted: Integers
    limits: tuple[int, int, int, int]
    tag_ids: Integers


@compiled
def to_planes(cells: Integers, measures: int) -> Bytes:
    """Return a block's content. The last `measures` rows of `cells` hold the bits of floats, and are overwritten."""
    width, count = cells.shape
    content, steps = np.empty(5 + width * (10 + 8 * count), np.uint8), np.zeros(count, np.int64)
    content[0], at = 0, _write(content, 1, 4, count)
    for column in range(width):
        values, bits, depth = cells[column], 0, 0
        content[at] = _to_decimals(values, values.view(np.float64)) if column >= width - measures else 0
        for i in range(1, count):
            step = values[i] - values[i - 1]
            steps[i] = (step << 1) ^ (step >> 63)
            bits |= steps[i]
        while depth < 8 and bits >> (8 * depth):
            depth += 1
        content[at + 1] = depth
        at = _write(content, at + 2, 8, values[0])
        for byte in range(depth):
            for i in range(count):
                content[np.uint64(at + i)] = (steps[i] >> (8 * byte)) & 255
            at += count
    return content[:at]


@inlined
def _to_decimals(integers: Integers, values: Floats) -> int:
    """Find the fewest decimal places that hold every value exactly, and write the values in that unit."""
    for places in PLACES:
        scale, exact = 10.0**places, 0
        while exact < len(values) and _is_exact(values[exact], scale):
            exact += 1
        if exact == len(values):
            for i in range(len(values)):
                integers[i] = np.int64(np.rint(values[i] * scale))
            return places
    return FLOAT_BITS


@inlined
def _is_exact(value: float, scale: float) -> bool:
    scaled = np.rint(value * scale)
    return bool(scaled / scale == value and abs(scaled) < 2**53)


@compiled
def from_planes(content: Bytes, width: int, measures: int, wanted: Integers) -> Integers:
    """Return the `wanted` columns, with each measure as the bits of a float."""
    columns = np.empty((width, 5), np.int64)
    count = _locate(content, measures, columns)
    cells = np.empty((len(wanted), count), np.int64)
    for at in range(len(wanted)):
        _decode(content, columns[wanted[at]], cells[at], cells[at].view(np.float64))
    return cells


@compiled
def place_blocks(contents: Bytes, ends: Integers, choice: Choice, cells: Integers, present: Bytes, first: int) -> int:
    """Write the chosen part of some blocks into `cells`, mark its places as `present`, and return how many they are.

    The rows go one after the other from the place `first`, or with `BY_SEQ` each to the place that its `seq` gives.
    """
    columns, scratch = np.empty((choice.width, 5), np.int64), np.empty(0, np.int64)
    start = placed = 0
    for end in ends:
        content, start = contents[start:end], end
        count = _locate(content, choice.measures, columns)
        if len(scratch) < 6 * count:
            scratch = np.empty(6 * count, np.int64)
        at = BY_SEQ if first == BY_SEQ else first + placed
        placed += _place_rows(content, columns, choice, scratch[: 6 * count].reshape(6, count), cells, present, at)
    return placed


@inlined
def _place_rows(
    content: Bytes, columns: Integers, choice: Choice, scratch: Integers, cells: Integers, present: Bytes, first: int
) -> int:
    count, wanted, tag_ids = scratch.shape[1], choice.wanted, choice.tag_ids
    seq, t, tag, values, rows, places = scratch[0], scratch[1], scratch[2], scratch[3], scratch[4], scratch[5]
    for key in range(3):
        _decode(content, columns[key], scratch[key], values.view(np.float64))
    after, through, start, end = choice.limits
    kept, is_wanted = 0, True
    for i in range(count):
        if len(tag_ids) and (i == 0 or tag[i] != tag[i - 1]):
            is_wanted = _is_among(tag[i], tag_ids)
        if is_wanted and after < seq[i] <= through and start <= t[i] <= end:
            rows[kept], places[kept] = i, seq[i] - after - 1 if first == BY_SEQ else first + kept
            present[np.uint64(places[kept])] = 1
            kept += 1
    is_whole = first != BY_SEQ and kept == count
    for at in range(len(wanted) if kept else 0):
        source, target = scratch[min(at, TAG + 1)], cells[at]
        if at > TAG:
            decoded = target[first : first + count] if is_whole else values[: rows[kept - 1] + 1]
            _decode(content, columns[wanted[at]], decoded, decoded.view(np.float64))
        for i in range(0 if is_whole and at > TAG else kept):
            target[np.uint64(places[i])] = source[np.uint64(rows[i])]
    return kept


@inlined
def _locate(content: Bytes, measures: int, columns: Integers) -> int:
    """Describe each column in a row of `columns`, and return the number of rows."""
    width, is_old, at = len(columns), content[0] != 0, 5
    count = (len(content) - measures) // (8 * width) if is_old else _read(content, 1, 4)
    for index in range(width):
        column, measure = columns[index], index - width + measures
        if is_old:
            column[_START], column[_STRIDE], column[_DEPTH] = measures + index * count, width * count, 8
            column[_FIRST], column[_PLACES] = 0, content[measure] if measure >= 0 else 0
        else:
            column[_START], column[_STRIDE], column[_DEPTH] = at + 10, count, content[at + 1]
            column[_FIRST], column[_PLACES] = _read(content, at + 2, 8), content[at]
            at += 10 + column[_DEPTH] * count
    return count


@subroutine
def _decode(content: Bytes, column: Integers, values: Integers, as_floats: Floats) -> None:
    """Fill `values` with the start of a column. `as_floats` is the same memory."""
    for i in range(len(values)):
        values[i] = 0
    for byte in range(column[_DEPTH]):
        # Unsigned indices need no check for a negative one, which lets the compiler use vector instructions.
        start = np.uint64(column[_START] + byte * column[_STRIDE])
        for i in range(len(values)):
            values[i] |= np.int64(content[start + np.uint64(i)]) << (8 * byte)
    total = column[_FIRST]
    for i in range(len(values)):
        total += np.int64(np.uint64(values[i]) >> np.uint64(1)) ^ -(values[i] & 1)
        values[i] = total
    if 0 < column[_PLACES] < FLOAT_BITS:
        scale = 10.0 ** column[_PLACES]
        for i in range(len(values)):
            as_floats[i] = values[i] / scale


@inlined
def _read(content: Bytes, at: int, size: int) -> int:
    value = 0
    for byte in range(size):
        value |= int(np.int64(content[at + byte])) << (8 * byte)
    return value


@inlined
def _write(content: Bytes, at: int, size: int, value: int) -> int:
    for byte in range(size):
        content[at + byte] = (value >> (8 * byte)) & 255
    return at + size


@inlined
def _is_among(value: int, ordered: Integers) -> bool:
    low, high = 0, len(ordered) - 1
    while low < high:
        middle = (low + high) // 2
        low, high = (middle + 1, high) if ordered[middle] < value else (low, middle)
    return bool(ordered[low] == value)
