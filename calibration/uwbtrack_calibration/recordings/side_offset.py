"""A tag in a hand or on a hip travels beside the line between the marks, and that is no bias of the room."""

from dataclasses import replace

import numpy as np
from scipy.spatial.distance import cdist

from uwbtrack_calibration.recordings.series import Series

# Standard deviations in metres, of the offset, of the bias at a place, and of one pass about both.
_OFFSET, _BIAS, _SWAY = 0.3, 0.15, 0.04
_BIAS_LENGTH = 3.0


def find_side_offset(parts: list[Series]) -> float:
    """Return how far to the walker's left the tag was, by generalised least squares on each pass's median error.

    The offset turns with the walker and the bias does not, so a leg that was walked both ways tells them apart. On
    a loop in one direction, whatever could be either is taken for the offset, which leaves the model harmless.
    """
    if not (passes := [part for part in parts if any(part.across) and not part.mark]):
        return 0.0
    left = np.array([one.across for one in passes])
    errors = np.array([np.median(one.errors @ one.across) for one in passes])
    middles = np.array([one.truth.mean(axis=0) for one in passes])
    bias = _BIAS**2 * (1 + np.exp(-cdist(middles, middles) / _BIAS_LENGTH)) * (left @ left.T)
    weights = np.linalg.solve(bias + _SWAY**2 * np.eye(len(passes)), np.ones(len(passes)))
    return float(weights @ errors / (weights.sum() + _OFFSET**-2))


def without_side_offset(parts: list[Series], offset: float) -> list[Series]:
    return [replace(part, measured=part.measured - offset * np.array(part.across)) for part in parts]
