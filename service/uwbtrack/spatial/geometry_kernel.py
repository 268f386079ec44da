"""Many positions against many zones at once."""

from collections.abc import Sequence
from statistics import NormalDist
from typing import NamedTuple

import numpy as np
import shapely

from uwbtrack.arrays import Flags, Floats, Integers, Records
from uwbtrack.estimation.compiling import compiled, inlined
from uwbtrack.spatial.zones import Zone
from uwbtrack.tracking.records import SECOND


class ZoneRules(NamedTuple):
    """A value for each zone. Zone i has the corners from `first_corner[i]` on, with its first one again at the end."""

    corners: Floats
    first_corner: Integers
    boxes: Floats
    sigmas: Floats
    margins: Floats
    dwell_us: Integers
    timeout_us: Integers
    sleep_us: Integers


def rules_of_zones(zones: Sequence[Zone]) -> ZoneRules:
    rings = [shapely.get_coordinates(zone.shape) for zone in zones]
    return ZoneRules(
        corners=np.concatenate([np.zeros((0, 2)), *rings]),
        first_corner=np.cumsum([0, *map(len, rings)], dtype=np.int64),
        boxes=np.array([[*ring.min(axis=0), *ring.max(axis=0)] for ring in rings], float).reshape(-1, 4),
        sigmas=np.array([NormalDist().inv_cdf(zone.confidence) for zone in zones], float),
        margins=np.array([zone.margin for zone in zones], float),
        dwell_us=np.array([round(zone.dwell * SECOND) for zone in zones], np.int64),
        timeout_us=np.array([round(zone.timeout * SECOND) for zone in zones], np.int64),
        sleep_us=np.array([round(zone.timeout_at_rest * SECOND) for zone in zones], np.int64),
    )


def contain(zones: ZoneRules, records: Records) -> Flags:
    """Return a row for each record's x and y, and a column for each zone."""
    inside = np.zeros((len(records), len(zones.boxes)), bool)
    if inside.size:
        _mark(zones, records["x"].copy(), records["y"].copy(), inside)
    return inside


@compiled
def _mark(zones: ZoneRules, xs: Floats, ys: Floats, inside: Flags) -> None:
    in_box = np.empty(len(xs), np.int64)
    for zone in range(len(zones.boxes)):
        left, bottom, right, top = zones.boxes[zone]
        # This loop has no branch, because the processor could not predict one.
        count = 0
        for i in range(len(xs)):
            in_box[count] = i
            count += (xs[i] > left) & (xs[i] < right) & (ys[i] > bottom) & (ys[i] < top)
        for i in in_box[:count]:
            inside[i, zone] = _is_inside(zones, zone, xs[i], ys[i])


@inlined
def _is_inside(zones: ZoneRules, zone: int, x: float, y: float) -> bool:
    """A ray from a point inside crosses an odd number of edges."""
    corners, is_odd = zones.corners, False
    for corner in range(zones.first_corner[zone], zones.first_corner[zone + 1] - 1):
        x0, y0, x1, y1 = corners[corner, 0], corners[corner, 1], corners[corner + 1, 0], corners[corner + 1, 1]
        if (y0 > y) != (y1 > y) and x < x0 + (y - y0) * (x1 - x0) / (y1 - y0):
            is_odd = not is_odd
    return is_odd
