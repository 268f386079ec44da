"""The compiled rule by which estimates move their tags into and out of zones."""

import math
from typing import NamedTuple

import numpy as np

from uwbtrack.arrays import Flags, Integers, Records
from uwbtrack.estimation.compiling import compiled, inlined
from uwbtrack.spatial.geometry_kernel import ZoneRules
from uwbtrack.spatial.zones import RESTING_SPEED
from uwbtrack.tracking.state import NEVER, Record

OUTSIDE, DWELLING, INSIDE = range(3)
MOVED, TIMEOUT, DELETED = range(3)

# A tag's last live reading. A leap is a gap in its timestamps that is far longer than the wait for the reading.
LAST_HEARD = np.dtype(
    [
        ("t", "<i8"),
        ("arrival", "<i8"),
        ("leapt", "?"),
        ("rests", "?"),
        ("rested", "?"),  # Whether it was at rest one reading earlier.
        ("occupies", "?"),  # Whether it is in any zone, which spares a search through all of them.
        ("doubted_gap", "<i8"),  # The leap to `t`, until another reading shows whether that timestamp was right.
    ]
)

# The tag's row, the zone, its standing before and after, the reason, `seq` and the time.
RawChange = tuple[int, int, int, int, int, int, int]

SIGMAS_IN_R95 = 2.4477


class Standings(NamedTuple):
    """A row for each tag. `standing` and `since_us` have a column for each zone."""

    heard: Records
    standing: np.ndarray[tuple[int, int], np.dtype[np.int8]]
    since_us: Integers


@compiled
def follow(
    tags: Standings,
    rows: Integers,
    records: Records,
    newest: Integers,
    contained: Flags,
    zones: ZoneRules,
    listening_us: int,
    max_gap_us: int,
) -> list[RawChange]:
    """Take live estimates in order. `newest` is each one's tag's last time in the same batch."""
    changes = [(0, 0, 0, 0, 0, 0, 0) for _ in range(0)]
    for i in range(len(rows)):
        row = rows[i]
        heard: Record = tags.heard[row]
        record: Record = records[i]
        t, confirmed_gap = record.t_us, heard.doubted_gap
        if confirmed_gap and t < heard.t:
            heard.t, heard.leapt, heard.rests, confirmed_gap = heard.t - confirmed_gap, False, heard.rested, 0
        silence = _silence(heard, record, listening_us)
        leaps = heard.t != NEVER and t - heard.t > record.arrival_us - heard.arrival + max_gap_us
        # A later reading in the batch bears a leap out. So does a leap just before it, as in a sleeping tag's log.
        doubted = leaps and newest[i] <= t and not heard.leapt
        for zone in range(len(zones.sigmas)):
            was, inside = int(tags.standing[row, zone]), contained[i, zone]
            if was == (INSIDE if inside else OUTSIDE) and max(silence, confirmed_gap) <= zones.timeout_us[zone]:
                continue
            left, timeout = NEVER, timeout_of(zones, zone, heard.rests)
            timeout_before = timeout_of(zones, zone, heard.rested)
            if was != OUTSIDE and confirmed_gap > timeout_before and tags.since_us[row, zone] < heard.t:
                left = heard.t - confirmed_gap + timeout_before
            elif (
                was != OUTSIDE and silence > timeout and not (doubted and (inside or not is_sure(zones, zone, record)))
            ):
                left = heard.t + timeout
            if left != NEVER:
                changes.append((row, zone, was, OUTSIDE, TIMEOUT, record.seq, left))
                was = OUTSIDE
            now = next_standing(was, inside, tags.since_us[row, zone], doubted, zones, zone, record)
            tags.standing[row, zone] = now
            if now != was:
                tags.since_us[row, zone] = t
                changes.append((row, zone, was, now, MOVED, record.seq, t))
        heard.t, heard.arrival, heard.leapt = t, record.arrival_us, leaps
        heard.doubted_gap = silence if doubted else 0
        heard.rested, heard.rests = heard.rests, record.vx**2 + record.vy**2 < RESTING_SPEED**2
    return changes


@inlined
def timeout_of(zones: ZoneRules, zone: int, rests: bool) -> int:
    return int(zones.sleep_us[zone] if rests else zones.timeout_us[zone])


@inlined
def _silence(heard: Record, record: Record, listening_us: int) -> int:
    """Return the gap in the tag's own timestamps, less any part of it in which its readings may have been refused."""
    if heard.t == NEVER:
        return 0
    not_listening = listening_us - heard.arrival if heard.arrival < listening_us <= record.arrival_us else 0
    return int(max(0, record.t_us - heard.t - not_listening))


@inlined
def next_standing(
    was: int, inside: bool, since_us: int, doubted: bool, zones: ZoneRules, zone: int, record: Record
) -> int:
    dwell = zones.dwell_us[zone]
    if not inside:
        return INSIDE if was == INSIDE and not is_sure(zones, zone, record) else OUTSIDE
    if was == INSIDE or (doubted and dwell > 0):
        return was
    if was == DWELLING:
        # The distance in time, so that a clock that was set back cannot hold an entry up for good.
        return INSIDE if abs(record.t_us - since_us) >= dwell else DWELLING
    return OUTSIDE if not is_sure(zones, zone, record) else DWELLING if dwell else INSIDE


@inlined
def is_sure(zones: ZoneRules, zone: int, record: Record) -> bool:
    """Say whether an estimate is on its side of a zone's edge with the zone's confidence.

    That probability is Φ(d / σ), for the distance d to the nearest edge. It is exact along a straight edge.
    Asking for it on both sides is the hysteresis.
    """
    needed = zones.sigmas[zone] * math.hypot(record.r95 / SIGMAS_IN_R95, zones.margins[zone])
    corners = zones.corners
    for corner in range(zones.first_corner[zone], zones.first_corner[zone + 1] - 1):
        x, y = record.x - corners[corner, 0], record.y - corners[corner, 1]
        edge_x, edge_y = corners[corner + 1, 0] - corners[corner, 0], corners[corner + 1, 1] - corners[corner, 1]
        along = min(1.0, max(0.0, (x * edge_x + y * edge_y) / max(edge_x**2 + edge_y**2, 1e-300)))
        if (x - along * edge_x) ** 2 + (y - along * edge_y) ** 2 < needed**2:
            return False
    return True
