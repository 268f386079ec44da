"""Tells a source's delay from an error of the truth's clock, as far as its size can."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from uwbtrack_calibration.recordings.alignment import TruePath
from uwbtrack_calibration.recordings.sample import lengths
from uwbtrack_calibration.recordings.series import Series, typical_interval

_USUAL_DELAY, LONGEST_DELAY = 0.7, 2.0
_LAGS = np.arange(-5, 5.01, 0.1)
_MOST_READINGS = 2000


def longest_delay(runs: list[Series], trust_clock: bool) -> float:
    """Vendors' smoothing delays positions by up to half a second, or by about one reading if they are slow."""
    return LONGEST_DELAY if trust_clock else min(LONGEST_DELAY, max(_USUAL_DELAY, typical_interval(runs)))


def gross_lag(runs: list[Series]) -> float:
    """Return roughly how far the readings lag the truth, or 0 if no lag fits clearly better than none."""
    if not any(len(run) > 1 for run in runs):
        return 0.0
    best = min(_LAGS.tolist(), key=(cost := lag_cost(runs)))
    return round(best, 1) if cost(best) < 0.8 * cost(0.0) else 0.0


def lag_cost(runs: list[Series]) -> Callable[[float], float]:
    """Return a function that gives the usual error, less any constant one, if the readings lag by some seconds."""
    few = [(_path(run), run[:: 1 + len(run) // _MOST_READINGS]) for run in runs if len(run) > 1]

    def cost(lag: float) -> float:
        errors = np.concatenate([part.measured - path.at(part.t - lag) for path, part in few])
        errors = errors[np.isfinite(errors[:, 0])]
        return float(np.median(lengths(errors - np.median(errors, axis=0)))) if len(errors) > 20 else np.inf

    return cost


def without_lag(runs: list[Series], lag: float) -> list[Series]:
    return [
        known
        for run in runs
        if len(run) > 1 and len(known := replace(run, truth=_path(run).at(run.t - lag)).with_truth())
    ]


def _path(run: Series) -> TruePath:
    return TruePath(run.source, run.t, run.truth, max(1.0, 5 * typical_interval([run])))
