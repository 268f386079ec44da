"""The compiled passes that thin tracks and fill a heatmap."""

import math

import numpy as np

from uwbtrack.arrays import Floats, Integers, Records
from uwbtrack.estimation.compiling import compiled, inlined
from uwbtrack.spatial.totals_kernel import MOMENT_US
from uwbtrack.tracking.state import Record

POINT = np.dtype([("row", "<i8"), ("t_us", "<i8"), ("x", "<f8"), ("y", "<f8")])
CELL = np.dtype([("i", "<i8"), ("j", "<i8"), ("seconds", "<f8"), ("used", "<i8")])

# It is added to the number of a half second, so that times on both sides of zero come to share a step in the end.
SLOT_OFFSET = 2**42


@compiled
def add_points(
    points: Records, count: int, newest: Integers, rows: Integers, moments: Records, doublings: int, limit: int
) -> tuple[int, int]:
    """Keep each tag's last moment in each step, and double the step whenever there are more than `limit` points.

    `newest` holds one more than the index of each tag's last point. Return the new `count` and `doublings`.
    """
    for i in range(len(rows)):
        moment: Record = moments[i]
        count = _keep(points, count, newest, rows[i], moment.t_us, moment.x, moment.y, doublings)
        while count > limit:
            newest[:], doublings, before, count = 0, doublings + 1, count, 0
            for at in range(before):
                point: Record = points[at]
                count = _keep(points, count, newest, point.row, point.t_us, point.x, point.y, doublings)
    return count, doublings


@inlined
def _keep(points: Records, count: int, newest: Integers, row: int, t: int, x: float, y: float, doublings: int) -> int:
    if not newest[row] or _step_of(points[newest[row] - 1]["t_us"], doublings) != _step_of(t, doublings):
        newest[row] = count = count + 1
    point: Record = points[newest[row] - 1]
    point.row, point.t_us, point.x, point.y = row, t, x, y
    return count


@inlined
def _step_of(t_us: int, doublings: int) -> int:
    return (t_us // MOMENT_US + SLOT_OFFSET) >> doublings


@compiled
def add_heat(cells: Records, free: int, side: float, xs: Floats, ys: Floats, seconds: Floats) -> tuple[int, int]:
    """Add seconds to a hash table of cells, of which `free` more may be used. Its length is a power of two.

    Return how many positions fitted, and how many cells are then free.
    """
    for at in range(len(xs)):
        i, j = math.floor(xs[at] / side), math.floor(ys[at] / side)
        slot = ((i * 0x9E3779B1 + j * 0x85EBCA77) >> 12) & (len(cells) - 1)
        while cells[slot]["used"] and (cells[slot]["i"] != i or cells[slot]["j"] != j):
            slot = (slot + 1) & (len(cells) - 1)
        cell: Record = cells[slot]
        if not cell.used:
            if not free:
                return at, 0
            cell.i, cell.j, cell.used, free = i, j, 1, free - 1
        cell.seconds += seconds[at]
    return len(xs), free
