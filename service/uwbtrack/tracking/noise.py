"""Learns the variance of each tag's noise from its innovations, by recursive maximum likelihood."""

import math

from uwbtrack.estimation.compiling import inlined
from uwbtrack.estimation.imm_kernel import Weighed
from uwbtrack.estimation.per_mode import PerMode, total
from uwbtrack.tracking.state import Record

LEAST_VARIANCE, MOST_VARIANCE = 0.005**2, 1.0

_MOST_SIGMAS = 4.0
_LAG_PENALTY = 3.0
_MEMORY = 20.0  # In readings. Real noise comes in spells, so it is short.
# Steps are damped more for a tag that reports slowly, because its motion is then easily taken for noise.
_LEAST_DAMPING, _DAMPING_A_SECOND, _MOST_DAMPING = 0.5, 10.0, 8.0
_LARGEST_STEP = 1.0
_SLOW_SECONDS, _SHARE_IF_SLOW = 0.25, 0.5
_POOLING = 0.25


@inlined
def allow_for_rate(track: Record, first_interval: float) -> None:
    """A tag that reports slowly is slow to learn, so it begins with less noise than the model has.

    Too little noise only makes a track follow its readings, but too much makes it worse than they are.
    """
    if first_interval > _SLOW_SECONDS:
        track.noise[0], track.noise[1] = _SHARE_IF_SLOW * track.noise[0], _SHARE_IF_SLOW * track.noise[1]


@inlined
def learn_axis(track: Record, axis: int, fit: Weighed, weights: PerMode, inlier: PerMode, news: PerMode) -> float:
    """Take one damped step of Fisher scoring on log R, and return the part of ν² that is put down to the noise.

    A large innovation ν means more noise, unless it has the sign of the last one. Then the filter is lagging, and
    more noise would make it lag more. `news` is the part of the modes' `weights` that says anything about scatter.
    """
    precision = 1 / (fit.variance + track.noise[axis])
    share = track.noise[axis] * precision
    sigmas = max(-_MOST_SIGMAS, min(_MOST_SIGMAS, fit.innovation * math.sqrt(precision)))
    score = total(news * share * (sigmas * (sigmas - _LAG_PENALTY * track.innovation[axis] * inlier) - 1))
    damping = min(_MOST_DAMPING, _LEAST_DAMPING + _DAMPING_A_SECOND * track.interval)
    step = min(_LARGEST_STEP, score / (damping + _MEMORY * total(weights * share * share)))
    track.noise[axis] *= math.exp(step)
    track.innovation[axis] = total(weights * inlier * sigmas * (1 - share))
    return total(weights * share * fit.innovation * fit.innovation)


@inlined
def settle_axes(track: Record, least: tuple[float, float]) -> None:
    """Keep the variances within bounds, and draw them a little together, since what disturbs one disturbs both."""
    x, y = min(MOST_VARIANCE, track.noise[0]), min(MOST_VARIANCE, track.noise[1])
    mean = math.sqrt(x * y)
    track.noise[0], track.noise[1] = max(least[0], x + _POOLING * (mean - x)), max(least[1], y + _POOLING * (mean - y))
