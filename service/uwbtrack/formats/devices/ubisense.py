"""Ubisense's on-the-wire packets, of DIMENSION4 and of older systems."""

import re
import struct
from collections.abc import Iterator
from typing import NamedTuple

# DIMENSION4 has big-endian integers and little-endian floats, so it takes two passes.
_NEW_INTEGERS, _NEW_FLOATS = struct.Struct(">4x8sI16xQ"), struct.Struct("<16x3f12x")
_OLD = struct.Struct(">8x4sI3f8xII4xI")
_MARK, _NEW_START, _OLD_START = b"\xe2\x98", b"\xe2\x98\x02\x6b", b"\xe2\x98\x02\x6a"
_NEXT_POSITION = re.compile(b"\xe2\x98\x02[\x6a\x6b]")
_LONGEST_SLOT_US = 10_000_000


class Counter(NamedTuple):
    """A sensor's clock: which one, the seconds in a tick, and the count at which it wraps."""

    cell: int
    tick: float
    modulus: int


class Packet(NamedTuple):
    tag: str
    x: float
    y: float
    z: float
    counter: Counter
    ticks: int


_NANOSECONDS = Counter(-1, 1e-9, 2**64)


def decode_datagram(data: bytes) -> Iterator[Packet | str]:
    """Yield each position in a datagram, or the reason for passing a message over."""
    at = 0
    while True:
        start = data[at : at + 4]
        size = _NEW_INTEGERS.size if start == _NEW_START else _OLD.size if start == _OLD_START else 0
        if not size:
            yield "not a position message" if start[:2] == _MARK else "not a Ubisense packet"
            at = match.start() if (match := _NEXT_POSITION.search(data, at + 1)) else len(data)
        elif len(data) - at < size:
            yield "cut short"
        elif start == _NEW_START:
            tag, flags, nanoseconds = _NEW_INTEGERS.unpack_from(data, at)
            x, y, z = _NEW_FLOATS.unpack_from(data, at)
            yield Packet(tag.hex(":").upper(), x, y, z, _NANOSECONDS, nanoseconds) if flags else "no fix"
        else:
            yield _decode_old(data, at)
        if (at := at + size) >= len(data):
            return


def _decode_old(data: bytes, at: int) -> Packet | str:
    tag, flags, x, y, z, slot, slot_us, cell = _OLD.unpack_from(data, at)
    if not flags & 1:
        return "no fix"
    if not 0 < slot_us <= _LONGEST_SLOT_US:
        return "the slot length is not plausible"
    return Packet("{:03}-{:03}-{:03}-{:03}".format(*tag), x, y, z, Counter(cell, slot_us / 1e6, 2**32), slot)


def encode_packet(number: int, x: float, y: float, seconds: float, *, older: bool = False) -> bytes:
    """Make a packet as a sensor would, for simulations."""
    if older:
        return _OLD_START + struct.pack(
            ">III5fIIII", 0, number, 1, x, y, 1, 1.5, 0.1, round(seconds / 0.027), 27_000, 0, 1
        )
    return (
        _NEW_START
        + struct.pack(">QI", number, 1)
        + struct.pack("<4f", x, y, 1, 0.01)
        + round(seconds * 1e9).to_bytes(8)
    )
