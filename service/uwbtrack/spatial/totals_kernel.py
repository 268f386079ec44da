"""The compiled passes that add up each tag's distance, and its time and visits in each zone."""

import math
from typing import NamedTuple

import numpy as np

from uwbtrack.arrays import Flags, Floats, Integers, Records
from uwbtrack.estimation.compiling import compiled, inlined
from uwbtrack.spatial.geometry_kernel import ZoneRules
from uwbtrack.spatial.presence_kernel import INSIDE, OUTSIDE, next_standing, timeout_of
from uwbtrack.spatial.zones import DEFAULT_SLEEP, DEFAULT_TIMEOUT, RESTING_SPEED
from uwbtrack.tracking.records import LATE, SECOND
from uwbtrack.tracking.state import Record

# The mean of a tag's estimates over half a second.
MOMENT = np.dtype([("t_us", "<i8"), *((name, "<f8") for name in ("x", "y", "vx", "vy", "r95"))])
MOMENT_US = SECOND // 2
# The sums of the half second that a tag is in. `t_us` is the sum of the times since that half second began.
OPEN_MOMENT = np.dtype([("slot", "<i8"), ("count", "<i8"), *MOMENT.descr])
TAG_TOTALS = np.dtype(
    [
        *((name, "<f8") for name in ("distance", "seconds", "x", "y")),
        ("rest", "<f8"),  # How far it has come since its last stride.
        *((name, "<f8") for name in ("stride_x", "stride_y")),  # The last place that it had clearly moved to.
        ("t", "<i8"),
        *((name, "?") for name in ("is_known", "rests", "is_in_period")),
    ]
)
ZONE_TOTALS = np.dtype(
    [("seconds", "<f8"), ("since", "<i8"), ("visits", "<i4"), ("standing", "i1"), ("contained", "?"), ("counted", "?")]
)

_SHORTEST_STRIDE = 0.35
# A tag that is next heard further away than this was out of reach, and not asleep.
_WAKES_WITHIN = 1.0


class Track(NamedTuple):
    """The columns that totals are made from."""

    t_us: Integers
    status: Integers
    x: Floats
    y: Floats
    vx: Floats
    vy: Floats
    r95: Floats


@compiled
def close_moments(open_moments: Records, rows: Integers, track: Track) -> tuple[Integers, Records]:
    """Add estimates to their tags' open moments. Return the moments that this closes, with their tags' rows."""
    closed_rows, closed, count = np.empty(len(rows), np.int64), np.empty(len(rows), MOMENT), 0
    for i in range(len(rows)):
        if track.status[i] == LATE:
            continue
        sums: Record = open_moments[rows[i]]
        slot = track.t_us[i] // MOMENT_US
        if sums.count and slot != sums.slot:
            closed_rows[count] = rows[i]
            _close(sums, closed[count])
            count += 1
        sums.slot, sums.count, sums.t_us = slot, sums.count + 1, sums.t_us + track.t_us[i] - slot * MOMENT_US
        sums.x, sums.y, sums.r95 = sums.x + track.x[i], sums.y + track.y[i], sums.r95 + track.r95[i]
        sums.vx, sums.vy = sums.vx + track.vx[i], sums.vy + track.vy[i]
    return closed_rows[:count], closed[:count]


@inlined
def _close(sums: Record, mean: Record) -> None:
    count = sums.count
    mean.t_us = sums.slot * MOMENT_US + sums.t_us // count
    mean.x, mean.y, mean.r95 = sums.x / count, sums.y / count, sums.r95 / count
    mean.vx, mean.vy = sums.vx / count, sums.vy / count
    sums.count = sums.t_us = 0
    sums.x = sums.y = sums.vx = sums.vy = sums.r95 = 0.0


@compiled
def add_up(
    tags: Records,
    in_zones: Records,
    rows: Integers,
    moments: Records,
    contained: Flags,
    zones: ZoneRules,
    start_us: int,
    end_us: int,
) -> Floats:
    """Take each tag's moments in order. Return for each one the seconds since the one before that count as heard.

    A tag stays where it was until its next moment, unless that comes after a timeout. Only time within the period
    counts, but the moments around it show where a tag was at its ends.
    """
    heard = np.zeros(len(rows))
    for i in range(len(rows)):
        tag: Record = tags[rows[i]]
        moment: Record = moments[i]
        t = moment.t_us
        gap = t - tag.t if tag.is_known else 0
        seconds = max(0, min(t, end_us) - max(t - gap, start_us)) / SECOND
        has_slept = tag.rests and _length(moment.x - tag.x, moment.y - tag.y) <= _WAKES_WITHIN + moment.r95
        if gap <= (DEFAULT_SLEEP if has_slept else DEFAULT_TIMEOUT) * SECOND:
            heard[i] = seconds
        for zone in range(len(zones.sigmas)):
            own: Record = in_zones[rows[i], zone]
            if own.standing == OUTSIDE and not own.contained and not contained[i, zone]:
                continue
            if gap > timeout_of(zones, zone, has_slept):
                own.standing, own.counted = OUTSIDE, False
            elif seconds:
                own.seconds += seconds * own.contained
                heard[i] = seconds
                _count_visit(own)
            now = next_standing(int(own.standing), contained[i, zone], own.since, False, zones, zone, moment)
            if now != own.standing:
                own.standing, own.since, own.counted = now, t, False
            own.contained = contained[i, zone]
            if start_us <= t <= end_us:
                _count_visit(own)
        if start_us <= t <= end_us:
            _move(tag, moment)
        tag.seconds += heard[i]
        tag.t, tag.x, tag.y = t, moment.x, moment.y
        tag.is_known, tag.rests = True, moment.vx**2 + moment.vy**2 < RESTING_SPEED**2
    return heard


@inlined
def _count_visit(own: Record) -> None:
    if own.standing == INSIDE and not own.counted:
        own.visits, own.counted = own.visits + 1, True


@inlined
def _move(tag: Record, moment: Record) -> None:
    """Only a move that noise cannot explain counts, or a parked tag would walk for miles."""
    stride = _length(moment.x - tag.stride_x, moment.y - tag.stride_y)
    if not tag.is_in_period or stride > max(_SHORTEST_STRIDE, moment.r95):
        tag.distance += stride * tag.is_in_period
        tag.stride_x, tag.stride_y = moment.x, moment.y
    tag.rest, tag.is_in_period = _length(moment.x - tag.stride_x, moment.y - tag.stride_y), True


@inlined
def _length(x: float, y: float) -> float:
    """Coordinates are too small to overflow, and guarding against that would be most of `hypot`'s cost."""
    return math.sqrt(x * x + y * y)
