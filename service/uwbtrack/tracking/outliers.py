"""How likely a reading is to be an outlier."""

import math
from typing import NamedTuple

from uwbtrack.estimation.compiling import inlined
from uwbtrack.estimation.per_mode import PerMode
from uwbtrack.tracking.state import Record

USUAL_RATE = 0.001
# In place of 0, so that a reading which no mode can explain is still an outlier.
RULED_OUT = 1e-40

_LEAST_RATE = 1e-4
_MEMORY, _WEIGHT_OF_USUAL = 1000, 30  # In readings.
_SPIKE_METRES = 1.6
# After an outlier, the probability of another anywhere, and of another with the same offset, as a reflection has.
_ANOTHER, _SAME_AGAIN = 0.2, 0.015


class Fit(NamedTuple):
    """How a reading lies to each mode's prediction. Squares and variances are summed over the axes."""

    squared_innovation: PerMode
    nis: PerMode  # The squared Mahalanobis distance.
    predicted_variance: PerMode
    noise_variance: float
    squared_step: PerMode  # From the previous reading, less the predicted motion.


@inlined
def judge(fit: Fit, rate: float, was_outlier: PerMode, gate_squared: float) -> tuple[PerMode, PerMode, PerMode]:
    """Return the prior probability of no outlier, and the densities of a new outlier and of the last one again."""
    spread = _SPIKE_METRES**2 + (gate_squared * fit.noise_variance + fit.predicted_variance) * 0.5
    new = (rate + _ANOTHER * was_outlier) * heavy_tailed(fit.squared_innovation, spread)
    again = _SAME_AGAIN * was_outlier * heavy_tailed(fit.squared_step, 3 * fit.noise_variance)
    outside = outside_gate(fit, gate_squared)
    return max(0.02, 1 - rate - (_ANOTHER + _SAME_AGAIN) * was_outlier), outside * new, outside * again


@inlined
def outside_gate(fit: Fit, gate_squared: float) -> PerMode:
    """The gate is soft. This goes from 0 well inside it to 1 well outside."""
    return fit.nis * fit.nis / (fit.nis * fit.nis + gate_squared * gate_squared)


@inlined
def heavy_tailed(squared_distance: PerMode, variance: PerMode) -> PerMode:
    """The density of Student's t in the plane, with two degrees of freedom and this squared scale on each axis."""
    width = 2 * variance + squared_distance
    return (2 / math.pi) * variance / (width * width)


@inlined
def outlier_rate(track: Record) -> float:
    return float(max(track.outlier_rate, _LEAST_RATE))


@inlined
def learn_rate(track: Record, returned: float) -> None:
    """Count the outliers after which the readings came back. The others may have been a manoeuvre that was missed.

    `returned` is the probability of that. It is squared so that doubtful cases cannot add up.
    """
    rate = 1 / min(_MEMORY, track.experience + _WEIGHT_OF_USUAL)
    track.outlier_rate += rate * (returned * returned - track.outlier_rate)
