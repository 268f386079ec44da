"""Batches and outcomes as NATS messages, each within the size that the server allows."""

from collections.abc import Iterator

import msgspec
import numpy as np

from uwbtrack.formats.splitting import split_to_fit
from uwbtrack.pipeline.batches import Batch, Outcome
from uwbtrack.spatial.zones import Event
from uwbtrack.tracking.records import RECORD, Estimates, Readings

# Workers announce each commit, and gateways since when they have taken every reading of each partition.
COMMITS, LISTENING = "live", "listening"

_NO_PADDING = msgspec.msgpack.encode(b"")


class _Logged(msgspec.Struct, array_like=True):
    """This is stored, so a field may only be added at the end, with a default."""

    room: str
    arrival_us: int
    tags: list[str]
    t_us: bytes
    xyz: bytes
    room_id: int = 0
    listening_us: int = 0
    padding: bytes = b""


class _Committed(msgspec.Struct, array_like=True):
    room_id: int
    room: str
    tags: list[str]
    records: bytes
    events: list[Event]


def encode_batch(batch: Batch, listening_us: int, largest: int) -> list[bytes]:
    def encode(part: Readings) -> bytes:
        columns = part.t_us.astype("<i8").tobytes(), np.array([part.x, part.y, part.z], "<f8").tobytes()
        return msgspec.msgpack.encode(
            _Logged(batch.room, batch.arrival_us, part.tag.tolist(), *columns, batch.room_id, listening_us)
        )

    if len(whole := encode(batch.readings)) <= largest:
        return [whole] if len(batch.readings) else []
    in_time_order = batch.readings[np.argsort(batch.readings.t_us, kind="stable")]
    return [data for data, _ in split_to_fit(len(in_time_order), largest, lambda rows: encode(in_time_order[rows]))]


def padded(message: bytes, unit: int, beside: int) -> bytes:
    """Lengthen a message from `encode_batch`, so that with `beside` more bytes it is a whole number of units."""
    return message.removesuffix(_NO_PADDING) + msgspec.msgpack.encode(bytes(-(len(message) + beside) % unit))


def decode_batch(data: bytes) -> tuple[Batch, int]:
    """Return the batch, and since when its gateway had taken every reading of the partition."""
    logged = msgspec.msgpack.decode(data, type=_Logged)
    x, y, z = np.frombuffer(logged.xyz, "<f8").reshape(3, len(logged.tags))
    t_us = np.frombuffer(logged.t_us, "<i8").reshape(len(logged.tags)).copy()
    readings = Readings(np.array(logged.tags, dtype=object), t_us, x, y, z)
    return Batch(logged.room, readings, logged.arrival_us, logged.room_id), logged.listening_us


def encode_outcome(outcome: Outcome, largest: int) -> Iterator[bytes]:
    """Events go first, as they do to a subscriber."""

    def events(rows: slice) -> bytes:
        return msgspec.msgpack.encode(_Committed(outcome.room_id, outcome.room, [], b"", outcome.events[rows]))

    def estimates(rows: slice) -> bytes:
        assert outcome.estimates is not None
        tags, records = outcome.estimates.tag[rows].tolist(), outcome.estimates.records[rows].tobytes()
        return msgspec.msgpack.encode(_Committed(outcome.room_id, outcome.room, tags, records, []))

    for count, encode in (len(outcome.events), events), (len(outcome.estimates or ()), estimates):
        yield from (data for data, _ in split_to_fit(count, largest, encode))


def decode_outcome(data: bytes) -> Outcome:
    message = msgspec.msgpack.decode(data, type=_Committed)
    estimates = Estimates(np.array(message.tags, dtype=object), np.frombuffer(message.records, RECORD))
    return Outcome(message.room_id, message.room, estimates, message.events)


def encode_listening(since_us: list[int]) -> bytes:
    return msgspec.msgpack.encode(since_us)


def decode_listening(data: bytes) -> list[int]:
    return msgspec.msgpack.decode(data, type=list[int])
