"""From the filter's belief to the estimate that users see."""

import math

import numpy as np

from uwbtrack.estimation.axis import Axis, radius95
from uwbtrack.estimation.compiling import inlined
from uwbtrack.tracking.places import look_up
from uwbtrack.tracking.rules import Rules
from uwbtrack.tracking.state import Record

_FOLLOWED_VARIANCES = 9.0


@inlined
def report(record: Record, x: Axis, y: Axis, lead: float, rules: Rules) -> None:
    """Write an estimate for `lead` seconds after the belief."""
    own = rules.radius_scale * radius95(x.position_variance, y.position_variance)
    local = look_up(rules.places, x.position, y.position)[2]
    # Digits below these say nothing, and would double the size of the history.
    record.x = _round(x.position + lead * x.velocity, 1e6)
    record.y = _round(y.position + lead * y.velocity, 1e6)
    record.vx = _round(x.velocity, 1e4)
    record.vy = _round(y.velocity, 1e4)
    record.r95 = max(1e-4, _round(math.sqrt(own**2 + local**2 + rules.radius_floor**2), 1e4))


@inlined
def follow(x: Axis, y: Axis, reading_x: float, reading_y: float, rules: Rules) -> tuple[Axis, Axis]:
    """Move a belief part of the way to its reading, and less the more that reading looks like a spike.

    The model ties the gain on position to the gain on velocity, and under correlated errors no one pair is best
    for both. This frees the first, outside the recursion.
    """
    dx, dy = reading_x - rules.x.noise_mean - x.position, reading_y - rules.y.noise_mean - y.position
    share = rules.follow / (1 + (dx * dx + dy * dy) / (_FOLLOWED_VARIANCES * rules.usual_variance))
    return _moved(x, share * dx), _moved(y, share * dy)


@inlined
def _moved(axis: Axis, by: float) -> Axis:
    return Axis(axis.position + by, axis.velocity, axis.position_variance, axis.covariance, axis.velocity_variance)


@inlined
def _round(value: float, steps_per_unit: float) -> float:
    return float(np.floor(value * steps_per_unit + 0.5) / steps_per_unit)
