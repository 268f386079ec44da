"""One reading through a tag's IMM filter, from top to bottom, and what the tag learns from it."""

import math
from typing import NamedTuple

import numpy as np

from uwbtrack.estimation.belief import Belief, V, blend, fade, move
from uwbtrack.estimation.compiling import inlined
from uwbtrack.estimation.imm_kernel import Weighed, merge_modes, mix_weights, update, weigh
from uwbtrack.estimation.per_mode import MODES, PerMode, load, store, total
from uwbtrack.tracking import motion, noise, outliers
from uwbtrack.tracking.intervals import true_interval
from uwbtrack.tracking.records import SECOND
from uwbtrack.tracking.rules import Rules
from uwbtrack.tracking.state import Record, merged_belief, mode_beliefs, set_beliefs

# What one step assumed and found. The backward pass reads these.
STEP = np.dtype(
    [
        ("filtered", "i8"),  # Where this is 0, only `reading`, `noise`, `weights` and `outliers` are set.
        ("agreeing", "i8"),  # How many outliers up to this one agree on another place.
        ("reading", "f8", 2),
        ("noise", "f8", 2),
        ("spread", "f8", 2),  # More variance of a moving tag's position, because the interval is in doubt.
        ("interval", "f8"),
        ("kept_error", "f8"),
        ("leave", "f8"),
        ("entry", "f8", MODES),
        ("weights", "f8", MODES),
        ("outliers", "f8", MODES),
    ]
)
# Over a longer silence, the modes in motion would spread a tag over more ground than it can cover.
_SILENCE_SECONDS = 4.0
_LONGEST_INTERVAL = 60.0


class Verdict(NamedTuple):
    """The probability that a reading is an outlier, and the prior weight of the modes whose gate it missed."""

    outlier: float
    unexpected: float
    noise_nis: float


@inlined
def filter_reading(track: Record, x: float, y: float, silent: bool, rate: float, step: Record, rules: Rules) -> Verdict:
    """`silent` says that a silence came before the reading, and `rate` is the prior probability of an outlier."""
    _plan(step, track, x, y, silent, rules)

    # Mix and predict.
    priors, entered = mix_weights(load(track.weights), load(step.entry), step.leave)
    was_outlier = load(track.outliers)
    was_outlier += entered * (total(load(track.weights) * was_outlier) - was_outlier)
    x_ahead, y_ahead = _predict(track, 0, entered, step, rules), _predict(track, 1, entered, step, rules)

    # Weigh the reading in every mode, as an inlier and as an outlier.
    x_fit, y_fit = weigh(x_ahead, x, step.noise[0], rules.x), weigh(y_ahead, y, step.noise[1], rules.y)
    x_step = x - track.reading[0] - step.interval * x_ahead.v
    y_step = y - track.reading[1] - step.interval * y_ahead.v
    fit = _joint_fit(x_fit, y_fit, step, x_step * x_step + y_step * y_step)
    inlier_prior, new, again = outliers.judge(fit, rate, (0.0 if silent else 1.0) * was_outlier, rules.gate_squared)
    densities = inlier_prior * x_fit.density * y_fit.density + new + again
    outlier, scale = (new + again) / densities, 1 / total(priors * densities)
    weights = scale * priors * densities

    # Update and merge.
    x_after, y_after = update(x_ahead, x_fit, outlier, rules.x), update(y_ahead, y_fit, outlier, rules.y)
    set_beliefs(track, 0, x_after, merge_modes(x_after, weights))
    set_beliefs(track, 1, y_after, merge_modes(y_after, weights))
    store(track.weights, weights)
    store(track.outliers, outlier)
    track.reading[0], track.reading[1] = x, y

    # Learn. An outlier with the last one's offset shows a reflection or a jump, and is no news about scatter.
    news = weights - scale * priors * again
    noise_nis = noise.learn_axis(track, 0, x_fit, weights, 1 - outlier, news) / rules.room_noise[0]
    noise_nis += noise.learn_axis(track, 1, y_fit, weights, 1 - outlier, news) / rules.room_noise[1]
    noise.settle_axes(track, rules.least_noise)
    outliers.learn_rate(track, total(weights * was_outlier * (1 - outlier)))
    motion.learn_shares(track)
    return Verdict(total(weights * outlier), total(priors * outliers.outside_gate(fit, rules.gate_squared)), noise_nis)


@inlined
def _plan(step: Record, track: Record, x: float, y: float, silent: bool, rules: Rules) -> None:
    """Work out all that depends on the time since the last reading."""
    elapsed = stamped = (track.t - track.filtered_t) / SECOND
    if not track.experience:
        noise.allow_for_rate(track, stamped)
    track.experience += 1
    variance, step.interval = 0.0, min(stamped, _SILENCE_SECONDS)
    if not silent:
        elapsed, variance = true_interval(track, x, y, stamped, rules)
        step.interval = min(elapsed, _LONGEST_INTERVAL)
    track.filtered_t, track.interval, track.repeats = track.t, stamped, 0
    step.leave = -math.expm1(-motion.SWITCH_RATE * elapsed)
    step.kept_error = math.exp(-elapsed / rules.correlation_time)
    store(step.entry, motion.entry_shares(track))
    for axis in range(2):
        step.noise[axis], step.spread[axis] = track.noise[axis], variance * track.merged[axis, V] ** 2


@inlined
def _predict(track: Record, axis: int, entered: PerMode, step: Record, rules: Rules) -> Belief:
    moves, intensities = load(motion.MOVES), load(rules.intensities)
    mixed = blend(mode_beliefs(track, axis), merged_belief(track, axis), entered)
    spread = moves * step.spread[axis] + (1 - moves) * intensities * step.interval
    moved = move(mixed, step.interval, moves, moves * intensities, spread)
    return fade(moved, step.kept_error, rules.correlated * step.noise[axis])


@inlined
def _joint_fit(x: Weighed, y: Weighed, step: Record, squared_step: PerMode) -> outliers.Fit:
    x_square, y_square = x.innovation * x.innovation, y.innovation * y.innovation
    nis = x_square / (x.variance + step.noise[0]) + y_square / (y.variance + step.noise[1])
    return outliers.Fit(x_square + y_square, nis, x.variance + y.variance, step.noise[0] + step.noise[1], squared_step)
