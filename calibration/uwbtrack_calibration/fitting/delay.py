"""How far a source's positions lag the truth on a shared clock."""

import numpy as np
from scipy.optimize import minimize_scalar

from uwbtrack.arrays import Floats
from uwbtrack_calibration.recordings.sample import Sample, lengths

_CANDIDATES = np.arange(-1.0, 2.01, 0.1)
_WORTHWHILE = 0.99


def earlier_truth(sample: Sample, delay: float) -> Floats:
    """Return where each tag was `delay` before its reading."""
    truth = sample.truth.copy()
    for rows in sample.pieces() if delay else ():
        t = sample.t[rows]
        truth[rows] = np.column_stack([np.interp(t - delay, t, axis) for axis in sample.truth[rows].T])
    return truth


def measure_delay(runs: Sample) -> tuple[float, bool]:
    """Return the best delay, and whether delays measured on the other folds helped those left out."""
    runs = runs.thinned(20_000)
    gains = np.zeros(2)
    for fold in runs.folds if len(runs.folds) > 1 else ():
        left_out = runs[runs.fold == fold]
        gains += _cost(_best_delay(runs[runs.fold != fold]), left_out), _cost(0.0, left_out)
    return round(_best_delay(runs), 3), bool(gains[0] < _WORTHWHILE * gains[1])


def _best_delay(runs: Sample) -> float:
    rough = min(_CANDIDATES, key=lambda delay: _cost(delay, runs) * (1 + 1e-6 * abs(delay)))
    return float(minimize_scalar(_cost, bounds=(rough - 0.1, rough + 0.1), args=(runs,), options={"xatol": 1e-3}).x)


def _cost(delay: float, runs: Sample) -> float:
    errors = runs.measured - earlier_truth(runs, delay)
    return float(lengths(errors - np.median(errors, axis=0)).sum())
