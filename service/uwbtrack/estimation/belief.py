"""The Gaussian belief about one axis, in each motion mode or merged over them, as compiled code uses it.

The state is the position p, the velocity v, and the part e of the reading's error that is correlated in time.
A reading measures p + e. `imm` has the same model as matrices.
"""

from typing import NamedTuple

from uwbtrack.estimation.compiling import inlined
from uwbtrack.estimation.per_mode import PerMode


class Belief(NamedTuple):
    """The three means, and the upper triangle of their covariance."""

    p: PerMode
    v: PerMode
    e: PerMode
    pp: PerMode
    pv: PerMode
    pe: PerMode
    vv: PerMode
    ve: PerMode
    ee: PerMode


FIELDS = len(Belief._fields)
P, V, E, PP, PV, PE, VV, VE, EE = range(FIELDS)


@inlined
def first_belief(reading: float, white: float, correlated: float, velocity_variance: PerMode) -> Belief:
    """What one reading shows, given the variances of the two parts of its error."""
    zero = 0.0 * velocity_variance
    error = zero + correlated
    return Belief(zero + reading, zero, zero, white + error, zero, zero - error, velocity_variance, zero, error)


@inlined
def blend(a: Belief, b: Belief, share: PerMode) -> Belief:
    """Merge two Gaussians, of which `b` has the weight `share`."""
    rest = 1 - share
    dp, dv, de, both = b.p - a.p, b.v - a.v, b.e - a.e, share * rest
    return Belief(
        b.p - rest * dp,
        b.v - rest * dv,
        b.e - rest * de,
        rest * a.pp + share * b.pp + both * dp * dp,
        rest * a.pv + share * b.pv + both * dp * dv,
        rest * a.pe + share * b.pe + both * dp * de,
        rest * a.vv + share * b.vv + both * dv * dv,
        rest * a.ve + share * b.ve + both * dv * de,
        rest * a.ee + share * b.ee + both * de * de,
    )


@inlined
def move(b: Belief, interval: float, kept_velocity: PerMode, intensity: PerMode, spread: PerMode) -> Belief:
    """Predict under white acceleration. `kept_velocity` is 0 at rest, and `spread` adds to the position's variance."""
    v, pv, vv, ve = kept_velocity * b.v, kept_velocity * b.pv, kept_velocity * b.vv, kept_velocity * b.ve
    added = intensity * interval
    return Belief(
        b.p + interval * v,
        v,
        b.e,
        b.pp + interval * (2 * pv + interval * (vv + added * (1 / 3))) + spread,
        pv + interval * (vv + added * (1 / 2)),
        b.pe + interval * ve,
        vv + added,
        ve,
        b.ee,
    )


@inlined
def fade(b: Belief, kept: float, variance: float) -> Belief:
    """Predict the correlated error, a Gauss-Markov process with this stationary variance."""
    ee = variance + kept * kept * (b.ee - variance)
    return Belief(b.p, b.v, kept * b.e, b.pp, b.pv, kept * b.pe, b.vv, kept * b.ve, ee)


@inlined
def expected_reading(b: Belief) -> tuple[PerMode, PerMode]:
    """Return H x and H P Hᵀ."""
    return b.p + b.e, b.pp + 2 * b.pe + b.ee


@inlined
def correct(b: Belief, pull: PerMode, shrink: PerMode) -> Belief:
    """Return x + pull · c and P − shrink · c cᵀ, with c = P Hᵀ. Kalman's update has ν / S and 1 / S for the two."""
    cp, cv, ce = b.pp + b.pe, b.pv + b.ve, b.pe + b.ee
    sp, sv, se = shrink * cp, shrink * cv, shrink * ce
    return Belief(
        b.p + pull * cp,
        b.v + pull * cv,
        b.e + pull * ce,
        b.pp - sp * cp,
        b.pv - sp * cv,
        b.pe - sp * ce,
        b.vv - sv * cv,
        b.ve - sv * ce,
        b.ee - se * ce,
    )
