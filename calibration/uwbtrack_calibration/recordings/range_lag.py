"""Tells a delay of the ranges from an error of the truth's clock, as far as its size can."""

from collections.abc import Sequence

import numpy as np

from uwbtrack.arrays import Floats
from uwbtrack_calibration.recordings.clock_error import LONGEST_DELAY, gross_lag, lag_cost
from uwbtrack_calibration.recordings.range_runs import RangeRun

# Ranges are not smoothed as vendors' positions are, so they are late by no more than their way to the logger.
_USUAL_DELAY = 0.2
# A smaller error is left in the truth, where it can only widen r95.
_SLIGHT = 0.1


def take_out_clock_error(
    runs: Sequence[RangeRun], paths: Sequence[Floats], trust_clock: bool, notes: list[str]
) -> tuple[list[RangeRun], float]:
    """Return the runs with any clock error taken out of their truth, and the delay that is usual among them."""
    longest, mended, delays = LONGEST_DELAY if trust_clock else _USUAL_DELAY, list(runs), []
    for number, (run, path) in enumerate(zip(runs, paths, strict=True)):
        if (lag := _lag(run, path)) is not None and -_SLIGHT <= lag <= longest:
            delays.append(lag)
        elif lag is not None:
            mended[number] = run.with_truth_later_by(lag)
            notes.append(
                f"{run.source}: the truth's clock is {abs(lag):.2f} s {'behind' if lag > 0 else 'ahead of'} that of "
                f"tag {run.ranges.tag[0]!r}. That was taken out, and is not in the model."
                + " Pass --trust-clock if the ranges really come so late."
                * (0 < lag <= LONGEST_DELAY)
            )
    return mended, max(0.0, round(float(np.median(delays or [0.0])), 2))


def _lag(run: RangeRun, path: Floats) -> float | None:
    """Return how far the track lags the truth, or None if the run does not show it."""
    series = run.as_series(path).with_truth()
    if len(series) < 2 or np.ptp(series.truth, axis=0).max() < 0.5:
        return None
    cost = lag_cost([series])
    lag: float = round(min((gross_lag([series]) + np.arange(-0.2, 0.21, 0.01)).tolist(), key=cost), 2)
    return lag if cost(lag) < 0.97 * cost(0.0) else 0.0
