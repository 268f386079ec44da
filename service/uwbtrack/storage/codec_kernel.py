"""The compiled passes between a block's byte planes and its columns.

`planes[b, c, i]` is byte b of the zigzagged difference between rows i and i − 1 of column c.
"""

import numpy as np

from uwbtrack.arrays import Bytes, Floats, Integers
from uwbtrack.estimation.compiling import compiled, inlined

SEQ, TIME, TAG = range(3)
FLOAT_BITS = 255
PLACES = (2, 3, 4, 6)


@compiled
def to_planes(cells: Integers, measures: int) -> Bytes:
    """Return a block's content. The last `measures` rows of `cells` hold the bits of floats, and are overwritten."""
    width, count = cells.shape
    content, steps = np.empty(measures + 8 * width * count, np.uint8), np.empty(count, np.int64)
    planes = content[measures:].reshape(8, width, count)
    for column in range(width):
        values = cells[column]
        if column >= width - measures:
            content[column - width + measures] = _to_decimals(values, values.view(np.float64))
        previous = 0
        for i in range(count):
            step, previous = values[i] - previous, values[i]
            steps[i] = (step << 1) ^ (step >> 63)
        for byte in range(8):
            plane = planes[byte, column]
            for i in range(count):
                plane[i] = (steps[i] >> (8 * byte)) & 255
    return content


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
    count = (len(content) - measures) // (8 * width)
    cells = np.empty((len(wanted), count), np.int64)
    for at in range(len(wanted)):
        _decode(content, width, measures, wanted[at], cells[at], cells[at].view(np.float64))
    return cells


@compiled
def scatter(
    content: Bytes,
    width: int,
    measures: int,
    wanted: Integers,
    limits: tuple[int, int, int, int],
    tag_ids: Integers,
    cells: Integers,
    present: Bytes,
) -> None:
    """Write the `wanted` columns of a block into `cells`, each row at the place that its `seq` gives.

    `limits` are the `seq` before the first place, the last `seq`, and the earliest and latest time. Unless the sorted
    `tag_ids` are empty, other tags are left out. `wanted` begins with `SEQ`, `TIME` and `TAG`.
    """
    count = (len(content) - measures) // (8 * width)
    scratch = np.empty((6, count), np.int64)
    seq, t, tag, values, rows, places = scratch[0], scratch[1], scratch[2], scratch[3], scratch[4], scratch[5]
    for key in range(3):
        _decode(content, width, measures, key, scratch[key], values.view(np.float64))
    after, through, start, end = limits
    kept, is_wanted = 0, True
    for i in range(count):
        if len(tag_ids) and (i == 0 or tag[i] != tag[i - 1]):
            is_wanted = _is_among(tag[i], tag_ids)
        if is_wanted and after < seq[i] <= through and start <= t[i] <= end:
            rows[kept], places[kept] = i, seq[i] - after - 1
            present[places[kept]] = 1
            kept += 1
    for at in range(len(wanted) if kept else 0):
        if at > TAG:
            _decode(content, width, measures, wanted[at], values[: rows[kept - 1] + 1], values.view(np.float64))
        source, target = scratch[min(at, TAG + 1)], cells[at]
        for i in range(kept):
            target[np.uint64(places[i])] = source[np.uint64(rows[i])]


@inlined
def _decode(content: Bytes, width: int, measures: int, column: int, values: Integers, as_floats: Floats) -> None:
    """Fill `values` with the start of a column. `as_floats` is the same memory."""
    count = (len(content) - measures) // (8 * width)
    # Unsigned indices need no check for a negative one, which lets the compiler use vector instructions.
    first, stride = np.uint64(measures + column * count), np.uint64(width * count)
    for i in range(len(values)):
        zigzag = np.uint64(0)
        for byte in range(8):
            zigzag |= np.uint64(content[first + np.uint64(byte) * stride + np.uint64(i)]) << np.uint64(8 * byte)
        values[i] = np.int64(zigzag >> np.uint64(1)) ^ -np.int64(zigzag & np.uint64(1))
    total = 0
    for i in range(len(values)):
        total += values[i]
        values[i] = total
    places = np.int64(content[column - width + measures]) if column >= width - measures else FLOAT_BITS
    if places != FLOAT_BITS:
        scale = 10.0**places
        for i in range(len(values)):
            as_floats[i] = values[i] / scale


@inlined
def _is_among(value: int, ordered: Integers) -> bool:
    low, high = 0, len(ordered) - 1
    while low < high:
        middle = (low + high) // 2
        low, high = (middle + 1, high) if ordered[middle] < value else (low, middle)
    return bool(ordered[low] == value)
