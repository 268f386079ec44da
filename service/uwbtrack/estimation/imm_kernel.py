"""The steps of the IMM filter, compiled, for all modes at once. `imm` is the plain statement of the same maths.

Two facts make a step cheap. A tag that leaves its mode forgets which one that was, so mixing blends each mode
with the merged belief alone. And within a mode every component of the measurement noise moves the state along
the same vector P Hᵀ, so the paper's bank of filters reduces to sums of scalars.
"""

import math
from typing import NamedTuple

import numpy as np

from uwbtrack.arrays import Floats
from uwbtrack.estimation.belief import Belief, correct, expected_reading
from uwbtrack.estimation.compiling import inlined
from uwbtrack.estimation.exponential import decay
from uwbtrack.estimation.mixtures import Mixture, as_mixture, merge
from uwbtrack.estimation.names import FilterName
from uwbtrack.estimation.per_mode import PerMode, if_greater, total


class Member(NamedTuple):
    """The filter that each mode runs on one axis.

    `noise` has a row for each component: its weight, mean and variance in a mixture of mean 0 and variance 1.
    """

    noise: Floats
    ammse: bool
    merges: bool


class Component(NamedTuple):
    """A component's weight μ, κ = 1 / (1 + d) for AMMSE or else 1, ν / S and 1 / S."""

    weight: PerMode
    kept: PerMode
    pull: PerMode
    precision: PerMode


class Weighed(NamedTuple):
    """How one axis's reading fits the predictions: z − H x, H P Hᵀ, and sums over the components of the noise."""

    innovation: PerMode
    variance: PerMode
    density: PerMode  # Σ μ
    kept: PerMode  # Σ μ κ
    pull: PerMode  # Σ μ κ ν / S
    shrink: PerMode  # Σ μ (1 / S − κ (ν / S)²)
    heaviest: Component


def member(name: FilterName, noise: Mixture) -> Member:
    """Lay out the shape of a scalar mixture. Its scale is learned for each tag."""
    whole = merge(noise)
    weights, means, variances = as_mixture(whole) if name == "kalman" else noise
    size = whole.covariance.item()
    shape = np.column_stack([weights, (means - whole.mean) / math.sqrt(size), variances.ravel() / size])
    return Member(shape, name.startswith("ammse"), name.endswith("merge"))


@inlined
def mix_weights(weights: PerMode, entry: PerMode, leave: float) -> tuple[PerMode, PerMode]:
    """Return each mode's prior weight, and the share of it that has just entered, and so has the merged belief.

    With the probability `leave`, the tag has drawn a new mode from `entry`.
    """
    priors = (1 - leave) * weights + leave * entry
    return priors, leave * entry / priors


@inlined
def weigh(ahead: Belief, reading: float, noise: float, member: Member) -> Weighed:
    """Weigh the components of a noise whose variance is `noise`."""
    expected, variance = expected_reading(ahead)
    fit, sigma = unweighed(reading - expected, variance), math.sqrt(noise)
    for j in range(len(member.noise)):
        weight, mean, spread = member.noise[j, 0], member.noise[j, 1] * sigma, member.noise[j, 2] * noise
        fit = with_component(fit, weight, mean, spread, member.ammse)
    return fit


@inlined
def unweighed(innovation: PerMode, variance: PerMode) -> Weighed:
    """Begin the sums over the components of the noise."""
    zero = 0.0 * variance
    return Weighed(innovation, variance, zero, zero, zero, zero, Component(zero, zero, zero, zero))


@inlined
def with_component(fit: Weighed, prior: PerMode, mean: PerMode, variance: PerMode, ammse: bool) -> Weighed:
    """Add one component of the noise to the sums."""
    precision, own, best = 1 / (fit.variance + variance), fit.innovation - mean, fit.heaviest
    distance = own * own * precision
    weight = prior / math.sqrt(2 * math.pi) * math.sqrt(precision) * decay(0.5 * distance)
    new = Component(weight, 1 / (1 + distance) if ammse else 0.0 * distance + 1, own * precision, precision)
    return Weighed(
        fit.innovation,
        fit.variance,
        fit.density + weight,
        fit.kept + weight * new.kept,
        fit.pull + weight * new.kept * new.pull,
        fit.shrink + weight * (precision - new.kept * new.pull * new.pull),
        Component(
            max(weight, best.weight),
            if_greater(weight, best.weight, new.kept, best.kept),
            if_greater(weight, best.weight, new.pull, best.pull),
            if_greater(weight, best.weight, new.precision, best.precision),
        ),
    )


@inlined
def update(ahead: Belief, fit: Weighed, outlier: PerMode, member: Member) -> Belief:
    """Return each mode's posterior."""
    pull, shrink = gains(fit, outlier, member.merges)
    return correct(ahead, pull, shrink)


@inlined
def gains(fit: Weighed, outlier: PerMode, merges: bool) -> tuple[PerMode, PerMode]:
    """Return what `correct` needs. The outlier is one more component, with the weight `outlier` and no gain."""
    # `filters.ammse_gains` derives the bank's mean. Times `scale`, a component's μ is its share of the whole bank.
    scale = (1 - outlier) / fit.density
    pull = scale * fit.pull / (scale * fit.kept + outlier)
    shrink = scale * (fit.shrink + pull * fit.pull)
    if not merges:
        # A component keeps κ of its offset from the bank's mean, and its variance grows by κ (1 − κ) offset².
        best, offset = fit.heaviest, fit.heaviest.pull - pull
        believed = if_greater(scale * best.weight, outlier, 1.0, 0.0)
        pull = believed * (pull + best.kept * offset)
        shrink = believed * (best.precision - best.kept * (1 - best.kept) * offset * offset)
    return pull, shrink


@inlined
def merge_modes(b: Belief, weights: PerMode) -> Belief:
    """Collapse the modes' beliefs to one, as `mixtures.merge` does."""
    p, v, e = total(weights * b.p), total(weights * b.v), total(weights * b.e)
    dp, dv, de = b.p - p, b.v - v, b.e - e
    return Belief(
        p,
        v,
        e,
        total(weights * (b.pp + dp * dp)),
        total(weights * (b.pv + dp * dv)),
        total(weights * (b.pe + dp * de)),
        total(weights * (b.vv + dv * dv)),
        total(weights * (b.ve + dv * de)),
        total(weights * (b.ee + de * de)),
    )
