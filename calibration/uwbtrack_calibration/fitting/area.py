"""The ground that calibration covered, and the grid that a model's map is laid on."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.spatial import KDTree

from uwbtrack.arrays import Floats, Integers

_SMALLEST_EXTENT = 3.0
# These are shares of the area's diagonal, so that they suit a laboratory and a yard alike.
_REACH = 0.4
_STEP = 1 / 70


@dataclass(frozen=True)
class Area:
    low: Floats
    high: Floats

    @classmethod
    def around(cls, positions: Floats) -> Self:
        return cls(positions.min(axis=0), positions.max(axis=0))

    @property
    def extent(self) -> float:
        return max(_SMALLEST_EXTENT, float(np.hypot(*(self.high - self.low))))

    @property
    def step(self) -> float:
        return round(_STEP * self.extent, 3)

    @property
    def origin(self) -> Floats:
        return np.asarray((self.low - _REACH * self.extent).round(3))

    def nodes(self) -> Floats:
        """Return the grid, of shape (rows, columns, 2). Its edge is out of reach of all data."""
        ends = self.high + _REACH * self.extent + self.step
        return np.stack(np.meshgrid(*(np.arange(a, b, self.step) for a, b in zip(self.origin, ends, strict=True))), -1)

    def unfamiliarity(self, known: Floats, positions: Floats) -> Floats:
        """Rise smoothly from 0 at a known place to 1 out of reach of all of them."""
        return self.unfamiliarity_at(np.asarray(KDTree(known).query(positions)[0]))

    def unfamiliarity_at(self, distances: Floats) -> Floats:
        share = np.minimum(1, distances / (_REACH * self.extent))
        return np.asarray(share**2 * (3 - 2 * share))


def cell_numbers(positions: Floats, size: float, groups: Integers) -> Integers:
    """Number the square cells that hold positions from 0, with separate cells for each group."""
    columns = np.floor((positions - positions.min(axis=0)) / size).astype(np.int64)
    keys = np.ravel_multi_index((*columns.T, groups), (*(columns.max(axis=0) + 1), groups.max() + 1))
    return np.unique(keys, return_inverse=True)[1]


def cell_means(cells: Integers, values: Floats) -> Floats:
    return np.column_stack([np.bincount(cells, column) for column in values.T]) / np.bincount(cells)[:, None]
