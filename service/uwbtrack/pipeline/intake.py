"""Takes in readings and ranges from every source, so that all get the same timestamps, limits and counters."""

from collections.abc import Awaitable, Callable
from typing import NamedTuple

import numpy as np

from uwbtrack.errors import UnavailableError
from uwbtrack.formats.body import Decoded
from uwbtrack.formats.posted_ranges import DecodedRanges
from uwbtrack.pipeline.batches import Acceptance, ArrivalClock, Batch
from uwbtrack.pipeline.known_anchors import KnownAnchors
from uwbtrack.pipeline.metrics import Metrics

ROOM_IS_FULL = "the room has reached its limit of tags (--max-tags)"


class Taken(NamedTuple):
    """The reason for each rejected reading, by its index in the input, and how many were already stored."""

    rejected: dict[int, str]
    repeats: int | None


class TakenRanges(NamedTuple):
    """Each rejection has the index of its record in the input."""

    accepted: int
    rejected: list[tuple[int, str]]
    repeats: int | None


class Intake:
    """`submit` returns once a batch is safe."""

    def __init__(
        self, submit: Callable[[Batch], Awaitable[Acceptance]], anchors: KnownAnchors, metrics: Metrics
    ) -> None:
        self.anchors = anchors
        self._submit = submit
        self._metrics = metrics
        self._clock = ArrivalClock()

    async def take(self, room: str, decoded: Decoded) -> Taken:
        readings, rejected = decoded
        try:
            refused, repeats = await self._submit(self._clock.stamp(room, readings))
        except UnavailableError:
            self._metrics.readings["unacknowledged"].inc(len(readings))
            raise
        if refused:
            indices = np.delete(np.arange(len(readings) + len(rejected)), list(rejected)).tolist()
            turned_away = (index for index, tag in zip(indices, readings.tag, strict=True) if tag in refused)
            rejected = rejected | dict.fromkeys(turned_away, ROOM_IS_FULL)
        if rejected:
            self._metrics.readings["rejected"].inc(len(rejected))
        return Taken(rejected, repeats)

    async def take_ranges(self, room: str, decoded: DecodedRanges) -> TakenRanges:
        ranges, records, rejected = decoded.ranges, decoded.records, list(decoded.rejected)
        try:
            wanted = set(names := ranges.anchor.tolist())
            if unknown := wanted - await self.anchors.names(room, wanted):
                reasons = {name: f"the room has no anchor {name!r}: add it with PUT /anchors" for name in unknown}
                known = np.array([name not in unknown for name in names])
                rejected += zip(records[~known].tolist(), map(reasons.__getitem__, ranges.anchor[~known]), strict=True)
                ranges, records = ranges[known], records[known]
            refused, repeats = await self._submit(self._clock.stamp(room, ranges))
        except UnavailableError:
            self._metrics.ranges["unacknowledged"].inc(len(ranges))
            raise
        turned_away = (
            [at for at, tag in zip(records.tolist(), ranges.tag, strict=True) if tag in refused] if refused else []
        )
        rejected += [(index, ROOM_IS_FULL) for index in turned_away]
        self._metrics.ranges["rejected"].inc(len(rejected))
        return TakenRanges(len(ranges) - len(turned_away), rejected, repeats)
