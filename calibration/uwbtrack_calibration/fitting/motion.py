"""The process noise in a true path: how much the velocity changes from one reading to the next."""

import numpy as np
from scipy.linalg import LinAlgError, cho_solve_banded, cholesky_banded
from scipy.sparse import csr_array, diags_array, eye_array

from uwbtrack.arrays import Floats
from uwbtrack_calibration.recordings.series import Series

_LONGEST_STEP = 8


def velocity_changes(runs: list[Series], slot: float) -> Floats:
    """Return a row of x and y for each change. Stretches between gaps in the truth are taken apart."""
    changes = [np.zeros((0, 2))]
    for run in map(Series.with_truth, runs):
        for rows in np.split(np.arange(len(run)), np.flatnonzero(np.diff(run.t) > _LONGEST_STEP * slot) + 1):
            if len(rows) >= 3:
                changes.append(np.column_stack([_smooth_changes(run.t[rows], axis) for axis in run.truth[rows].T]))
    return np.concatenate(changes)


def _smooth_changes(t: Floats, positions: Floats) -> Floats:
    """Twice-differenced truth is mostly its own noise, so take out as much of that as it shows.

    The raw changes are d = D p, and their differences e = E d. With white noise of variance λq on the
    positions, e ~ N(0, q (K + λ E D Dᵀ Eᵀ)), where K is E Eᵀ if the true changes are independent and I if
    they vary smoothly. K and λ are chosen by that likelihood, and λ is 0 for exact truth.
    """
    rates = 1 / np.diff(t)
    changing = _differences(len(rates)) @ diags_array(rates) @ _differences(len(t))
    raw: Floats = np.diff(np.diff(positions) * rates)
    if len(raw) < 10:
        return raw
    steps = np.diff(raw)
    stepping = _differences(len(raw)) @ changing
    noise = np.array([np.pad((stepping @ stepping.T).diagonal(-k), (0, k)) for k in range(4)])
    best, best_cost = np.zeros(len(steps)), np.inf
    for motion in [[2], [-1], [0], [0]], [[1], [0], [0], [0]]:
        for ratio in 0, *np.geomspace(1e-2, 1e7, 28) / np.median(rates) ** 2:
            try:
                root = cholesky_banded(motion + ratio * noise, lower=True)
            except LinAlgError:
                continue  # On a long run, or with steps of very unequal length, rounding can swamp K.
            solved = cho_solve_banded((root, True), steps)
            # Noise is one parameter more, which BIC charges for.
            cost = len(steps) * np.log(steps @ solved + 1e-30) + 2 * np.log(root[0]).sum()
            if (cost := cost + bool(ratio) * np.log(len(steps))) < best_cost:
                best, best_cost = ratio * solved, cost
    return np.asarray(raw - changing @ (stepping.T @ best))


def _differences(count: int) -> "csr_array[np.float64]":
    return csr_array(eye_array(count - 1, count, k=1) - eye_array(count - 1, count))
