"""A position from the latest range to each anchor alone, by robust least squares.

It starts a track, shows when a track is wrong, and stands in for the raw reading in an estimate.
"""

import math
from typing import NamedTuple

from uwbtrack.estimation.compiling import inlined, subroutine
from uwbtrack.estimation.range_belief import SLOTS
from uwbtrack.tracking.records import SECOND
from uwbtrack.tracking.state import Record

# How fast the tag may have moved since an older range, in m/s.
_USUAL_SPEED = 1.0
# The cost of a range that does not fit, as a negative log-likelihood. A blocked path only ever lengthens a range.
TOO_LONG, _TOO_SHORT = 4.0, 6.0


class View(NamedTuple):
    """How the ranges are to be read: those since `since`, as of `t`, for a tag with this height and these errors."""

    t: int
    since: int
    z: float
    offset: float
    scale: float
    variance: float
    vx: float
    vy: float


class Fix(NamedTuple):
    """`variance` is the sum of those of x and y."""

    x: float
    y: float
    cost: float
    variance: float


class Circle(NamedTuple):
    """Where one range puts the tag at `View.t`: `distance` from a point that is `rise` above it."""

    x: float
    y: float
    rise: float
    distance: float
    variance: float


@inlined
def _circle(slot: Record, view: View) -> Circle:
    age = (view.t - slot.t) / SECOND
    distance, variance = (slot.range - view.offset) / (1 + view.scale), view.variance + (_USUAL_SPEED * age) ** 2
    return Circle(slot.x + age * view.vx, slot.y + age * view.vy, slot.z - view.z, distance, variance)


@inlined
def _cost(excess: float, variance: float) -> float:
    half, most = 0.5 * excess * excess / variance, TOO_LONG if excess > 0 else _TOO_SHORT
    return most * half / (most + half)


@subroutine
def cost_at(slots: Record, view: View, x: float, y: float) -> float:
    cost = 0.0
    for k in range(SLOTS):
        if slots[k].t >= view.since:
            c = _circle(slots[k], view)
            cost += _cost(c.distance - math.sqrt((x - c.x) ** 2 + (y - c.y) ** 2 + c.rise**2), c.variance)
    return cost


@subroutine
def refine(slots: Record, view: View, x: float, y: float, steps: int) -> Fix:
    """Take Gauss-Newton steps from a guess, with less weight on the ranges that fit it badly. No cost is given."""
    variance = 0.0
    for _ in range(steps):
        # A weak pull toward the guess keeps the step finite where the anchors say nothing in one direction.
        xx = yy = 0.01
        xy = gx = gy = 0.0
        for k in range(SLOTS):
            if slots[k].t >= view.since:
                c = _circle(slots[k], view)
                distance = math.sqrt((x - c.x) ** 2 + (y - c.y) ** 2 + c.rise**2 + 1e-12)
                excess, ux, uy = c.distance - distance, (x - c.x) / distance, (y - c.y) / distance
                weight = c.variance / (c.variance + excess * excess / (2 * TOO_LONG)) ** 2
                xx, xy, yy = xx + weight * ux * ux, xy + weight * ux * uy, yy + weight * uy * uy
                gx, gy = gx + weight * ux * excess, gy + weight * uy * excess
        inverse = 1 / (xx * yy - xy * xy)
        x, y, variance = x + inverse * (yy * gx - xy * gy), y + inverse * (xx * gy - xy * gx), inverse * (xx + yy)
    return Fix(x, y, math.nan, variance)


@subroutine
def find_fix(slots: Record, view: View, near_x: float, near_y: float) -> Fix:
    """Try where each two circles cross, and refine the best. Of places that fit alike, take the nearest to a point."""
    best_x, best_y, least = near_x, near_y, math.inf
    for i in range(SLOTS):
        for j in range(i):
            if min(slots[i].t, slots[j].t) >= view.since:
                for side in -1.0, 1.0:
                    x, y = _crossing(_circle(slots[i], view), _circle(slots[j], view), side)
                    away = math.hypot(x - near_x, y - near_y)
                    cost = cost_at(slots, view, x, y) + 0.5 * away / (away + 10)
                    if cost < least:
                        best_x, best_y, least = x, y, cost
    fix = refine(slots, view, best_x, best_y, 5)
    if cost_at(slots, view, fix.x, fix.y) > least:
        return Fix(best_x, best_y, cost_at(slots, view, best_x, best_y), fix.variance)
    return Fix(fix.x, fix.y, cost_at(slots, view, fix.x, fix.y), fix.variance)


@inlined
def _crossing(a: Circle, b: Circle, side: float) -> tuple[float, float]:
    """Return a point where two circles cross, or one on the line through their centres if they do not."""
    first, second = max(0.0, max(0.0, a.distance) ** 2 - a.rise**2), max(0.0, max(0.0, b.distance) ** 2 - b.rise**2)
    dx, dy = b.x - a.x + 1e-6, b.y - a.y
    apart = math.hypot(dx, dy)
    along = max(-math.sqrt(first), min(math.sqrt(first), (first - second + apart * apart) / (2 * apart + 1e-12)))
    across = side * math.sqrt(max(0.0, first - along * along))
    return a.x + (along * dx - across * dy) / (apart + 1e-12), a.y + (along * dy + across * dx) / (apart + 1e-12)
