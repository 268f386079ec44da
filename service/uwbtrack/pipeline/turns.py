"""Rooms take turns at the writer, and a large or costly batch is cut into as many turns as it needs.

A batch is put in tracking order before it is cut, and each part knows its tags' last times in the whole. So the
estimates do not depend on where the cuts fall.
"""

from collections import deque
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, NamedTuple, TypeVar

import numpy as np

from uwbtrack.arrays import Integers, first_indices
from uwbtrack.errors import UwbtrackError
from uwbtrack.pipeline.batches import Batch
from uwbtrack.ranging.ordering import end_of_moment, range_order
from uwbtrack.ranging.records import Ranges
from uwbtrack.tracking.ordering import tracking_order
from uwbtrack.tracking.records import Readings

Result = TypeVar("Result")

TURN_SECONDS = 0.015
FEWEST_READINGS, USUAL_READINGS, MOST_READINGS = 128, 1024, 4096


@dataclass(eq=False)
class Job:
    """A batch on its way through the writer, and what has become of it so far."""

    batch: Batch
    refused_tags: set[str] = field(default_factory=set)
    repeats: int = 0
    error: UwbtrackError | None = None
    finished: bool = False


class Turn(NamedTuple):
    """Whole batches of one room, or a part of one batch. `newest` is given for a part."""

    jobs: list[Job]
    readings: Readings | Ranges
    arrivals: Integers
    newest: Integers | None

    def account_for_dropped(self, admitted: Integers, kept: Integers) -> None:
        """Tell each job which of its readings were refused, and how many of the admitted ones were repeats."""
        dropped = np.delete(np.arange(len(self.arrivals)), kept)
        refused = ~np.isin(dropped, admitted)
        for job in self.jobs:
            own = self.arrivals[dropped] == job.batch.arrival_us
            job.refused_tags.update(self.readings.tag[dropped[own & refused]])
            job.repeats += int(np.count_nonzero(own & ~refused))


class RoomQueue:
    """One room's batches, in order. The size of its turns follows what they cost."""

    def __init__(self) -> None:
        self.jobs: deque[Job] = deque()
        self._rest: tuple[Readings | Ranges, Integers] | None = None
        self._allowance, self._least = MOST_READINGS, FEWEST_READINGS
        self._last_readings, self._last_seconds = 0, 0.0

    def take(self) -> Turn:
        if self._rest is None and len(self.jobs[0].batch.readings) > min(self._allowance, USUAL_READINGS):
            self._rest = _in_tracking_order(self.jobs[0])
            # Nothing is known yet of what this batch's readings cost.
            self._allowance, self._least = min(self._allowance, 2 * FEWEST_READINGS), FEWEST_READINGS
        return self._take_whole(self._allowance) if self._rest is None else self._take_part(*self._rest)

    def offer_whole(self, track: Callable[[Turn], Result | None]) -> tuple[Turn, Result] | None:
        """Take a short turn of whole batches, but only if `track` has a result for it."""
        if self._rest is not None or len(self.jobs[0].batch.readings) > min(self._allowance, USUAL_READINGS):
            return None
        if (result := track(turn := self._take_whole(min(self._allowance, USUAL_READINGS)))) is not None:
            return turn, result
        for job in reversed(turn.jobs):
            job.finished = False
            self.jobs.appendleft(job)
        return None

    def drop_first(self, error: UwbtrackError) -> Job:
        job, self._rest = self.jobs.popleft(), None
        job.error, job.finished = error, True
        return job

    def record(self, readings: int, seconds: float) -> None:
        """Set the size of the next turn from what the last one took."""
        if readings < self._last_readings / 1.5 and seconds > max(TURN_SECONDS, 0.8 * self._last_seconds):
            # The cost is for each turn and not for each reading, so smaller turns would only multiply it.
            self._least = min(MOST_READINGS, 2 * self._last_readings)
        if seconds > TURN_SECONDS or readings >= self._allowance:
            fitting = int(readings * min(4, TURN_SECONDS / max(seconds, 1e-6)))
            self._allowance = min(max(fitting, self._least), MOST_READINGS)
        self._last_readings, self._last_seconds = readings, seconds

    def _take_whole(self, allowance: int) -> Turn:
        jobs, count = list[Job](), 0
        while self.jobs and (size := len(self.jobs[0].batch.readings)) <= min(USUAL_READINGS, allowance - count):
            if jobs and _kind(self.jobs[0].batch) != _kind(jobs[0].batch):
                break
            jobs.append(self.jobs.popleft())
            jobs[-1].finished, count = True, count + size
        batches = [job.batch for job in jobs]
        arrivals = np.repeat([batch.arrival_us for batch in batches], [len(batch.readings) for batch in batches])
        parts: list[Any] = [batch.readings for batch in batches]
        return Turn(jobs, type(parts[0]).join(parts), arrivals, None)

    def _take_part(self, readings: Readings | Ranges, newest: Integers) -> Turn:
        job, size = self.jobs[0], min(self._allowance, len(readings))
        if isinstance(readings, Ranges):
            size = end_of_moment(readings.tag, readings.t_us, size)
        self._rest = (readings[size:], newest[size:]) if size < len(readings) else None
        if self._rest is None:
            self.jobs.popleft().finished = True
        return Turn([job], readings[:size], np.full(size, job.batch.arrival_us), newest[:size])


def _kind(batch: Batch) -> tuple[int, type]:
    return batch.room_id, type(batch.readings)


def _in_tracking_order(job: Job) -> tuple[Readings | Ranges, Integers]:
    readings = job.batch.readings
    rows, newest = first_indices(readings.tag), np.full(len(readings), np.iinfo(np.int64).min)
    np.maximum.at(newest, rows, readings.t_us)
    if isinstance(readings, Ranges):
        order = range_order(rows, readings.t_us, first_indices(readings.anchor), 0 * rows)
    else:
        order = tracking_order(rows, readings.t_us, 0 * rows)
    job.repeats += len(rows) - len(rows[order])
    return readings[order], newest[rows[order]]
