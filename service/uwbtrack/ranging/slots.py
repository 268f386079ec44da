"""The few anchors that a tag hears at present, and how well they surround it."""

import math
from typing import NamedTuple

from uwbtrack.estimation.compiling import inlined, subroutine
from uwbtrack.estimation.range_belief import SLOTS
from uwbtrack.ranging.anchors import LINE_WIDTH
from uwbtrack.tracking.state import NEVER, Record

POINT, LINE, PLANE = range(3)


class Spread(NamedTuple):
    """What some anchors span, seen from above, and how far a place is from that point or line."""

    shape: int
    distance: float


@inlined
def find_slot(slots: Record, anchor_id: int) -> int:
    for k in range(SLOTS):
        if slots[k].anchor_id == anchor_id:
            return k
    return -1


@inlined
def oldest_slot(slots: Record) -> int:
    oldest = 0
    for k in range(1, SLOTS):
        if slots[k].t < slots[oldest].t:
            oldest = k
    return oldest


@inlined
def clear_slots(slots: Record) -> None:
    for k in range(SLOTS):
        slots[k].anchor_id, slots[k].t = -1, NEVER


@inlined
def heard_since(slots: Record, since: int) -> int:
    count = 0
    for k in range(SLOTS):
        count += slots[k].t >= since
    return count


@inlined
def blocked_share(slots: Record, since: int) -> float:
    """Return the share of the anchors whose paths are surely blocked."""
    blocked = 0.0
    for k in range(SLOTS):
        blocked += (slots[k].t >= since) * (slots[k].blocked * slots[k].blocked) ** 2
    return blocked / max(1, heard_since(slots, since))


@subroutine
def spread_of(slots: Record, since: int, x: float, y: float) -> Spread:
    """Describe the anchors that gave a believed range since then."""
    count = mx = my = xx = xy = yy = 0.0
    for k in range(SLOTS):
        if slots[k].anchor_id >= 0 and slots[k].believed_t >= since:
            dx, dy = slots[k].x - x, slots[k].y - y
            count, mx, my, xx, xy, yy = count + 1, mx + dx, my + dy, xx + dx * dx, xy + dx * dy, yy + dy * dy
    if not count:
        # The tag is still within radio reach of the anchors that it last heard.
        return Spread(POINT, _furthest(slots, x, y))
    mx, my = mx / count, my / count
    xx, xy, yy = xx / count - mx * mx, xy / count - mx * my, yy / count - my * my
    middle, half = (xx + yy) / 2, math.sqrt((xx - yy) ** 2 / 4 + xy * xy)
    if middle - half >= LINE_WIDTH**2:
        return Spread(PLANE, 0.0)
    if middle + half < LINE_WIDTH**2:
        return Spread(POINT, math.hypot(mx, my))
    angle = 0.5 * math.atan2(2 * xy, xx - yy)
    return Spread(LINE, abs(mx * math.sin(angle) - my * math.cos(angle)))


@inlined
def _furthest(slots: Record, x: float, y: float) -> float:
    furthest = 0.0
    for k in range(SLOTS):
        if slots[k].anchor_id >= 0:
            furthest = max(furthest, math.hypot(slots[k].x - x, slots[k].y - y))
    return furthest


@subroutine
def dilution(slots: Record, since: int, x: float, y: float, z: float, unknown: float) -> float:
    """Return the square of the horizontal dilution of precision: the variance of a fix over that of a range.

    `unknown` is the variance of an offset that the ranges share and that the fix must also find, over that of a range.
    """
    xx = yy = 1e-3
    xy = count = sum_x = sum_y = 0.0
    for k in range(SLOTS):
        if slots[k].anchor_id >= 0 and slots[k].believed_t >= since:
            dx, dy = slots[k].x - x, slots[k].y - y
            inverse = 1 / (dx * dx + dy * dy + (slots[k].z - z) ** 2 + 1e-12)
            xx, xy, yy = xx + inverse * dx * dx, xy + inverse * dx * dy, yy + inverse * dy * dy
            count, sum_x, sum_y = count + 1, sum_x + math.sqrt(inverse) * dx, sum_y + math.sqrt(inverse) * dy
    # Taking the offset out of the normal equations leaves their Schur complement.
    lost = unknown / (1 + count * unknown)
    xx, xy, yy = xx - lost * sum_x * sum_x, xy - lost * sum_x * sum_y, yy - lost * sum_y * sum_y
    return (xx + yy) / (xx * yy - xy * xy)
