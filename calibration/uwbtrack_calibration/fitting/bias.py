"""The room's bias as a function of place: Gaussian-process regression on the mean errors of small cells.

Errors are keyed by where the tag truly was, and the field is then inverted so that it can be looked up by a
reading. Keyed by the reading, a regression learns to pull readings on to the calibration route: that scores
well on the same route, and misplaces every tag that leaves it.
"""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from itertools import product
from typing import NamedTuple, Self

import numpy as np
from scipy.linalg import cho_factor, cho_solve
from scipy.ndimage import median as labelled_median
from scipy.spatial.distance import cdist

from uwbtrack.arrays import Flags, Floats, Integers
from uwbtrack.tracking.places import Grid, look_up_all
from uwbtrack_calibration.fitting.area import Area, cell_means, cell_numbers
from uwbtrack_calibration.recordings.sample import Sample, lengths, ordinary

_MOST_CELLS = 1200
_PROBES = 5000
# A tag at rest sees one frozen pattern of reflections, which says less about a moving tag than a pass does.
_STATIONARY_RIDGE = 4.0


class Smoothness(NamedTuple):
    """The kernel's length as a share of the area's diagonal, and the ridge."""

    length: float
    ridge: float


CANDIDATES = [Smoothness(*shape) for shape in product((0.05, 0.3, 3.0), (0.03, 0.1, 0.3, 1.0, 3.0, 10.0, 30.0))]


@dataclass(frozen=True)
class Cells:
    """Taking cells in place of readings keeps a tag that lingered from outvoting the rest, and bounds the cost."""

    places: Floats
    errors: Floats
    readings: Integers
    fold: Integers
    moving: Flags

    @classmethod
    def of(cls, sample: Sample, area: Area) -> Self:
        sample = sample[ordinary(sample.measured - sample.truth) | ~sample.moving]
        errors, size = sample.measured - sample.truth, area.extent / 60
        if not sample.moving.any():
            # Tags at rest show fine detail that moving ones do not share, and with no run nothing would say so.
            size = max(size, min(1.0, area.extent / 6))
        while (cells := cell_numbers(sample.truth, size, 2 * sample.fold + sample.moving)).max() >= _MOST_CELLS:
            size *= 1.15
        # A mean, because RMSE is the goal, but of errors that are first drawn in towards the cell's median.
        numbers, first, counts = np.unique(cells, return_index=True, return_counts=True)
        medians = np.column_stack([labelled_median(axis, cells, numbers) for axis in errors.T])[cells]
        limit = 1.5 * np.percentile(np.abs(errors - np.median(errors, axis=0)), 90)
        tamed = cell_means(cells, np.clip(errors, medians - limit, medians + limit))
        return cls(cell_means(cells, sample.truth), tamed, counts, sample.fold[first], sample.moving[first])

    def without(self, fold: int | None) -> Self:
        return type(self)(*(column[self.fold != fold] for column in vars(self).values()))

    @property
    def offset(self) -> Floats:
        """The constant bias. It is held back a little, because a few places say little about a room."""
        return np.asarray(self.errors.sum(axis=0) / (len(self.errors) + 0.25))


class Bias(NamedTuple):
    """A constant, and a grid of what place adds to it. The grid fades to 0 away from the data."""

    offset: Floats
    grid: Grid

    def at(self, readings: Floats) -> Floats:
        return np.asarray(self.offset + look_up_all(self.grid, np.ascontiguousarray(readings))[:, :2])


def fit_bias(cells: Cells, area: Area, smoothness: Smoothness | None, with_offset: bool = True) -> Bias:
    nodes = area.nodes()
    layers = np.zeros((*nodes.shape[:2], 3))
    if smoothness:
        flat = nodes.reshape(-1, 2)
        fade = 1 - area.unfamiliarity(cells.places, flat) ** 2
        field = _regress(cells, area, smoothness)
        values = np.concatenate([field(part) for part in np.array_split(flat, 16)]) - cells.offset
        layers[..., :2] = (fade[:, None] * values).reshape(nodes.shape)
    return Bias(cells.offset * with_offset, Grid(float(area.origin[0]), float(area.origin[1]), area.step, layers))


def choose_smoothness(cells: Cells, sample: Sample, area: Area, tick: Callable[[], object]) -> Smoothness:
    """Return the smoothness whose maps best correct the readings that were left out of them."""
    usable = np.flatnonzero(ordinary(sample.measured - sample.truth))
    kinds = (usable[sample.moving[usable] == moving] for moving in (True, False))
    probes = sample[
        np.concatenate(
            [rows[:: 1 + len(rows) // most] for rows, most in zip(kinds, (_PROBES, _PROBES // 4), strict=True)]
        )
    ]
    folds = [(cells.without(fold), probes.fold == fold) for fold in probes.folds]

    def left_out_error(smoothness: Smoothness) -> float:
        errors = probes.measured - probes.truth
        for others, rows in folds:
            errors[rows] -= _regress(others, area, smoothness)(probes.measured[rows])
        tick()
        # Near ties are common, and then the longest kernel is the safer guess.
        return float(probes.weights @ lengths(errors) ** 2) * (1.01 if smoothness.length < 1 else 1)

    with ThreadPoolExecutor(2) as pool:
        return min(zip(pool.map(left_out_error, CANDIDATES), CANDIDATES, strict=True))[1]


def _regress(cells: Cells, area: Area, smoothness: Smoothness) -> Callable[[Floats], Floats]:
    """Return the bias as a function of the reading."""

    def kernel(positions: Floats) -> Floats:
        distances = cdist(positions, cells.places)
        distances /= -smoothness.length * area.extent
        return np.asarray(np.exp(distances, out=distances) + 1)

    typical = np.median(cells.readings[cells.moving] if cells.moving.any() else cells.readings)
    # A longer kernel varies less between neighbours, so its ridge shrinks in step.
    ridges = smoothness.ridge * 0.3 / smoothness.length * np.maximum(1, typical / cells.readings)
    covariance = kernel(cells.places)
    covariance[np.diag_indices_from(covariance)] += ridges * np.where(cells.moving, 1, _STATIONARY_RIDGE)
    weights = cho_solve(cho_factor(covariance.T, overwrite_a=True, check_finite=False), cells.errors - cells.offset)

    def at_truth(positions: Floats) -> Floats:
        return np.asarray(cells.offset + kernel(positions) @ weights)

    return lambda readings: at_truth(readings - at_truth(readings))
