"""The one door for readings, whatever their source: the same stamps, limits and counters for all."""

from collections.abc import Awaitable, Callable
from typing import NamedTuple

import numpy as np

from uwbtrack.errors import UnavailableError
from uwbtrack.formats.body import Decoded
from uwbtrack.pipeline.batches import Acceptance, ArrivalClock, Batch
from uwbtrack.pipeline.metrics import Metrics

ROOM_IS_FULL = "the room has reached its limit of tags (--max-tags)"


class Taken(NamedTuple):
    """The reason for each rejected reading, by its index in the input, and how many were already stored."""

    rejected: dict[int, str]
    repeats: int | None


class Intake:
    """`submit` returns once a batch is safe."""

    def __init__(self, submit: Callable[[Batch], Awaitable[Acceptance]], metrics: Metrics) -> None:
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
