"""What goes into the pipeline, and what comes out."""

from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from uwbtrack.arrays import Flags, Integers, first_indices
from uwbtrack.ranging.records import Ranges
from uwbtrack.spatial.rules import Alert
from uwbtrack.spatial.zones import Event
from uwbtrack.tracking.records import UNTIMED, Estimates, Readings
from uwbtrack.wall_clock import now_us


class Batch(NamedTuple):
    """Readings or ranges that came together. No two batches have the same arrival time.

    `room_id` is given in a cluster, where the room may be deleted and made again while the batch waits in the log.
    """

    room: str
    readings: Readings | Ranges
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
    alerts: list[Alert] = field(default_factory=list)
    ranges: int = 0


class ArrivalClock:
    """Hands out arrival times that never repeat or go back, whatever the system's clock does."""

    def __init__(self) -> None:
        self._next = 0

    def stamp(self, room: str, readings: Readings | Ranges) -> Batch:
        """Make a batch that arrives now. Readings with no time get a microsecond each, so that none is a repeat."""
        arrival, last = max(self._next, now_us()), 0
        if np.count_nonzero(untimed := readings.t_us == UNTIMED):
            later = _rounds(readings, untimed) if isinstance(readings, Ranges) else np.arange(np.count_nonzero(untimed))
            readings, last = replace(readings, t_us=readings.t_us.copy()), int(later.max())
            readings.t_us[untimed] = arrival + later
        self._next = arrival + last + 1
        return Batch(room, readings, arrival)


def _rounds(ranges: Ranges, rows: Flags) -> Integers:
    """Ranges to different anchors are of one moment. Count how often each one's tag and anchor came before it."""
    paths = first_indices(ranges.tag[rows]) * len(ranges) + first_indices(ranges.anchor[rows])
    order, rounds = np.argsort(paths, kind="stable"), np.empty(len(paths), np.int64)
    rounds[order] = np.arange(len(paths)) - np.searchsorted(paths[order], paths[order])
    return rounds
