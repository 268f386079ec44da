"""A fixed-interval smoother for one axis of the model in `belief`, with the noise of every step given.

It is the Bryson-Frazier form, which inverts no matrix, and so allows the singular covariance of a tag at rest.
"""

import numpy as np

from uwbtrack.arrays import Floats, Records
from uwbtrack.estimation.belief import Belief, correct, expected_reading, fade, first_belief, move
from uwbtrack.estimation.compiling import compiled, inlined

# The step that leads to a reading, in the terms of `belief.move` and `belief.fade`.
STAGE = np.dtype(
    [("begins", "?")]
    + [(name, "f8") for name in ("interval", "kept_velocity", "intensity", "spread", "kept_error")]
    + [(name, "f8") for name in ("reading", "white", "correlated", "first_velocity_variance")],
    align=True,
)


@compiled
def smooth_axis(stages: Records) -> Floats:
    """Return a row of position, velocity and the position's variance for each stage. The first must begin a track."""
    filtered, gains, result = np.empty((len(stages), 9)), np.zeros((len(stages), 5)), np.empty((len(stages), 3))
    b = first_belief(0.0, 0.0, 0.0, 0.0)
    for k in range(len(stages)):
        s = stages[k]
        if s.begins:
            b = first_belief(s.reading, s.white, s.correlated, s.first_velocity_variance)
        else:
            b = fade(move(b, s.interval, s.kept_velocity, s.intensity, s.spread), s.kept_error, s.correlated)
            expected, variance = expected_reading(b)
            precision = 1 / (variance + s.white)
            pull = (s.reading - expected) * precision
            gains[k] = (b.pp + b.pe) * precision, (b.pv + b.ve) * precision, (b.pe + b.ee) * precision, pull, precision
            b = correct(b, pull, precision)
        for field in range(9):
            filtered[k, field] = b[field]
    # What later readings say of the state: a vector r and a matrix N, laid out as a belief's mean and covariance.
    later = nothing = first_belief(0.0, 0.0, 0.0, 0.0)
    for k in range(len(stages) - 1, -1, -1):
        p, v, _, pp, pv, pe, vv, ve, _ = filtered[k]
        # x = x⁺ + P r, and its covariance is P − P N P.
        n_p, n_v, n_e = _times(later, pp, pv, pe)
        result[k, 0] = p + pp * later.p + pv * later.v + pe * later.e
        result[k, 1] = v + pv * later.p + vv * later.v + ve * later.e
        result[k, 2] = max(1e-12, pp - (pp * n_p + pv * n_v + pe * n_e))
        s = stages[k]
        later = (
            nothing
            if s.begins
            else _step_back(_add_reading(later, gains[k]), s.interval, s.kept_velocity, s.kept_error)
        )
    return result


@inlined
def _times(n: Belief, p: float, v: float, e: float) -> tuple[float, float, float]:
    return n.pp * p + n.pv * v + n.pe * e, n.pv * p + n.vv * v + n.ve * e, n.pe * p + n.ve * v + n.ee * e


@inlined
def _add_reading(n: Belief, gain: Floats) -> Belief:
    """r ← Hᵀ ν / S + (I − K H)ᵀ r, and N ← Hᵀ H / S + (I − K H)ᵀ N (I − K H), with H = [1, 0, 1]."""
    kp, kv, ke, pull, precision = gain
    a, b, c = _times(n, kp, kv, ke)
    u, d = pull - (kp * n.p + kv * n.v + ke * n.e), precision + kp * a + kv * b + ke * c
    return Belief(n.p + u, n.v, n.e + u, n.pp - 2 * a + d, n.pv - b, n.pe - a - c + d, n.vv, n.ve - b, n.ee - 2 * c + d)


@inlined
def _step_back(n: Belief, interval: float, kept_velocity: float, kept_error: float) -> Belief:
    """r ← Fᵀ r, and N ← Fᵀ N F."""
    h, g, f = interval * kept_velocity, kept_velocity, kept_error
    pv = h * n.pp + g * n.pv
    vv = h * pv + g * (h * n.pv + g * n.vv)
    return Belief(n.p, h * n.p + g * n.v, f * n.e, n.pp, pv, f * n.pe, vv, f * (h * n.pe + g * n.ve), f * f * n.ee)
