"""The room's bias as a function of place: Gaussian-process regression on the mean errors of small cells.

Errors are keyed by where the tag truly was, and the field is then inverted so that it can be looked up by a
reading. Keyed by the reading, a regression learns to pull readings on to the calibration route: that scores
well on the same route, and misplaces every tag that leaves it.
"""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace
from itertools import product
from typing import NamedTuple, Self

import numpy as np
from scipy.linalg import cho_factor, cho_solve
from scipy.ndimage import median as labelled_median
from scipy.spatial.distance import cdist

from uwbtrack.arrays import Flags, Floats, Integers
from uwbtrack.tracking.places import Grid
from uwbtrack_calibration.fitting.area import Area, cell_means, cell_numbers
from uwbtrack_calibration.recordings.sample import Sample, lengths, ordinary

_MOST_CELLS, _MOST_PLACES = 1200, 300
_PROBES = 5000
# A tag at rest sees one frozen pattern of reflections, which says less about a moving tag than a pass does.
_STATIONARY_RIDGE = 4.0
# Bias in real rooms varies by at least this much in m², over about this many metres.
_TYPICAL_VARIANCE, _BIAS_LENGTH = 0.03, 6.0


class Smoothness(NamedTuple):
    """The kernel's length as a share of the area's diagonal, and the ridge.

    The kernel is exponential, or Matérn 5/2 if it `has_slope`.
    """

    length: float
    ridge: float
    has_slope: bool = False


CANDIDATES = [Smoothness(*shape) for shape in product((0.05, 0.3, 3.0), (0.03, 0.1, 0.3, 1.0, 3.0, 10.0, 30.0))]
# Between legs that are metres apart, a field's slope at each leg tells much. Dense runs have no need of it.
_FOR_LEGS = [Smoothness(*shape, True) for shape in product((0.1, 0.2), (0.005, 0.02, 0.08))]


@dataclass(frozen=True)
class Cells:
    """Taking cells in place of readings keeps a tag that lingered from outvoting the rest, and bounds the cost."""

    places: Floats
    errors: Floats
    readings: Integers
    fold: Integers
    moving: Flags
    across: Floats

    @classmethod
    def of(cls, sample: Sample, area: Area) -> Self:
        sample = sample[(ordinary(sample.errors) | ~sample.moving) & ~sample.spikes_on_legs]
        errors, size = sample.errors, area.extent / 60
        # Only errors that are known in the same direction may share a cell.
        slope = np.where(sample.across.any(axis=1), 1 + np.round(np.angle((sample.across @ [1, 1j]) ** 2) * 8) % 50, 0)
        groups = np.unique((2 * sample.fold + sample.moving) * 64 + slope, return_inverse=True)[1]
        if not sample.moving.any():
            # Tags at rest show fine detail that moving ones do not share, and with no run nothing would say so.
            size = max(size, min(1.0, area.extent / 6))
        most = _MOST_CELLS if sample.moving.any() else _MOST_PLACES
        while (cells := cell_numbers(sample.truth, size, groups)).max() >= max(most, groups.max() + 1):
            size *= 1.15
        # A mean, because RMSE is the goal, but of errors that are first drawn in towards the cell's median.
        numbers, first, counts = np.unique(cells, return_index=True, return_counts=True)
        medians = np.column_stack([labelled_median(axis, cells, numbers) for axis in errors.T])[cells]
        limit = 1.5 * np.percentile(np.abs(errors - np.median(errors, axis=0)), 90)
        clipped = cell_means(cells, np.clip(errors, medians - limit, medians + limit))
        return cls(
            cell_means(cells, sample.truth),
            clipped,
            counts,
            sample.fold[first],
            sample.moving[first],
            sample.across[first],
        )

    def without(self, fold: int | None) -> Self:
        return type(self)(*(column[self.fold != fold] for column in vars(self).values()))

    def unfamiliarity(self, area: Area, positions: Floats) -> Floats:
        """Return the share of the bias's variance that is unknown at each position."""
        near = area.unfamiliarity(self.places, positions)
        if not self.across.any():
            return near
        # Squared, because the left-out errors already hold what is lost in the gap between two marks.
        return near + (1 - near) * self.unfamiliarity_along(area, positions) ** 2 / 2

    def unfamiliarity_along(self, area: Area, positions: Floats) -> Floats:
        """The nearest leg says nothing of the bias along itself. That takes a stop, or a leg in another direction."""
        found = []
        for part in np.array_split(positions, 1 + len(positions) // 2000):
            distances = cdist(part, self.places)
            parallel = np.abs(self.across[distances.argmin(axis=1)] @ self.across.T) > 0.87
            found.append(np.where(parallel, np.inf, distances).min(axis=1))
        return area.unfamiliarity_at(np.concatenate(found))

    @property
    def offset(self) -> Floats:
        """The constant bias. It is held back a little, because a few places say little about a room."""
        known = self.across.T @ self.across + np.count_nonzero(~self.across.any(axis=1)) * np.eye(2)
        return np.linalg.solve(known + 0.25 * np.eye(2), self.errors.sum(axis=0))

    @property
    def far_offset(self) -> Floats:
        """The share of the constant bias that is likely to hold beyond the data, and not just where it was taken."""
        offset = self.offset
        variance = max(_TYPICAL_VARIANCE, float(self.errors.var(axis=0).sum()))
        independent = np.prod(1 + np.ptp(self.places, axis=0) / _BIAS_LENGTH)
        return np.asarray(offset * max(0.0, 1 - variance / independent / (offset @ offset + 1e-12)))


class Bias(NamedTuple):
    """A constant, and a grid of what place adds to it. The grid fades to 0 away from the data."""

    offset: Floats
    grid: Grid


def bias_function(cells: Cells, area: Area, smoothness: Smoothness | None) -> Callable[[Floats], Floats]:
    """Return the bias as a function of the reading. With no smoothness it is one constant near the data."""
    field, far = _regress(cells, area, smoothness) if smoothness else lambda _: cells.offset, cells.far_offset

    def at(readings: Floats) -> Floats:
        fade = 1 - area.unfamiliarity(cells.places, readings)[:, None] ** 2
        return np.asarray(far + fade * (field(readings) - far))

    return lambda readings: np.concatenate([at(part) for part in np.array_split(readings, 1 + len(readings) // 1000)])


def fit_bias(cells: Cells, area: Area, smoothness: Smoothness | None, strength: float) -> Bias:
    nodes, far = area.nodes(), cells.far_offset
    layers = np.zeros((*nodes.shape[:2], 3))
    if strength:
        layers[..., :2] = strength * (bias_function(cells, area, smoothness)(nodes.reshape(-1, 2)) - far).reshape(
            nodes.shape
        )
    return Bias(strength * far, Grid(float(area.origin[0]), float(area.origin[1]), area.step, layers))


def choose_smoothness(cells: Cells, sample: Sample, area: Area, tick: Callable[[], object]) -> Smoothness:
    """Return the smoothness whose maps best correct the readings that were left out of them."""
    usable = np.flatnonzero(ordinary(sample.errors) & ~sample.spikes_on_legs)
    kinds = (usable[sample.moving[usable] == moving] for moving in (True, False))
    probes = sample[
        np.concatenate(
            [
                rows[:: 1 + len(rows) // most]
                for rows, most in zip(kinds, (_PROBES, _PROBES // (4 if sample.moving.any() else 2)), strict=True)
            ]
        )
    ]
    folds = [(cells.without(fold), probes.fold == fold) for fold in probes.folds]

    def left_out_error(smoothness: Smoothness) -> float:
        corrected = probes.measured.copy()
        for others, rows in folds:
            corrected[rows] -= _regress(others, area, smoothness)(probes.measured[rows])
        errors = replace(probes, measured=corrected).errors
        if not smoothness.has_slope:
            tick()
        # Near ties are common, and then the longest kernel is the safer guess.
        return float(probes.weights @ lengths(errors) ** 2) * (1.01 if smoothness.length < 1 else 1)

    candidates = CANDIDATES + _FOR_LEGS * bool(cells.across.any())
    with ThreadPoolExecutor(2) as pool:
        return min(zip(pool.map(left_out_error, candidates), candidates, strict=True))[1]


def _regress(cells: Cells, area: Area, smoothness: Smoothness) -> Callable[[Floats], Floats]:
    """Return the bias as a function of the reading."""

    def kernel(positions: Floats) -> Floats:
        distances = cdist(positions, cells.places)
        distances /= -smoothness.length * area.extent
        if smoothness.has_slope:
            return np.asarray((1 - distances + distances**2 / 3) * np.exp(distances) + 1)
        return np.asarray(np.exp(distances, out=distances) + 1)

    on_leg = cells.across.any(axis=1)
    usual = cells.readings[cells.moving] if cells.moving.any() else cells.readings[~on_leg]
    typical = np.where(on_leg, *(np.median(counts) if len(counts) else 1 for counts in (cells.readings[on_leg], usual)))
    # A longer kernel varies less between neighbours, so its ridge shrinks in step.
    ridge = smoothness.ridge * (1 if smoothness.has_slope else 0.3 / smoothness.length)
    ridges = ridge * np.maximum(1, typical / cells.readings)
    covariance = kernel(cells.places)
    covariance[np.diag_indices_from(covariance)] += ridges * np.where(cells.moving, 1, _STATIONARY_RIDGE)
    offset = cells.offset
    weights = _solve(covariance, cells.errors - offset, cells.across)

    def at_truth(positions: Floats) -> Floats:
        return np.asarray(offset + kernel(positions) @ weights)

    return lambda readings: at_truth(readings - at_truth(readings))


def _solve(covariance: Floats, errors: Floats, across: Floats) -> Floats:
    """Return each cell's weight in x and in y. A cell on a leg is one observation, and any other is two."""
    if not across.any():
        return cho_solve(cho_factor(covariance.T, overwrite_a=True, check_finite=False), errors)
    on_leg, whole = np.flatnonzero(across.any(axis=1)), np.flatnonzero(~across.any(axis=1))
    rows = np.concatenate([on_leg, whole, whole])
    directions = np.concatenate([across[on_leg], np.repeat(np.eye(2), len(whole), axis=0)])
    projected = covariance[np.ix_(rows, rows)] * (directions @ directions.T)
    solved = cho_solve(cho_factor(projected, check_finite=False), (errors[rows] * directions).sum(axis=1))
    weights = np.zeros_like(errors)
    np.add.at(weights, rows, solved[:, None] * directions)
    return weights
