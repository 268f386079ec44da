"""The accuracy of tracks from ranges, against truth. Every moment is scored with the estimate that stood then."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from uwbtrack.arrays import Floats, Integers
from uwbtrack.estimation.names import FILTER_NAMES
from uwbtrack.ranging.anchors import Anchors
from uwbtrack.tracking.model import RoomModel, load_model
from uwbtrack_calibration.recordings.range_runs import RangeRun
from uwbtrack_calibration.validation.figures import RAW, UNCALIBRATED, Accuracy, accuracy

_SETTLING_SECONDS = 3.0
_LATEST, _MOST_FIXES = 24, 20_000


class Errors(NamedTuple):
    distances: Floats
    radii: Floats

    @classmethod
    def join(cls, parts: Sequence["Errors"]) -> "Errors":
        return cls(*map(np.concatenate, zip(*parts, strict=True)))

    @property
    def accuracy(self) -> Accuracy:
        return accuracy(self.distances, self.radii)


def scored_rows(run: RangeRun) -> Integers:
    """Return the last range of each moment that has truth. A track's first seconds are left out, if it has more."""
    rows = np.flatnonzero(run.has_truth & (np.diff(run.ranges.t_us, append=2**62) > 0))
    settled = rows[run.t[rows] >= run.t[0] + _SETTLING_SECONDS]
    return settled if len(settled) else rows


def track_errors(runs: Sequence[RangeRun], model: RoomModel, anchors: Anchors) -> Errors:
    parts = [Errors(np.zeros(0), np.zeros(0))]
    for run in runs:
        if len(rows := scored_rows(run)) and len(found := run.track(model, anchors).records):
            at = np.maximum(0, np.searchsorted(found["t_us"], run.ranges.t_us[rows], side="right") - 1)
            away = found["x"][at] - run.truth[rows, 0], found["y"][at] - run.truth[rows, 1]
            parts.append(Errors(np.hypot(*away), found["r95"][at]))
    return Errors.join(parts)


def baselines(runs: Sequence[RangeRun], anchors: Anchors) -> dict[str, Accuracy]:
    """`raw` is plain least squares on each anchor's latest range, which is what most kits' own software does."""
    raw = np.concatenate([_least_squares_errors(run, anchors) for run in runs if run.has_truth.any()])
    return {RAW: accuracy(raw), UNCALIBRATED: track_errors(runs, load_model(), anchors).accuracy}


def compare_range_filters(runs: Sequence[RangeRun], model: RoomModel, anchors: Anchors) -> dict[str, Accuracy]:
    return baselines(runs, anchors) | {
        name: track_errors(runs, model.model_copy(update={"filter": name}), anchors).accuracy for name in FILTER_NAMES
    }


def _least_squares_errors(run: RangeRun, anchors: Anchors) -> Floats:
    """Each fix starts from the truth, which can only flatter it."""
    rows = scored_rows(run)
    rows = rows[:: 1 + len(rows) // _MOST_FIXES]
    order, following = np.argsort(run.anchor, kind="stable"), np.full(len(run), len(run))
    same = np.diff(run.anchor[order]) == 0
    following[order[:-1][same]] = order[1:][same]
    earlier = rows[:, None] - np.arange(_LATEST)
    usable, earlier = earlier >= 0, np.maximum(earlier, 0)
    usable &= (following[earlier] > rows[:, None]) & (run.t[earlier] >= run.t[rows, None] - max(2, 3 * run.revisit))
    low, high = anchors.heights
    places, prior = anchors.places[run.anchor[earlier]], np.diag([0, 0, (0.15 / max(1e-3, (high - low) / 2)) ** 2])
    fixes = np.column_stack([run.truth[rows, :2], np.full(len(rows), (low + high) / 2)])
    for _ in range(6):
        distances = np.linalg.norm(away := fixes[:, None] - places, axis=2) + 1e-9
        slopes = away / distances[..., None] * usable[..., None]
        gradient = np.einsum("nk,nki->ni", run.ranges.range[earlier] - distances, slopes)
        gradient += ((low + high) / 2 - fixes) @ prior
        step = np.linalg.solve(slopes.mT @ slopes + prior + 1e-4 * np.eye(3), gradient[..., None])[..., 0]
        fixes += step / np.maximum(1, np.linalg.norm(step, axis=1, keepdims=True) / 5)
    return np.asarray(np.hypot(*(fixes[:, :2] - run.truth[rows, :2]).T))
