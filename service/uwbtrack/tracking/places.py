"""A model's map of what depends on place, as the compiled tracker reads it."""

from typing import NamedTuple

import numpy as np

from uwbtrack.arrays import Floats
from uwbtrack.estimation.compiling import compiled, inlined
from uwbtrack.tracking.model import PlaceMap


class Grid(NamedTuple):
    """`nodes` has shape (rows, columns, 3), for the bias in x, the bias in y and the floor of `r95`."""

    x: float
    y: float
    step: float
    nodes: Floats


def grid_of(places: PlaceMap | None) -> Grid:
    if places is None:
        return Grid(0.0, 0.0, 1.0, np.zeros((0, 0, 3)))
    return Grid(*places.origin, places.step, np.stack([places.bias_x, places.bias_y, places.floor], axis=-1))


@inlined
def look_up(grid: Grid, x: float, y: float) -> tuple[float, float, float]:
    nodes = grid.nodes
    if not len(nodes):
        return 0.0, 0.0, 0.0
    row, up = _locate((y - grid.y) / grid.step, nodes.shape[0])
    column, right = _locate((x - grid.x) / grid.step, nodes.shape[1])
    bias_x = bias_y = floor = 0.0
    for i in range(2):
        for j in range(2):
            share = (up if i else 1 - up) * (right if j else 1 - right)
            bias_x += share * nodes[row + i, column + j, 0]
            bias_y += share * nodes[row + i, column + j, 1]
            floor += share * nodes[row + i, column + j, 2]
    return bias_x, bias_y, floor


@inlined
def _locate(steps: float, count: int) -> tuple[int, float]:
    # Written so that even a NaN lands inside, because compiled code does not check its indices.
    inside = min(steps, count - 1.0) if steps > 0 else 0.0
    node = min(int(inside), count - 2)
    return node, inside - node


@compiled
def look_up_all(grid: Grid, positions: Floats) -> Floats:
    values = np.empty((len(positions), 3))
    for i in range(len(positions)):
        values[i, 0], values[i, 1], values[i, 2] = look_up(grid, positions[i, 0], positions[i, 1])
    return values
