"""From the filter's belief to the estimate that users see."""

import math
from typing import NamedTuple

import numpy as np

from uwbtrack.estimation.axis import radius95
from uwbtrack.estimation.belief import PP, P, V
from uwbtrack.estimation.compiling import inlined
from uwbtrack.estimation.per_mode import load, total
from uwbtrack.tracking.motion import REST
from uwbtrack.tracking.places import look_up
from uwbtrack.tracking.rules import Rules
from uwbtrack.tracking.state import Record


class Motion(NamedTuple):
    """What is reported of one axis."""

    position: float
    velocity: float
    variance: float


@inlined
def merged_motion(track: Record, axis: int, rules: Rules) -> Motion:
    """Return the mean over the modes. Those that took a believed reading for an outlier only widen the variance.

    Hedging on such a reading would put a precise source's estimate off it at every sharp turn.
    """
    weights = load(track.weights) * (1 - (0.0 if track.run else 1.0) * load(track.outliers))
    scale, mean = 1 / max(1e-300, total(weights)), track.merged[axis]
    dp = scale * total(weights * (load(track.modes[axis, P]) - mean[P]))
    dv = scale * total(weights * (load(track.modes[axis, V]) - mean[V]))
    frozen = rules.frozen_at_rest * track.weights[REST] * track.noise[axis]
    return Motion(mean[P] + dp, mean[V] + dv, mean[PP] + dp * dp + frozen)


@inlined
def report(record: Record, x: Motion, y: Motion, lead: float, rules: Rules) -> None:
    """Write an estimate for `lead` seconds after the belief, with the room's calibrated radius."""
    own = rules.radius_scale * radius95(x.variance, y.variance)
    local = look_up(rules.places, x.position, y.position)[2]
    radius = math.sqrt(own**2 + local**2 + rules.radius_floor**2)
    write(record, x.position + lead * x.velocity, y.position + lead * y.velocity, x.velocity, y.velocity, radius)


@inlined
def write(record: Record, x: float, y: float, vx: float, vy: float, r95: float) -> None:
    # Digits below these say nothing, and would double the size of the history.
    record.x, record.y = _round(x, 1e6), _round(y, 1e6)
    record.vx, record.vy = _round(vx, 1e4), _round(vy, 1e4)
    record.r95 = max(1e-4, _round(r95, 1e4))


@inlined
def _round(value: float, steps_per_unit: float) -> float:
    return float(np.floor(value * steps_per_unit + 0.5) / steps_per_unit)
