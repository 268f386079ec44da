"""The Gaussian belief about a tag that is tracked from ranges, in every motion mode at once.

A range to the anchor at a measures |p − (1 + scale) · a| + offset + e. The offset and the scale belong to the tag,
and e is the slowly changing error on the path to that anchor. The state has a slot for the e of each anchor that is
being heard, so its size does not depend on how many anchors the room has.

Places are taken from an origin near the tag, and p is in the tag's own metres: the true place is p / (1 + scale).
Were the distance multiplied by the scale instead, the jitter of p would pass for evidence, and the scale would drift.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from uwbtrack.estimation.compiling import inlined
from uwbtrack.estimation.per_mode import MODES, PerMode, load, store, total

X, Y, VX, VY, Z, OFFSET, SCALE, ERRORS = range(8)
SLOTS = 8
SIZE = ERRORS + SLOTS

# The covariance is its lower triangle, row by row. `gain` holds P Hᵀ, and is otherwise room to work in.
BELIEF = np.dtype(
    [
        ("mean", "<f8", (SIZE, MODES)),
        ("covariance", "<f8", (SIZE * (SIZE + 1) // 2, MODES)),
        ("gain", "<f8", (SIZE, MODES)),
    ]
)
RangeBelief = Any  # One record of `BELIEF`, whose fields are attributes inside a kernel.


class Expected(NamedTuple):
    """The predicted range h(x), H P Hᵀ, and the variance that the linearisation leaves out."""

    range: PerMode
    variance: PerMode
    curvature: PerMode


@inlined
def cell(i: int, j: int) -> int:
    return max(i, j) * (max(i, j) + 1) // 2 + min(i, j)


@inlined
def covariance(b: RangeBelief, i: int, j: int) -> PerMode:
    return load(b.covariance[cell(i, j)])


@inlined
def merged_covariance(b: RangeBelief, weights: PerMode, i: int, j: int) -> float:
    first, second = load(b.mean[i]), load(b.mean[j])
    spread = (first - total(weights * first)) * (second - total(weights * second))
    return total(weights * (covariance(b, i, j) + spread))


@inlined
def reset(b: RangeBelief, i: int, mean: float, variance: PerMode) -> None:
    """Replace one element of the state by an independent one."""
    zero = load((0.0, 0.0, 0.0, 0.0, 0.0))
    store(b.mean[i], zero + mean)
    for j in range(SIZE):
        store(b.covariance[cell(i, j)], zero)
    store(b.covariance[cell(i, i)], zero + variance)


@inlined
def widen(b: RangeBelief, i: int, variance: PerMode) -> None:
    store(b.covariance[cell(i, i)], covariance(b, i, i) + variance)


@inlined
def mix(b: RangeBelief, weights: PerMode, entered: PerMode) -> None:
    """Blend each mode with the merged belief, which has the weight `entered`."""
    rest = 1 - entered
    for i in range(SIZE):
        own = load(b.mean[i])
        away = own - total(weights * own)
        store(b.gain[i], away)
        store(b.mean[i], own - entered * away)
    k = 0
    for i in range(SIZE):
        away = load(b.gain[i])
        for j in range(i + 1):
            own, spread = load(b.covariance[k]), away * load(b.gain[j])
            store(b.covariance[k], rest * (own + entered * spread) + entered * total(weights * (own + spread)))
            k += 1


@inlined
def fade(b: RangeBelief, i: int, kept: PerMode, mean: float, variance: float) -> None:
    """Predict one element as a Gauss-Markov process with this stationary mean and variance."""
    store(b.mean[i], mean + kept * (load(b.mean[i]) - mean))
    for j in range(SIZE):
        store(b.covariance[cell(i, j)], kept * covariance(b, i, j))
    store(b.covariance[cell(i, i)], kept * covariance(b, i, i) + (1 - kept * kept) * variance)


@inlined
def fade_errors(b: RangeBelief, kept: PerMode, variance: float) -> None:
    """Do as `fade` does to every slot's error, in one pass."""
    for i in range(ERRORS, SIZE):
        store(b.mean[i], kept * load(b.mean[i]))
        row = cell(i, 0)
        for k in range(row, row + ERRORS):
            store(b.covariance[k], kept * load(b.covariance[k]))
        for k in range(row + ERRORS, row + i + 1):
            store(b.covariance[k], kept * kept * load(b.covariance[k]))
        widen(b, i, (1 - kept * kept) * variance)


@inlined
def move(b: RangeBelief, interval: float, kept_velocity: PerMode, intensity: PerMode, spread: PerMode) -> None:
    """Predict x and y as `belief.move` does one axis."""
    added = intensity * interval
    for p, v in (X, VX), (Y, VY):
        store(b.mean[v], kept_velocity * load(b.mean[v]))
        store(b.mean[p], load(b.mean[p]) + interval * load(b.mean[v]))
        pv, vv = kept_velocity * covariance(b, p, v), kept_velocity * kept_velocity * covariance(b, v, v)
        pp = covariance(b, p, p) + interval * (2 * pv + interval * (vv + added * (1 / 3))) + spread
        for j in range(SIZE):
            kept = kept_velocity * covariance(b, v, j)
            store(b.covariance[cell(v, j)], kept)
            store(b.covariance[cell(p, j)], covariance(b, p, j) + interval * kept)
        store(b.covariance[cell(p, p)], pp)
        store(b.covariance[cell(p, v)], pv + interval * (vv + added * (1 / 2)))
        store(b.covariance[cell(v, v)], vv + added)


@inlined
def shift_origin(b: RangeBelief, i: int, metres: float) -> None:
    """Move the origin along one axis: p becomes p − (1 + scale) · metres."""
    store(b.mean[i], load(b.mean[i]) - metres * (1 + load(b.mean[SCALE])))
    own = covariance(b, i, i) - metres * (2 * covariance(b, i, SCALE) - metres * covariance(b, SCALE, SCALE))
    for j in range(SIZE):
        store(b.covariance[cell(i, j)], covariance(b, i, j) - metres * covariance(b, SCALE, j))
    store(b.covariance[cell(i, i)], own)


@inlined
def expect(b: RangeBelief, x: float, y: float, z: float, slot: int, age: float) -> Expected:
    """Linearise a range to the anchor at x, y, z that was measured `age` seconds ago, and leave P Hᵀ in `gain`.

    An anchor that has no slot has the number −1.
    """
    factor = 1 + load(b.mean[SCALE])
    dx = load(b.mean[X]) - age * load(b.mean[VX]) - factor * x
    dy = load(b.mean[Y]) - age * load(b.mean[VY]) - factor * y
    dz = load(b.mean[Z]) - factor * z
    distance = math.sqrt(dx * dx + dy * dy + dz * dz + 1e-12)
    inverse = 1 / distance
    hx, hy, hz = dx * inverse, dy * inverse, dz * inverse
    hs = hx * -x - hy * y - hz * z
    error, he = ERRORS + max(slot, 0), 1.0 if slot >= 0 else 0.0
    for i in range(SIZE):
        place = hx * covariance(b, i, X) + hy * covariance(b, i, Y) + hz * covariance(b, i, Z)
        bias = covariance(b, i, OFFSET) + hs * covariance(b, i, SCALE) + he * covariance(b, i, error)
        store(b.gain[i], place + bias)
    variance = hx * load(b.gain[X]) + hy * load(b.gain[Y]) + hz * load(b.gain[Z])
    variance += load(b.gain[OFFSET]) + hs * load(b.gain[SCALE]) + he * load(b.gain[error])
    # A displacement s across the line of sight lengthens a range by s² / 2d, whose variance is σ⁴ / 2d².
    xx, yy, zz = covariance(b, X, X), covariance(b, Y, Y), covariance(b, Z, Z)
    along = dx * dx * xx + dy * dy * yy + dz * dz * zz
    along += 2 * (dx * dy * covariance(b, X, Y) + dz * (dx * covariance(b, X, Z) + dy * covariance(b, Y, Z)))
    across = max(xx + yy + zz - along * inverse * inverse, 0.0)
    curvature = 0.5 * across * across / (distance * distance + across + 1e-12)
    expected = distance + load(b.mean[OFFSET]) + he * load(b.mean[error])
    return Expected(expected, max(variance, 0.0), curvature)


@inlined
def correct(b: RangeBelief, pull: PerMode, shrink: PerMode) -> None:
    """Make the belief x + pull · c and P − shrink · c cᵀ, with the c = P Hᵀ that `expect` left."""
    k = 0
    for i in range(SIZE):
        gain = load(b.gain[i])
        store(b.mean[i], load(b.mean[i]) + pull * gain)
        scaled = shrink * gain
        for j in range(i + 1):
            store(b.covariance[k], load(b.covariance[k]) - scaled * load(b.gain[j]))
            k += 1
