"""What goes into the pipeline, and what comes out."""

import time
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from uwbtrack.spatial.zones import Event
from uwbtrack.tracking.records import UNTIMED, Estimates, Readings


class Batch(NamedTuple):
    """Readings that came together. No two batches have the same arrival time.

    `room_id` is given in a cluster, where the room may be deleted and made again while the batch waits in the log.
    """

    room: str
    readings: Readings
    arrival_us: int
    room_id: int = 0


class Acceptance(NamedTuple):
    """A batch is safe, but for the tags that its room has no space for. A gateway does not know the `repeats`."""

    refused_tags: set[str]
    repeats: int | None


@dataclass
class Outcome:
    """What one turn of the writer did in one room."""

    room_id: int = 0
    room: str = ""
    estimates: Estimates | None = None
    events: list[Event] = field(default_factory=list)


def now_us() -> int:
    return time.time_ns() // 1000


class ArrivalClock:
    """Hands out arrival times that never repeat or go back, whatever the system's clock does."""

    def __init__(self) -> None:
        self._next = 0

    def stamp(self, room: str, readings: Readings) -> Batch:
        """Make a batch that arrives now. Readings with no time get a microsecond each, so that none is a repeat."""
        arrival = max(self._next, now_us())
        untimed = readings.t_us == UNTIMED
        if count := int(np.count_nonzero(untimed)):
            readings = replace(readings, t_us=np.where(untimed, arrival - 1 + np.cumsum(untimed), readings.t_us))
        self._next = arrival + max(1, count)
        return Batch(room, readings, arrival)
