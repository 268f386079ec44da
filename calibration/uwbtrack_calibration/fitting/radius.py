"""Calibrates `r95` on errors that were left out of the fit.

r95² = (scale · r)² + floor² · roughness(place)² + far² · unfamiliarity(place), where r is the filter's own
radius. The first term follows the tag's noise and motion. The second is the error that no filter can
see, since it changes too slowly. The third is the bias of ground that calibration never visited.
"""

from dataclasses import dataclass
from itertools import product
from typing import NamedTuple

import numpy as np
from scipy import stats
from scipy.spatial.distance import cdist

from uwbtrack.arrays import Flags, Floats
from uwbtrack_calibration.fitting.area import Area, cell_means, cell_numbers
from uwbtrack_calibration.recordings.sample import Sample, lengths

LEVEL = 0.95
# The share of a typical r95² that does not come from the filter. It stays below 1 so that r95 can grow.
_FLOOR_SHARES = (0.3, 0.5, 0.7, 0.85)
# Only the filter's own radius knows of a tag that is faster or noisier than those in the runs, so it counts in
# full. But it shrinks at rest, and bias does not, so it may not stand in for the floor either.
_SCALES = (1.25, 1.5)
_ROUGHNESS_WIDTH = 0.07
_SHARE_AT_KNOWN_PLACES = 0.5
_LASTING_SECONDS = 3.0


class Radius(NamedTuple):
    scale: float
    floor: float
    by_place: bool

    def widened(self, factor: float) -> "Radius":
        return Radius(self.scale * factor, self.floor * factor, self.by_place)


@dataclass(frozen=True)
class LeftOut:
    """For each reading of a sample: the left-out error, the filter's own radius, and the far term."""

    sample: Sample
    errors: Floats
    own: Floats
    far_squared: Floats


class RadiusFit:
    def __init__(self, left_out: LeftOut, area: Area) -> None:
        self._left_out, self._area = left_out, area
        sample = left_out.sample
        self._weights = sample.weights
        cells = cell_numbers(sample.truth, area.extent / 40, sample.fold)
        self._places = cell_means(cells, sample.truth)
        self._folds = sample.fold[np.unique(cells, return_index=True)[1]]
        clipped = np.minimum(left_out.errors, np.percentile(left_out.errors, 99)) + 1e-6
        squares = cell_means(cells, clipped[:, None] ** 2)[:, 0]
        self._squares = squares / squares.mean()
        left_out_roughness = np.ones(len(self._places))
        for fold in sample.folds:
            left_out_roughness[self._folds == fold] = self.roughness(self._places[self._folds == fold], fold)
        self._roughness = left_out_roughness[cells]

    def roughness(self, positions: Floats, without_fold: int | None = None) -> Floats:
        """Return how large errors are near each position, against the room as a whole."""
        known = self._folds != without_fold
        ratios = []
        for part in np.array_split(positions, 1 + len(positions) // 2000):
            near = np.exp(
                -cdist(part, self._places[known], "sqeuclidean") / (2 * (_ROUGHNESS_WIDTH * self._area.extent) ** 2)
            )
            # Five cells of average error stand beside the real ones, so that a few cannot claim much.
            ratios.append((near @ self._squares[known] + 5) / (near.sum(axis=1) + 5))
        return np.asarray(np.sqrt(np.maximum(0.4, np.concatenate(ratios))))

    def choose(self) -> tuple[Radius, Floats]:
        """Return the radius, and each reading's `r95` had its own fold been left out of that too."""
        fold, errors = self._left_out.sample.fold, self._left_out.errors
        trials = {}
        # A few places cannot show where errors are larger.
        for form in product(_FLOOR_SHARES, (False, True) if self._left_out.sample.moving.any() else (False,)):
            trials[form] = radii = np.empty(len(fold))
            for number in self._left_out.sample.folds:
                radii[fold == number] = self._radii(self._fit(*form, fold != number))[fold == number]
        # The pinball loss is least for a radius that is the true quantile at every reading.
        losses = {form: self._weights @ ((errors - r) * (LEVEL - (errors < r))) for form, r in trials.items()}
        best = min(losses, key=losses.__getitem__)
        return self._fit(*best, np.ones(len(fold), bool)), trials[best]

    def _fit(self, floor_share: float, by_place: bool, rows: Flags) -> Radius:
        left_out = self._left_out
        unit = Radius(float(np.sqrt(1 - floor_share) / np.median(left_out.own)), floor_share**0.5, by_place)
        # The size that would just hold each error, with the scale free and with it held at each of its limits.
        near, floors = (
            np.maximum(0, left_out.errors**2 - left_out.far_squared),
            self._near_squared(unit._replace(scale=0)),
        )
        at_least, at_most = (np.maximum(0, near - (scale * left_out.own) ** 2) / floors for scale in _SCALES)
        needed = np.sqrt(np.clip(near / self._near_squared(unit), at_most, at_least))
        size = np.quantile(needed[rows], LEVEL, weights=self._weights[rows], method="inverted_cdf")
        radius = unit.widened(max(0.005, float(size)))
        return radius._replace(scale=float(np.clip(radius.scale, *_SCALES)))

    def _near_squared(self, radius: Radius) -> Floats:
        floor = radius.floor * (self._roughness if radius.by_place else 1)
        return np.asarray((radius.scale * self._left_out.own) ** 2 + floor**2)

    def _radii(self, radius: Radius) -> Floats:
        return np.sqrt(self._near_squared(radius) + self._left_out.far_squared)


def lasting_error(runs: Sample, errors: Floats) -> float:
    """Return the typical size of the error that does not average out, which is the least that the floor may be.

    Where the filter's own radius happens to hold the live errors, the fit above leaves no floor. But smoothing
    shrinks that radius, and this error stays.
    """
    blocks = np.unique(np.column_stack([runs.piece, runs.t // _LASTING_SECONDS]), axis=0, return_inverse=True)[1]
    return float(np.median(lengths(cell_means(blocks.ravel(), errors))))


def least_floor(corrected: Sample) -> float:
    """Return the smallest floor that a few places can support, from the bias that each had when it was left out.

    The fit above may put all of that down to unvisited ground, and leave nothing for the places themselves. But
    a tag that comes back to one sees other reflections. For a Gaussian bias whose variance is estimated from n places,
    a new one's squared size over their mean square follows F(2, 2n).
    """
    errors, on_leg = corrected.errors, np.asarray(corrected.across.any(axis=1))
    rows = [corrected.fold == fold for fold in corrected.folds]
    squares = [lengths(np.median(errors[own], axis=0)[None])[0] ** 2 * (1 + on_leg[own].mean()) for own in rows]
    return float(np.sqrt(_SHARE_AT_KNOWN_PLACES * np.mean(squares) * stats.f.ppf(LEVEL, 2, 2 * len(rows))))
