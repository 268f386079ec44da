"""Batches and outcomes as NATS messages, each within the size that the server allows."""

from collections.abc import Iterator

import msgspec
import numpy as np

from uwbtrack.formats.splitting import split_to_fit
from uwbtrack.pipeline.batches import Batch, Outcome
from uwbtrack.ranging.ordering import in_whole_moments
from uwbtrack.ranging.records import Ranges
from uwbtrack.spatial.rules import Alert
from uwbtrack.spatial.zones import Event
from uwbtrack.tracking.records import RECORD, Estimates, Readings

# Workers announce each commit, and gateways since when they have taken every reading of each partition.
COMMITS, LISTENING = "live", "listening"

_NO_PADDING = msgspec.msgpack.encode(b"")


class _Ranges(msgspec.Struct, array_like=True):
    anchors: list[str]
    metres: bytes


class _Logged(msgspec.Struct, array_like=True):
    """This is stored, so a field may only be added at the end, with a default. For ranges, `xyz` is a `_Ranges`."""

    room: str
    arrival_us: int
    tags: list[str]
    t_us: bytes
    xyz: bytes | _Ranges
    room_id: int = 0
    listening_us: int = 0
    padding: bytes = b""


class _Committed(msgspec.Struct, array_like=True):
    room_id: int
    room: str
    tags: list[str]
    records: bytes
    events: list[Event]
    alerts: list[Alert] = []


def encode_batch(batch: Batch, listening_us: int, largest: int) -> list[bytes]:
    def encode(part: Readings | Ranges) -> bytes:
        values: bytes | _Ranges
        if isinstance(part, Ranges):
            values = _Ranges(part.anchor.tolist(), part.range.astype("<f8").tobytes())
        else:
            values = np.array([part.x, part.y, part.z], "<f8").tobytes()
        tags, t_us = part.tag.tolist(), part.t_us.astype("<i8").tobytes()
        logged = _Logged(batch.room, batch.arrival_us, tags, t_us, values, batch.room_id, listening_us)
        return msgspec.msgpack.encode(logged)

    if len(whole := encode(batch.readings)) <= largest:
        return [whole] if len(batch.readings) else []
    ordered = batch.readings[np.argsort(batch.readings.t_us, kind="stable")]
    cuts = np.arange(len(ordered) + 1)
    if isinstance(ordered, Ranges):
        ordered = in_whole_moments(ordered)
        differs = (np.diff(ordered.t_us) != 0) | (ordered.tag[1:] != ordered.tag[:-1])
        cuts = np.flatnonzero(np.concatenate([[True], differs, [True]]))
    parts = split_to_fit(len(cuts) - 1, largest, lambda rows: encode(ordered[cuts[rows.start] : cuts[rows.stop]]))
    return [data for data, _ in parts]


def padded(message: bytes, unit: int, beside: int) -> bytes:
    """Lengthen a message from `encode_batch`, so that with `beside` more bytes it is a whole number of units."""
    return message.removesuffix(_NO_PADDING) + msgspec.msgpack.encode(bytes(-(len(message) + beside) % unit))


def decode_batch(data: bytes) -> tuple[Batch, int]:
    """Return the batch, and since when its gateway had taken every reading of the partition."""
    logged = msgspec.msgpack.decode(data, type=_Logged)
    tags, count = np.array(logged.tags, dtype=object), len(logged.tags)
    t_us = np.frombuffer(logged.t_us, "<i8").reshape(count).copy()
    readings: Readings | Ranges
    if isinstance(logged.xyz, _Ranges):
        anchors, metres = np.array(logged.xyz.anchors, dtype=object), np.frombuffer(logged.xyz.metres, "<f8")
        readings = Ranges(tags, t_us, anchors.reshape(count), metres.reshape(count))
    else:
        readings = Readings(tags, t_us, *np.frombuffer(logged.xyz, "<f8").reshape(3, count))
    return Batch(logged.room, readings, logged.arrival_us, logged.room_id), logged.listening_us


def encode_outcome(outcome: Outcome, largest: int) -> Iterator[bytes]:
    """Events and alerts go first, as they do to a subscriber."""

    def events(rows: slice) -> bytes:
        return msgspec.msgpack.encode(_Committed(outcome.room_id, outcome.room, [], b"", outcome.events[rows]))

    def alerts(rows: slice) -> bytes:
        return msgspec.msgpack.encode(_Committed(outcome.room_id, outcome.room, [], b"", [], outcome.alerts[rows]))

    def estimates(rows: slice) -> bytes:
        assert outcome.estimates is not None
        tags, records = outcome.estimates.tag[rows].tolist(), outcome.estimates.records[rows].tobytes()
        return msgspec.msgpack.encode(_Committed(outcome.room_id, outcome.room, tags, records, []))

    for items, encode in (outcome.events, events), (outcome.alerts, alerts), (outcome.estimates or (), estimates):
        yield from (data for data, _ in split_to_fit(len(items), largest, encode))


def decode_outcome(data: bytes) -> Outcome:
    message = msgspec.msgpack.decode(data, type=_Committed)
    estimates = Estimates(np.array(message.tags, dtype=object), np.frombuffer(message.records, RECORD))
    return Outcome(message.room_id, message.room, estimates, message.events, message.alerts)


def encode_listening(since_us: list[int]) -> bytes:
    return msgspec.msgpack.encode(since_us)


def decode_listening(data: bytes) -> list[int]:
    return msgspec.msgpack.decode(data, type=list[int])
