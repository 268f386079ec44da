"""The compiled reader for the usual body: JSON objects with just the keys `tag`, `t`, `x`, `y` and perhaps `z`.

It gives up on anything else, such as an escape in a tag, another key or a syntax error, and never explains why.
"""

import math
from typing import NamedTuple

import numpy as np

from uwbtrack.arrays import Bytes, Floats, Integers
from uwbtrack.estimation.compiling import compiled, inlined

GAVE_UP = -1
T, X, Y, Z, TAG = range(5)

_REQUIRED = 1 << T | 1 << X | 1 << Y | 1 << TAG
_QUOTE, _BACKSLASH, _COLON, _COMMA, _SPACE, _TAB, _RETURN, _NEWLINE = b'"\\:, \t\r\n'
_OPEN_ARRAY, _CLOSE_ARRAY, _OPEN, _CLOSE = b"[]{}"
_ZERO, _NINE, _POINT, _MINUS, _PLUS, _E, _BIG_E = b"09.-+eE"
_A, _G, _T, _X, _Z = b"agtxz"
_POWERS = 10.0 ** np.arange(19)


class Parsed(NamedTuple):
    """`numbers` has a row for each of t, x, y and z, and `tags` the start and the end of each tag in the body.

    A number that takes more than one division to read exactly is copied to `long_text`, with a comma after it.
    `long_places` then gives its index in the flattened `numbers`.
    """

    numbers: Floats
    tags: Integers
    long_text: Bytes
    long_places: Integers


@compiled
def parse(body: Bytes, by_lines: bool, out: Parsed) -> tuple[int, int, int]:
    """Return how many readings there are, how many long numbers, and the length of their text.

    The body must end in a zero byte, which stops every loop.
    """
    at, count, longs, long_end = _skip_space(body, 0), 0, 0, 0
    if not by_lines:
        if body[at] != _OPEN_ARRAY:
            return GAVE_UP, 0, 0
        at = _skip_space(body, at + 1)
    while body[at] == _OPEN and count < len(out.tags):
        at, longs, long_end = _read_object(body, at, count, out, longs, long_end)
        if at == GAVE_UP:
            break
        end, at, count = at, _skip_space(body, at), count + 1
        if by_lines:
            if at == len(body) - 1:
                return count, longs, long_end
            if at == end or body[at - 1] != _NEWLINE:
                break
        elif body[at] == _CLOSE_ARRAY and _skip_space(body, at + 1) == len(body) - 1:
            return count, longs, long_end
        elif body[at] == _COMMA:
            at = _skip_space(body, at + 1)
        else:
            break
    return GAVE_UP, 0, 0


@inlined
def _read_object(body: Bytes, at: int, row: int, out: Parsed, longs: int, long_end: int) -> tuple[int, int, int]:
    seen, out.numbers[Z, row] = 0, math.nan
    while True:
        key, at = _read_key(body, _skip_space(body, at + 1))
        if key == GAVE_UP or seen >> key & 1:
            return GAVE_UP, 0, 0
        start, seen = at, seen | 1 << key
        if key == TAG:
            at = _end_of_text(body, at)
            out.tags[row, 0], out.tags[row, 1] = start + 1, at - 1
        else:
            out.numbers[key, row], at = _read_number(body, at)
            if math.isnan(out.numbers[key, row]):
                for i in range(at - start):
                    out.long_text[long_end + i] = body[start + i]
                out.long_text[long_end + at - start], out.long_places[longs] = _COMMA, key * len(out.tags) + row
                longs, long_end = longs + 1, long_end + at - start + 1
        if at == start:
            return GAVE_UP, 0, 0
        at = _skip_space(body, at)
        if body[at] != _COMMA:
            return at + 1 if body[at] == _CLOSE and seen & _REQUIRED == _REQUIRED else GAVE_UP, longs, long_end


@inlined
def _byte(body: Bytes, at: int) -> int:
    """An unsigned index needs no check for a negative one."""
    return int(np.int64(body[np.uint64(at)]))


@inlined
def _skip_space(body: Bytes, at: int) -> int:
    while _byte(body, at) <= _SPACE and _byte(body, at) in (_SPACE, _NEWLINE, _TAB, _RETURN):
        at += 1
    return at


@inlined
def _read_key(body: Bytes, at: int) -> tuple[int, int]:
    """Return the key, and where its value starts."""
    if body[at] != _QUOTE:
        return GAVE_UP, at
    letter, key = _byte(body, at + 1), T
    if letter == _T and body[at + 2] == _A and body[at + 3] == _G:
        key, at = TAG, at + 2
    elif _X <= letter <= _Z:
        key = X + letter - _X
    elif letter != _T:
        return GAVE_UP, at
    if body[at + 2] != _QUOTE:
        return GAVE_UP, at
    at = _skip_space(body, at + 3)
    return (key, _skip_space(body, at + 1)) if body[at] == _COLON else (GAVE_UP, at)


@inlined
def _end_of_text(body: Bytes, start: int) -> int:
    """Return the place after a string's closing quote, or `start` if no plain string begins there."""
    if body[start] != _QUOTE:
        return start
    at = start + 1
    while _byte(body, at) >= _SPACE and _byte(body, at) != _QUOTE and _byte(body, at) != _BACKSLASH:
        at += 1
    return at + 1 if body[at] == _QUOTE else start


@inlined
def _read_number(body: Bytes, start: int) -> tuple[float, int]:
    """Return a number and its end. It is NaN unless it is plain, with digits that a float holds exactly.

    The digits and the power of ten are then both exact, so their quotient is the nearest float.
    """
    first = start + (body[start] == _MINUS)
    digits, point = _read_digits(body, first, 0)
    end, is_plain = point, point == first + 1 or (point > first and body[first] != _ZERO)
    if body[point] == _POINT:
        digits, end = _read_digits(body, point + 1, digits)
        is_plain &= end > point + 1
    if is_plain and end - first < len(_POWERS) and digits < 2**53 and body[end] != _E and body[end] != _BIG_E:
        size = digits / _POWERS[max(0, end - point - 1)]
        # A bare -0 is the whole number 0, which has no sign.
        return -size if first > start and (digits or end > point) else size, end
    while _ZERO <= body[end] <= _NINE or body[end] in (_E, _BIG_E, _PLUS, _MINUS):
        end += 1
    return math.nan, end


@inlined
def _read_digits(body: Bytes, at: int, value: int) -> tuple[int, int]:
    while _ZERO <= _byte(body, at) <= _NINE:
        value, at = 10 * value + _byte(body, at) - _ZERO, at + 1
    return value, at


@compiled
def to_microseconds(numbers: Floats, count: int, longest: float, farthest: float, t_us: Integers) -> bool:
    """Convert the times as `records.microseconds` does. Return whether all numbers are within their limits."""
    is_within = True
    for i in range(count):
        t, whole = numbers[T, i], np.floor(numbers[T, i])
        t_us[i] = np.int64(whole) * 1_000_000 + np.int64(np.rint((t - whole) * 1_000_000))
        is_within &= abs(t) <= longest and max(abs(numbers[X, i]), abs(numbers[Y, i])) <= farthest
        is_within &= not abs(numbers[Z, i]) > farthest
    return is_within
