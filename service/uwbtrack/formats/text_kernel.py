"""The compiled pass that writes columns as rows of text."""

import math
from typing import NamedTuple

import numpy as np

from uwbtrack.arrays import Bytes, Floats, Integers
from uwbtrack.estimation.compiling import compiled, inlined

INTEGER, FLOAT, LABEL = range(3)
LONGEST_NUMBER = 26
# Python writes a smaller float with an exponent.
SMALLEST_PLAIN = 1e-4

_MILLION = 1_000_000
_ZERO, _POINT, _MINUS, _COMMA, _CLOSE = b"0.-,]"
_TEN = np.uint64(10)


class Texts(NamedTuple):
    """Text i is `content[ends[i] + 1 : ends[i + 1]]`."""

    content: Bytes
    ends: Integers


@compiled
def long_floats(cells: Integers, kinds: Integers) -> Floats:
    """Return the floats that are not written in six decimal places, in the order in which they will be written."""
    floats, found, count = cells.view(np.float64), np.empty(cells.size), 0
    for row in range(cells.shape[1]):
        for column in range(len(kinds)):
            if kinds[column] == FLOAT and _is_long(floats[column, row]):
                found[count] = floats[column, row]
                count += 1
    return found[:count]


@compiled
def write_rows(cells: Integers, kinds: Integers, pieces: Texts, labels: Texts, longs: Bytes, out: Bytes) -> int:
    """Write a row of text for each row of the columns in `cells`, and return the length.

    `pieces` are what stands before each column, what ends a row, and what stands for NaN. `longs` is the JSON array of
    `long_floats`.
    """
    floats, at, next_long = cells.view(np.float64), 0, 1
    for row in range(cells.shape[1]):
        for column in range(len(kinds)):
            at = _copy(pieces, column, out, at)
            whole, value = cells[column, row], floats[column, row]
            if kinds[column] == LABEL:
                at = _copy(labels, whole, out, at)
            elif kinds[column] == INTEGER:
                at = _digits(whole, out, at)
            elif value != value:
                at = _copy(pieces, len(kinds) + 1, out, at)
            elif _is_long(value):
                while longs[next_long] != _COMMA and longs[next_long] != _CLOSE:
                    out[at] = longs[next_long]
                    at, next_long = at + 1, next_long + 1
                next_long += 1
            else:
                out[np.uint64(at)] = _MINUS
                at = _decimal(_millionths(abs(value)), out, at + (whole < 0))
        at = _copy(pieces, len(kinds), out, at)
    return at


@inlined
def _millionths(size: float) -> int:
    # The whole part goes first, as a time's product with a million is near the end of a float's precision.
    whole = math.floor(size)
    return whole * _MILLION + int((size - whole) * _MILLION + 0.5)


@inlined
def _is_long(value: float) -> bool:
    """Below 2³² no two decimals of six places are the same float, so one that gives the value is its shortest form."""
    size = abs(value)
    return size >= 2**32 or 0 < size < SMALLEST_PLAIN or (size == size and _millionths(size) / _MILLION != size)


@inlined
def _copy(texts: Texts, index: int, out: Bytes, at: int) -> int:
    start = texts.ends[index] + 1
    length = int(texts.ends[index + 1] - start)
    for i in range(length):
        out[np.uint64(at + i)] = texts.content[np.uint64(start + i)]
    return at + length


@inlined
def _digits(number: int, out: Bytes, at: int) -> int:
    """`number` is not negative."""
    rest, power, end = np.uint64(number), _TEN, at + 1
    while rest >= power:
        power, end = power * _TEN, end + 1
    for i in range(end - 1, at - 1, -1):
        out[np.uint64(i)], rest = np.uint64(_ZERO) + rest % _TEN, rest // _TEN
    return end


@inlined
def _decimal(millionths: int, out: Bytes, at: int) -> int:
    at = _digits(millionths // _MILLION, out, at)
    out[np.uint64(at)] = _POINT
    rest, last = np.uint64(millionths % _MILLION), 1
    for place in range(6, 0, -1):
        digit, rest = rest % _TEN, rest // _TEN
        out[np.uint64(at + place)], last = np.uint64(_ZERO) + digit, max(last, place if digit else 0)
    return at + last + 1
