"""The recent error of a tag that is fixed at a surveyed point, and whether it has left what the model promised.

There are two signs. The truth may be outside `r95` most of the time. Or the mean error may have moved from where it
was when watching began, which shows a change of bias even where it lands inside `r95`.
"""

import math
from typing import Any

import numpy as np

from uwbtrack.arrays import Floats, Integers, Records
from uwbtrack.estimation.compiling import compiled, inlined
from uwbtrack.tracking.records import LATE, SECOND

_MEANS = ("error_x", "error_y", "mean_square", "outside", "r95")
_BASELINE = ("first_x", "first_y", "first_seconds")
REFERENCE_STATE = np.dtype(
    [(name, "<f8") for name in ("t", "arrival", "seconds", *_MEANS, *_BASELINE, "moved_seconds")]
    + [("uncovered", "?"), ("moved", "?")]
)

# A reading counts for at most two seconds, so that a slow tag is never judged on just a few.
_MEMORY, _LONGEST_STEP, _FIRST_STEP = 15.0, 2.0, 0.1
_SETTLING = 20.0
# A person who stands in the way for a few seconds must not count, however far the tag seems to go.
_LARGEST_ERROR, _MOVED_FOR = 1.0, 15.0
_LEAST_MOVE, _MOVE_IN_R95 = 0.2, 0.35
_UNCOVERED_ABOVE, _COVERED_BELOW = 0.8, 0.5


@compiled
def watch(states: Records, places: Floats, rows: Integers, records: Records) -> None:
    """Take in estimates, each of the reference in that row."""
    for i in range(len(rows)):
        record, state = records[i], states[rows[i]]
        if record.status != LATE:
            t = record.t_us / SECOND
            step = min(t - state.t, _LONGEST_STEP) if state.seconds and t > state.t else _FIRST_STEP
            state.t, state.arrival, state.seconds = t, record.arrival_us / SECOND, state.seconds + step
            _average(state, record.x - places[rows[i], 0], record.y - places[rows[i], 1], record.r95, step)
            _judge(state, step)


@inlined
def _average(state: Any, dx: float, dy: float, r95: float, step: float) -> None:
    weight, distance = step / min(state.seconds, _MEMORY), math.hypot(dx, dy)
    state.mean_square += weight * (distance**2 - state.mean_square)
    state.outside += weight * ((distance > r95) - state.outside)
    state.r95 += weight * (r95 - state.r95)
    kept = _LARGEST_ERROR / max(_LARGEST_ERROR, distance)
    state.error_x += weight * (kept * dx - state.error_x)
    state.error_y += weight * (kept * dy - state.error_y)
    # Only while the promise holds, since the tag may still be on its way to the point.
    if distance <= r95 and state.first_seconds < _SETTLING:
        state.first_seconds += step
        state.first_x += step / state.first_seconds * (kept * dx - state.first_x)
        state.first_y += step / state.first_seconds * (kept * dy - state.first_y)


@inlined
def _judge(state: Any, step: float) -> None:
    limit = _COVERED_BELOW if state.uncovered else _UNCOVERED_ABOVE
    state.uncovered = state.seconds >= _SETTLING and state.outside > limit
    far = max(_LEAST_MOVE, _MOVE_IN_R95 * state.r95) * (0.7 if state.moved else 1.0)
    away = math.hypot(state.error_x - state.first_x, state.error_y - state.first_y) > far
    state.moved_seconds = state.moved_seconds + step if away and state.first_seconds >= _SETTLING else 0.0
    state.moved = state.moved_seconds >= _MOVED_FOR
