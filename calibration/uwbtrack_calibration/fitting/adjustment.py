"""Fits the anchors' offsets together with the places of the snapshots, as a survey's adjustment does.

A range is (1 + scale) · distance + offset + its anchor's own offset. The loss is Student's t. Each Gauss-Newton step
eliminates the places by their Schur complement, so its cost grows in proportion to the number of snapshots.
"""

from typing import NamedTuple

import numpy as np

from uwbtrack.arrays import Floats
from uwbtrack.ranging.anchors import Anchors
from uwbtrack_calibration.fitting.snapshots import Snapshots

_DEGREES, _STEPS = 3.0, 12
_TRUTH_ERROR, _STEP_LIMIT = 0.01, 2.0
_NONE = 1e-6


class Priors(NamedTuple):
    """Standard deviations, of which 0 holds a parameter at 0. The anchor numbered `moved` may also change its place."""

    offset: float = 0.0
    scale: float = 0.0
    anchor: float = 0.0
    moved: int | None = None


class Offsets(NamedTuple):
    """`shift` is the change in x and y of the anchor that was free to move, and `shift_covariance` its covariance."""

    offset: float
    scale: float
    anchors: Floats
    moved: int | None
    shift: Floats
    shift_covariance: Floats

    @classmethod
    def none(cls, count: int) -> "Offsets":
        return cls(0.0, 0.0, np.zeros(count), None, np.zeros(2), np.zeros((2, 2)))


class _Linearised(NamedTuple):
    residuals: Floats
    weights: Floats
    distances: Floats
    directions: Floats
    precision: Floats  # Of each place, and the gradient beside it.
    gradient: Floats


class Adjustment:
    """`sigma` is the size of an ordinary range's error."""

    def __init__(self, anchors: Anchors, sigma: float) -> None:
        low, high = anchors.heights
        self.sigma, self._places, self._height = sigma, anchors.places, (low + high) / 2
        self._height_precision = 1 / (0.05**2 + (high - low) ** 2 / 12)

    def fit(self, snapshots: Snapshots, priors: Priors, start: Offsets | None = None) -> Offsets:
        heard, columns = np.unique(snapshots.anchor, return_inverse=True)
        spreads = np.array([priors.offset, priors.scale, *[3.0 * (priors.moved is not None)] * 2])
        spreads = np.maximum(_NONE, np.append(spreads, np.full(len(heard), priors.anchor)))
        # For each range, the parameters that it depends on: the offset, the scale, the shift, and its anchor's offset.
        shared = np.broadcast_to(np.arange(4), (*snapshots.anchor.shape, 4))
        indices = np.concatenate([shared, 4 + columns.reshape(*snapshots.anchor.shape, 1)], axis=2)
        values, places = np.zeros(len(spreads)), snapshots.place.copy()
        if start:
            values = np.concatenate([[start.offset, start.scale, 0, 0], start.anchors[heard]]) * (spreads > _NONE)
        offsets = Offsets.none(len(self._places))._replace(moved=priors.moved)
        for number in range(_STEPS + 1):
            offsets.anchors[heard] = values[4:]
            offsets = offsets._replace(offset=float(values[0]), scale=float(values[1]), shift=values[2:4])
            if number < _STEPS:
                at = self._linearise(snapshots, offsets, places, number)
                step, moves, normal = self._step(snapshots, at, indices, priors.moved, values, spreads)
                values, places = values + step, places + moves
        return offsets._replace(shift_covariance=np.linalg.solve(normal, np.eye(len(values))[:, 2:4])[2:4])

    def residuals(self, snapshots: Snapshots, offsets: Offsets) -> Floats:
        """Return what is left of each range when only the places are fitted, or NaN where there is no range."""
        places = snapshots.place.copy()
        for number in range(_STEPS):
            at = self._linearise(snapshots, offsets, places, number)
            places += np.linalg.solve(at.precision, at.gradient[..., None])[..., 0]
        residuals = self._linearise(snapshots, offsets, places, _STEPS).residuals
        return np.where(np.isnan(snapshots.range), np.nan, residuals)

    def costs(self, snapshots: Snapshots, offsets: Offsets) -> Floats:
        """Return each snapshot's negative log-likelihood, up to a constant."""
        squares = (self.residuals(snapshots, offsets) / self.sigma) ** 2
        return np.asarray(np.nansum((_DEGREES + 1) / 2 * np.log1p(squares / _DEGREES), axis=1))

    def _linearise(self, snapshots: Snapshots, offsets: Offsets, places: Floats, number: int) -> _Linearised:
        anchors = self._places.copy()
        if offsets.moved is not None:
            anchors[offsets.moved, :2] += offsets.shift
        away = places[:, None] - anchors[snapshots.anchor]
        distances = np.linalg.norm(away, axis=2) + 1e-9
        expected = (1 + offsets.scale) * distances + offsets.offset + offsets.anchors[snapshots.anchor]
        residuals, directions = np.nan_to_num(snapshots.range - expected), away / distances[..., None]
        # The loss begins wide and narrows, so that a large offset is not taken for a blocked path.
        variance = (self.sigma * max(1.0, 8 * 0.6**number)) ** 2
        weights = (_DEGREES + 1) / (_DEGREES * variance + residuals**2) * ~np.isnan(snapshots.range)
        prior = np.where(snapshots.known, _TRUTH_ERROR**-2, [0, 0, self._height_precision])
        centre = np.where(snapshots.known, snapshots.place, self._height)
        precision = np.einsum("ski,skj->sij", directions * weights[..., None], directions)
        precision += (prior + _STEP_LIMIT**-2)[..., None] * np.eye(3)
        gradient = np.einsum("sk,ski->si", weights * residuals, directions) + prior * (centre - places)
        return _Linearised(residuals, weights, distances, directions, precision, gradient)

    def _step(
        self,
        snapshots: Snapshots,
        at: _Linearised,
        indices: np.ndarray,
        moved: int | None,
        values: Floats,
        spreads: Floats,
    ) -> tuple[Floats, Floats, Floats]:
        """Return the steps of the parameters and of the places, and the parameters' precision."""
        from scipy import sparse

        count, width = snapshots.anchor.shape
        ones, shift = np.ones((count, width, 1)), -at.directions[..., :2] * (snapshots.anchor == moved)[..., None]
        slopes = np.concatenate([ones, at.distances[..., None], shift, ones], axis=2)
        jacobian = sparse.csr_array(
            (slopes.ravel(), indices.ravel(), np.arange(0, slopes.size + 1, 5)), (count * width, len(values))
        )
        # With the place eliminated, a snapshot's ranges have the weight W − W U P⁻¹ Uᵀ W.
        pulls, inverse = at.directions * at.weights[..., None], np.linalg.inv(at.precision)
        gains = pulls @ inverse
        blocks = (at.weights[..., None] * np.eye(width) - gains @ pulls.mT) * snapshots.weights[:, None, None]
        left = (at.weights * at.residuals - (gains @ at.gradient[..., None])[..., 0]) * snapshots.weights[:, None]
        weights = sparse.bsr_array((blocks, np.arange(count), np.arange(count + 1)))
        normal = (jacobian.T @ (weights.tocsr() @ jacobian)).toarray() + np.diag(spreads**-2)
        step = np.linalg.solve(normal, jacobian.T @ left.ravel() - values / spreads**2)
        change = (jacobian @ step).reshape(count, width)
        moves = inverse @ (at.gradient - np.einsum("sk,ski->si", change, pulls))[..., None]
        return step, moves[..., 0], normal
