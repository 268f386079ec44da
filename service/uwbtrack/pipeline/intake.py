"""The one door for readings, whatever their source: the same stamps, limits and counters for all."""

from collections.abc import Awaitable, Callable

import numpy as np

from uwbtrack.errors import UnavailableError
from uwbtrack.formats.body import Decoded
from uwbtrack.pipeline.batches import ArrivalClock, Batch
from uwbtrack.pipeline.metrics import Metrics

ROOM_IS_FULL = "the room has reached its limit of tags (--max-tags)"


class Intake:
    """`submit` returns once a batch is safe, with the tags that its room has no space for."""

    def __init__(self, submit: Callable[[Batch], Awaitable[set[str]]], metrics: Metrics) -> None:
        self._submit = submit
        self._metrics = metrics
        self._clock = ArrivalClock()

    async def take(self, room: str, decoded: Decoded) -> dict[int, str]:
        """Store the readings, and return the reason for each that was rejected, by its index in the input."""
        readings, rejected = decoded
        try:
            refused = await self._submit(self._clock.stamp(room, readings))
        except UnavailableError:
            self._metrics.readings["unacknowledged"].inc(len(readings))
            raise
        if refused:
            indices = np.delete(np.arange(len(readings) + len(rejected)), list(rejected)).tolist()
            turned_away = (index for index, tag in zip(indices, readings.tag, strict=True) if tag in refused)
            rejected = rejected | dict.fromkeys(turned_away, ROOM_IS_FULL)
        if rejected:
            self._metrics.readings["rejected"].inc(len(rejected))
        return rejected
