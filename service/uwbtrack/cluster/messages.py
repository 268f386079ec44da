"""Batches and outcomes as NATS messages, each under the 1 MiB that a server allows by default."""

from collections.abc import Iterator

import msgspec
import numpy as np

from uwbtrack.pipeline.batches import Batch, Outcome
from uwbtrack.spatial.zones import Event
from uwbtrack.tracking.records import RECORD, Estimates, Readings

_MOST_BYTES = 900_000
_AT_ONCE = 700


class _Logged(msgspec.Struct, array_like=True):
    """This is stored, so a field may only be added at the end, with a default."""

    room: str
    arrival_us: int
    tags: list[str]
    t_us: bytes
    xyz: bytes


class _Committed(msgspec.Struct, array_like=True):
    room_id: int
    room: str
    tags: list[str]
    records: bytes
    events: list[Event]


def encode_batch(batch: Batch) -> Iterator[bytes]:
    readings = batch.readings
    size = max(1, _MOST_BYTES // (37 + 4 * max(map(len, readings.tag.tolist()), default=0)))
    if len(readings) > size:
        readings = readings[np.argsort(readings.t_us, kind="stable")]
    for first in range(0, len(readings), size):
        part = readings[first : first + size]
        columns = part.t_us.astype("<i8").tobytes(), np.array([part.x, part.y, part.z], "<f8").tobytes()
        yield msgspec.msgpack.encode(_Logged(batch.room, batch.arrival_us, part.tag.tolist(), *columns))


def decode_batch(data: bytes) -> Batch:
    logged = msgspec.msgpack.decode(data, type=_Logged)
    x, y, z = np.frombuffer(logged.xyz, "<f8").reshape(3, len(logged.tags))
    t_us = np.frombuffer(logged.t_us, "<i8").reshape(len(logged.tags)).copy()
    return Batch(logged.room, Readings(np.array(logged.tags, dtype=object), t_us, x, y, z), logged.arrival_us)


def encode_outcome(outcome: Outcome) -> Iterator[bytes]:
    """Events go first, as they do to a subscriber."""
    for first in range(0, len(outcome.events), _AT_ONCE):
        events = outcome.events[first : first + _AT_ONCE]
        yield msgspec.msgpack.encode(_Committed(outcome.room_id, outcome.room, [], b"", events))
    if outcome.estimates is not None:
        for first in range(0, len(outcome.estimates), 2 * _AT_ONCE):
            part = outcome.estimates[first : first + 2 * _AT_ONCE]
            yield msgspec.msgpack.encode(
                _Committed(outcome.room_id, outcome.room, part.tag.tolist(), part.records.tobytes(), [])
            )


def decode_outcome(data: bytes) -> Outcome:
    message = msgspec.msgpack.decode(data, type=_Committed)
    estimates = Estimates(np.array(message.tags, dtype=object), np.frombuffer(message.records, RECORD))
    return Outcome(message.room_id, message.room, estimates, message.events)
