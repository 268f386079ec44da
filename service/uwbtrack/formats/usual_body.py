"""The fast paths for bodies of readings. Whatever is in any way unusual is left to `formats.body`."""

import math
import secrets
import threading
from itertools import pairwise
from typing import Annotated

import msgspec
import numpy as np

from uwbtrack.arrays import Bytes, Integers, Names, floats_of
from uwbtrack.formats.items import MAX_BATCH, check_length
from uwbtrack.formats.json_kernel import GAVE_UP, Parsed, X, Y, Z, parse, to_microseconds
from uwbtrack.formats.text_set_kernel import FULL, TextSet, number_texts
from uwbtrack.tracking.records import (
    MAX_COORDINATE,
    MAX_SECONDS,
    MAX_TAG_LENGTH,
    SECOND,
    Readings,
    microseconds,
    name_fault,
)

MAX_KNOWN_TAGS = 2**17

# A smaller body costs less through msgspec than the kernel's arrays do.
_WORTH_COMPILED = 2000
_SHORTEST_READING = len('{"tag":"a","t":1,"x":1,"y":1},')
_Metres = Annotated[float, msgspec.Meta(ge=-MAX_COORDINATE, le=MAX_COORDINATE)]


class _Usual(msgspec.Struct, gc=False):
    """The usual reading, whose limits the parser checks as it goes. JSON has no NaN, so here it means absent."""

    tag: Annotated[str, msgspec.Meta(min_length=1, max_length=MAX_TAG_LENGTH)]
    x: _Metres
    y: _Metres
    t: Annotated[float, msgspec.Meta(ge=-MAX_SECONDS, le=MAX_SECONDS)]
    z: _Metres = math.nan


_USUAL = msgspec.json.Decoder(list[_Usual] | _Usual)
_FLOATS = msgspec.json.Decoder(list[float])


class _KnownTags:
    """Gives the same string for the same bytes, so that a known tag is not decoded, checked or hashed again.

    When it is full, it forgets them all. Its arrays take no memory until they are written.
    """

    def __init__(self) -> None:
        self.lock = threading.Lock()
        self._count = 0
        self._forget()

    def names(self, body: Bytes, spans: Integers) -> Names | None:
        """Return None if some tag is not a valid name."""
        numbers, before = np.empty(len(spans), np.int64), self._count
        self._count = number_texts(self._texts, before, body, spans, numbers)
        if self._count == FULL:
            self._forget()
            return None
        if self._count > before:
            self._decode(before)
        return self._names[numbers] if self._are_valid[numbers].all() else None

    def _decode(self, first: int) -> None:
        ends = self._texts.ends[first : self._count + 1]
        content = self._texts.content[ends[0] : ends[-1]].tobytes()
        # Bytes that are not UTF-8 become surrogates, which no valid name has.
        names = [content[a:b].decode(errors="surrogateescape") for a, b in pairwise((ends - ends[0]).tolist())]
        self._names[first : self._count] = names
        self._are_valid[first : self._count] = [not name_fault("tag", name, MAX_TAG_LENGTH) for name in names]

    def _forget(self) -> None:
        slots, ends = np.zeros(2 * MAX_KNOWN_TAGS, np.int64), np.zeros(MAX_KNOWN_TAGS + 1, np.int64)
        self._texts = TextSet(slots, np.empty(48 * MAX_KNOWN_TAGS, np.uint8), ends, secrets.randbits(62))
        self._names, self._are_valid = np.empty(MAX_KNOWN_TAGS, object), np.zeros(MAX_KNOWN_TAGS, bool)
        self._count = 0


# The event loop decodes small bodies and must not wait for a thread that decodes a large one, so there are two.
_known_tags = _KnownTags(), _KnownTags()


def decode_plain(content: bytes, by_lines: bool) -> Readings | None:
    """Decode readings that have no other keys, with no Python for each one."""
    if len(content) < _WORTH_COMPILED:
        return None
    body, most = np.frombuffer(content + b"\0", np.uint8), min(MAX_BATCH, len(content) // _SHORTEST_READING + 1)
    out = Parsed(np.empty((4, most)), np.empty((most, 2), np.int64), np.empty_like(body), np.empty(4 * most, np.int64))
    count, longs, long_end = parse(body, by_lines, out)
    if count == GAVE_UP:
        return None
    if longs:
        try:
            out.numbers.put(
                out.long_places[:longs], floats_of(_FLOATS.decode(b"[%b]" % out.long_text[: long_end - 1].tobytes()))
            )
        except ValueError:
            return None
    if not to_microseconds(out.numbers, count, MAX_SECONDS, MAX_COORDINATE, t_us := np.empty(count, np.int64)):
        return None
    known = _known_tags[0] if not _known_tags[0].lock.locked() else _known_tags[1]
    with known.lock:
        tags = known.names(body, out.tags[:count])
    x, y, z = out.numbers[X, :count], out.numbers[Y, :count], out.numbers[Z, :count]
    return None if tags is None else Readings(tags, t_us, x, y, z)


def decode_valid(content: bytes) -> Readings | None:
    """Decode readings that are all valid and timed. They may have other keys."""
    try:
        items = _USUAL.decode(content)
    except (ValueError, RecursionError):
        return None
    if not isinstance(items, list):
        tags = [items.tag]
        # NumPy's fixed costs would be most of a lone reading's.
        whole = math.floor(items.t)
        t_us = np.array([whole * SECOND + round((items.t - whole) * SECOND)])
        x, y, z = np.array([items.x]), np.array([items.y]), np.array([items.z])
    else:
        check_length(len(items))
        tags = [item.tag for item in items]
        x, y = floats_of([item.x for item in items]), floats_of([item.y for item in items])
        z, t_us = floats_of([item.z for item in items]), microseconds(floats_of([item.t for item in items]))
    joined = "|".join(tags)
    if not joined.isprintable() or joined.startswith(" ") or "| " in joined:
        return None
    return Readings(np.fromiter(tags, object, len(tags)), t_us, x, y, z)


def warm_kernels() -> None:
    decode_plain(b'[{"tag":"warm","t":0,"x":0,"y":0}]'.ljust(_WORTH_COMPILED), False)
