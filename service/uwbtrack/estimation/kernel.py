"""The paper's single recursion, compiled, for many beliefs side by side.

`filters` is the plain statement of the same maths, defines the symbols, and is this module's oracle. Here
the inner loops run over lanes, one for each tag, so that the processor takes several at once. No sum crosses
lanes, so a result does not depend on which lane it had, or on its neighbours.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from uwbtrack.arrays import Floats
from uwbtrack.estimation.axis import (
    NOISE_MEAN,
    NOISE_VARIANCE,
    PRIOR,
    PROCESS_MEAN,
    PROCESS_VARIANCE,
    Axis,
    AxisFilter,
    predict,
)
from uwbtrack.estimation.compiling import compiled, inlined
from uwbtrack.estimation.exponential import decay

WIDTH = 64
_INPUTS = (*Axis._fields, "reading", "interval")
_WORK = ("nearest", "total", "bank_position", "bank_velocity", "best_weight", "best_mode")
_BEST = ("process_mean", "process_variance", "noise_mean", "noise_variance")
# One record, so that the compiler can see that its arrays do not overlap.
LANES = np.dtype([(name, "f8", WIDTH) for name in _INPUTS + _WORK + _BEST])
Lanes = Any


class Mode(NamedTuple):
    prior: float
    process_mean: float
    process_variance: float
    noise_mean: float
    noise_variance: float


class Outcome(NamedTuple):
    """One mode's view of one reading: 1 / S, d = ν² / S, and how far its Kalman filter moves from F x."""

    precision: float
    distance: float
    position_shift: float
    velocity_shift: float


@inlined
def put(lanes: Lanes, i: int, prior: Axis, reading: float, interval: float) -> None:
    _set_belief(lanes, i, prior)
    lanes.reading[i], lanes.interval[i] = reading, interval


@inlined
def belief(lanes: Lanes, i: int) -> Axis:
    return Axis(
        lanes.position[i],
        lanes.velocity[i],
        lanes.position_variance[i],
        lanes.covariance[i],
        lanes.velocity_variance[i],
    )


@inlined
def update(lanes: Lanes, count: int, rule: AxisFilter) -> None:
    """Replace the first lanes' beliefs with their posteriors."""
    _find_nearest(lanes, count, rule.modes)
    _weigh(lanes, count, rule.modes, rule.ammse)
    if rule.merges:
        _merge(lanes, count, rule)
    else:
        _remove(lanes, count, rule)


@compiled
def filter_axis(prior: Axis, readings: Floats, intervals: Floats, rule: AxisFilter) -> Floats:
    """Run the paper's recursion over one axis. Each row of the result holds the fields of `Axis`."""
    storage = np.zeros(1, LANES)
    beliefs = np.empty((len(readings), 5))
    for i in range(len(readings)):
        put(storage[0], 0, prior, readings[i], intervals[i])
        update(storage[0], 1, rule)
        prior = belief(storage[0], 0)
        for field in range(5):
            beliefs[i, field] = prior[field]
    return beliefs


@inlined
def _find_nearest(lanes: Lanes, count: int, modes: Floats) -> None:
    """Exponents are taken from the nearest mode's, so that one weight always survives a far reading."""
    for i in range(count):
        lanes.nearest[i] = math.inf
        lanes.total[i] = lanes.bank_position[i] = lanes.bank_velocity[i] = 0.0
        lanes.best_weight[i] = lanes.best_mode[i] = 0.0
    for k in range(len(modes)):
        mode = _mode(modes, k)
        for i in range(count):
            distance, nearest = _outcome(lanes, i, mode).distance, lanes.nearest[i]
            lanes.nearest[i] = distance if distance < nearest else nearest


@inlined
def _weigh(lanes: Lanes, count: int, modes: Floats, ammse: bool) -> None:
    """Find the heaviest mode, and the mean of the modes' shifts under μ, or under μ / (1 + d) for AMMSE."""
    draw = 1.0 if ammse else 0.0
    for k in range(len(modes)):
        mode = _mode(modes, k)
        for i in range(count):
            outcome = _outcome(lanes, i, mode)
            weight, best = _weight(mode, outcome, lanes.nearest[i]), lanes.best_weight[i]
            share = weight / (1 + draw * outcome.distance)
            lanes.total[i] += share
            lanes.bank_position[i] += share * outcome.position_shift
            lanes.bank_velocity[i] += share * outcome.velocity_shift
            lanes.best_mode[i] += (k - lanes.best_mode[i]) * (1.0 if weight > best else 0.0)
            lanes.best_weight[i] = weight if weight > best else best
    for i in range(count):
        lanes.bank_position[i] /= lanes.total[i]
        lanes.bank_velocity[i] /= lanes.total[i]


@inlined
def _remove(lanes: Lanes, count: int, rule: AxisFilter) -> None:
    """Keep each bank's heaviest mode. Those are fetched first, so that the arithmetic can run side by side."""
    for i in range(count):
        mode = _mode(rule.modes, int(lanes.best_mode[i]))
        lanes.process_mean[i], lanes.process_variance[i] = mode.process_mean, mode.process_variance
        lanes.noise_mean[i], lanes.noise_variance[i] = mode.noise_mean, mode.noise_variance
    for i in range(count):
        mode = Mode(1.0, lanes.process_mean[i], lanes.process_variance[i], lanes.noise_mean[i], lanes.noise_variance[i])
        _settle(lanes, i, _about_bank(lanes, i, mode, _outcome(lanes, i, mode), rule.ammse, False), 1.0)


@inlined
def _merge(lanes: Lanes, count: int, rule: AxisFilter) -> None:
    """Keep each bank's mean and covariance."""
    for i in range(count):
        total = position = velocity = position_variance = covariance = velocity_variance = 0.0
        for k in range(len(rule.modes)):
            mode = _mode(rule.modes, k)
            outcome = _outcome(lanes, i, mode)
            weight = _weight(mode, outcome, lanes.nearest[i])
            part = _about_bank(lanes, i, mode, outcome, rule.ammse, True)
            total += weight
            position += weight * part.position
            velocity += weight * part.velocity
            position_variance += weight * part.position_variance
            covariance += weight * part.covariance
            velocity_variance += weight * part.velocity_variance
        _settle(lanes, i, Axis(position, velocity, position_variance, covariance, velocity_variance), 1 / total)


@inlined
def _about_bank(lanes: Lanes, i: int, mode: Mode, outcome: Outcome, ammse: bool, merging: bool) -> Axis:
    """Return a mode's posterior as an offset from the bank's mean. For merging, its covariance is about that too."""
    pp, pv, vv = _kalman_covariance(belief(lanes, i), lanes.interval[i], mode.process_variance, mode.noise_variance)
    # AMMSE leaves a mode 1 / (1 + d) of its Kalman offset from the bank's mean, and its gain adds
    # (W − K) S (W − K)ᵀ = offset offsetᵀ d / (1 + d)² to the covariance.
    dp, dv = outcome.position_shift - lanes.bank_position[i], outcome.velocity_shift - lanes.bank_velocity[i]
    kept = 1 / (1 + outcome.distance) if ammse else 1.0
    spread = kept * (1 - kept) + (kept * kept if merging else 0.0)
    return Axis(
        kept * dp,
        kept * dv,
        pp * outcome.precision + spread * dp * dp,
        pv * outcome.precision + spread * dp * dv,
        vv * outcome.precision + spread * dv * dv,
    )


@inlined
def _settle(lanes: Lanes, i: int, offset: Axis, scale: float) -> None:
    """Make the lane's belief the bank's mean, plus `scale` times an offset from it."""
    prior = belief(lanes, i)
    posterior = Axis(
        prior.position + lanes.interval[i] * prior.velocity + lanes.bank_position[i] + offset.position * scale,
        prior.velocity + lanes.bank_velocity[i] + offset.velocity * scale,
        offset.position_variance * scale,
        offset.covariance * scale,
        offset.velocity_variance * scale,
    )
    _set_belief(lanes, i, posterior)


@inlined
def _outcome(lanes: Lanes, i: int, mode: Mode) -> Outcome:
    prior, interval, change = belief(lanes, i), lanes.interval[i], mode.process_mean
    ahead = predict(prior, interval, change, mode.process_variance)
    precision = 1 / (ahead.position_variance + mode.noise_variance)
    innovation = lanes.reading[i] - prior.position - interval * ahead.velocity - mode.noise_mean
    pull = innovation * precision
    return Outcome(
        precision,
        innovation * pull,
        interval * change + ahead.position_variance * pull,
        change + ahead.covariance * pull,
    )


@inlined
def _weight(mode: Mode, outcome: Outcome, nearest: float) -> float:
    """μ, but for a factor that all modes share."""
    return mode.prior * math.sqrt(outcome.precision) * float(decay((outcome.distance - nearest) / 2))


@inlined
def _kalman_covariance(prior: Axis, interval: float, process: float, noise: float) -> tuple[float, float, float]:
    """Return S (P − K S Kᵀ) for a mode's two variances, written without its subtraction."""
    ahead = predict(prior, interval, 0.0, process)
    determinant = max(0.0, prior.position_variance * prior.velocity_variance - prior.covariance * prior.covariance)
    determinant += process * prior.position_variance
    return ahead.position_variance * noise, ahead.covariance * noise, determinant + ahead.velocity_variance * noise


@inlined
def _mode(modes: Floats, k: int) -> Mode:
    return Mode(
        modes[k, PRIOR],
        modes[k, PROCESS_MEAN],
        modes[k, PROCESS_VARIANCE],
        modes[k, NOISE_MEAN],
        modes[k, NOISE_VARIANCE],
    )


@inlined
def _set_belief(lanes: Lanes, i: int, axis: Axis) -> None:
    lanes.position[i], lanes.velocity[i] = axis.position, axis.velocity
    lanes.position_variance[i], lanes.covariance[i] = axis.position_variance, axis.covariance
    lanes.velocity_variance[i] = axis.velocity_variance
