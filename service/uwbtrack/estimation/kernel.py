"""The filters compiled for the paper's motion model: one axis, position and velocity, any Δt.

`filters` is the plain statement of the same maths, defines the symbols, and is this module's oracle.
"""

import math
from typing import NamedTuple

import numpy as np

from uwbtrack.arrays import Floats
from uwbtrack.estimation.compiling import compiled, inlined
from uwbtrack.estimation.mixtures import Mixture, as_mixture, merge
from uwbtrack.estimation.names import FilterName

START_VELOCITY_VARIANCE = 1.0

# The columns of `AxisFilter.modes`, and of a workspace. Both have one row a mode.
PRIOR, PROCESS_MEAN, PROCESS_VARIANCE, NOISE_MEAN, NOISE_VARIANCE = range(5)
WEIGHT, DISTANCE, POSITION_SHIFT, VELOCITY_SHIFT, WORK_COLUMNS = range(5)


class Axis(NamedTuple):
    """The Gaussian belief about one axis."""

    position: float
    velocity: float
    position_variance: float
    covariance: float
    velocity_variance: float


class AxisFilter(NamedTuple):
    """One filter on one axis's noise. The moments are those of the whole mixtures."""

    modes: Floats
    ammse: bool
    merges: bool
    process_mean: float
    process_variance: float
    noise_mean: float
    noise_variance: float


def axis_filter(name: FilterName, process_noise: Mixture, measurement_noise: Mixture) -> AxisFilter:
    """Lay out two scalar mixtures for the kernel."""
    moments = merge(process_noise), merge(measurement_noise)
    process, noise = map(as_mixture, moments) if name == "kalman" else (process_noise, measurement_noise)
    i, j = np.indices((len(process.weights), len(noise.weights))).reshape(2, -1)
    columns = process.means[i], process.covariances[i, 0], noise.means[j], noise.covariances[j, 0]
    modes = np.column_stack([process.weights[i] * noise.weights[j], *columns])
    scalars = (float(part.item()) for gaussian in moments for part in gaussian)
    return AxisFilter(modes, name.startswith("ammse"), name.endswith("merge"), *scalars)


@inlined
def start(reading: float, rule: AxisFilter) -> Axis:
    """Begin at a first reading, at rest."""
    return Axis(reading - rule.noise_mean, 0.0, rule.noise_variance, 0.0, START_VELOCITY_VARIANCE)


@inlined
def predict(prior: Axis, interval: float, kick_mean: float, kick_variance: float) -> Axis:
    """Move on by Δt. Noise v·[Δt, 1] is a kick to the velocity at the start of the interval."""
    velocity = prior.velocity + kick_mean
    velocity_variance = prior.velocity_variance + kick_variance
    covariance = prior.covariance + interval * velocity_variance
    position_variance = prior.position_variance + interval * (prior.covariance + covariance)
    return Axis(prior.position + interval * velocity, velocity, position_variance, covariance, velocity_variance)


@inlined
def coast(prior: Axis, interval: float, rule: AxisFilter, stretch: float) -> Axis:
    """Predict with the whole process mixture, its variance multiplied by `stretch`."""
    return predict(prior, interval, rule.process_mean * math.sqrt(stretch), rule.process_variance * stretch)


@inlined
def _weigh_modes(prior: Axis, reading: float, interval: float, modes: Floats, stretch: float, work: Floats) -> int:
    """Fill the workspace with each mode's μ (not normalised), d and Kalman shift. Return the heaviest mode."""
    root = math.sqrt(stretch)
    miss = reading - prior.position - interval * prior.velocity
    nearest = math.inf
    for k in range(len(modes)):
        kick = modes[k, PROCESS_MEAN] * root
        predicted = predict(prior, interval, kick, modes[k, PROCESS_VARIANCE] * stretch)
        precision = 1 / (predicted.position_variance + modes[k, NOISE_VARIANCE])
        innovation = miss - interval * kick - modes[k, NOISE_MEAN]
        work[k, WEIGHT] = modes[k, PRIOR] * math.sqrt(precision)
        work[k, DISTANCE] = innovation * innovation * precision
        work[k, POSITION_SHIFT] = interval * kick + predicted.position_variance * precision * innovation
        work[k, VELOCITY_SHIFT] = kick + predicted.covariance * precision * innovation
        nearest = min(nearest, work[k, DISTANCE])
    heaviest = 0
    for k in range(len(modes)):
        # Exponents are taken from the nearest mode's, so one weight always survives a far reading.
        exponent = (nearest - work[k, DISTANCE]) / 2
        work[k, WEIGHT] *= math.exp(exponent) if exponent > -80 else 0.0
        if work[k, WEIGHT] > work[heaviest, WEIGHT]:
            heaviest = k
    return heaviest


@inlined
def _bank_shift(work: Floats, count: int, ammse: bool) -> tuple[float, float]:
    """Return the shift of the bank's mean: the modes' average under μ, or under μ / (1 + d) for AMMSE."""
    total = position = velocity = 0.0
    for k in range(count):
        share = work[k, WEIGHT] / (1 + work[k, DISTANCE]) if ammse else work[k, WEIGHT]
        total += share
        position += share * work[k, POSITION_SHIFT]
        velocity += share * work[k, VELOCITY_SHIFT]
    return position / total, velocity / total


@inlined
def _kalman_covariance(prior: Axis, interval: float, kick: float, noise: float) -> tuple[float, float, float]:
    """Return P − K S Kᵀ for a mode's two variances, written without its subtraction."""
    predicted = predict(prior, interval, 0.0, kick)
    precision = 1 / (predicted.position_variance + noise)
    determinant = max(0.0, prior.position_variance * prior.velocity_variance - prior.covariance**2)
    determinant += kick * prior.position_variance
    return (
        predicted.position_variance * noise * precision,
        predicted.covariance * noise * precision,
        (determinant + predicted.velocity_variance * noise) * precision,
    )


@inlined
def step(prior: Axis, reading: float, interval: float, rule: AxisFilter, stretch: float, work: Floats) -> Axis:
    """Take one reading. With a `stretch` of 1 the process noise is the paper's, whatever Δt is."""
    modes = rule.modes
    heaviest = _weigh_modes(prior, reading, interval, modes, stretch, work)
    bank_position, bank_velocity = _bank_shift(work, len(modes), rule.ammse)
    total = position = velocity = position_variance = covariance = velocity_variance = 0.0
    first, last = (0, len(modes)) if rule.merges else (heaviest, heaviest + 1)
    for k in range(first, last):
        # AMMSE leaves a mode 1 / (1 + d) of its Kalman offset from the bank's mean, and its gain adds
        # (W − K) S (W − K)ᵀ = offset offsetᵀ d / (1 + d)² to the covariance.
        dp, dv = work[k, POSITION_SHIFT] - bank_position, work[k, VELOCITY_SHIFT] - bank_velocity
        kept = 1 / (1 + work[k, DISTANCE]) if rule.ammse else 1.0
        spread = kept * (1 - kept) + (kept * kept if rule.merges else 0.0)
        kick, noise = modes[k, PROCESS_VARIANCE] * stretch, modes[k, NOISE_VARIANCE]
        pp, pv, vv = _kalman_covariance(prior, interval, kick, noise)
        weight = work[k, WEIGHT]
        total += weight
        position += weight * kept * dp
        velocity += weight * kept * dv
        position_variance += weight * (pp + spread * dp * dp)
        covariance += weight * (pv + spread * dp * dv)
        velocity_variance += weight * (vv + spread * dv * dv)
    return Axis(
        prior.position + interval * prior.velocity + bank_position + position / total,
        prior.velocity + bank_velocity + velocity / total,
        position_variance / total,
        covariance / total,
        velocity_variance / total,
    )


@inlined
def smooth_back(belief: Axis, later: Axis, interval: float, rule: AxisFilter, stretch: float) -> Axis:
    """One Rauch-Tung-Striebel step: improve a filtered belief with the smoothed one of Δt later."""
    ahead = coast(belief, interval, rule, stretch)
    # G = P Fᵀ P̄⁻¹, where P̄ is the prediction's covariance.
    pp = belief.position_variance + interval * belief.covariance
    vp = belief.covariance + interval * belief.velocity_variance
    determinant = belief.position_variance * (belief.velocity_variance + rule.process_variance * stretch)
    determinant -= belief.covariance**2
    a = (pp * ahead.velocity_variance - belief.covariance * ahead.covariance) / determinant
    b = (belief.covariance * ahead.position_variance - pp * ahead.covariance) / determinant
    c = (vp * ahead.velocity_variance - belief.velocity_variance * ahead.covariance) / determinant
    d = (belief.velocity_variance * ahead.position_variance - vp * ahead.covariance) / determinant
    dp, dv = later.position - ahead.position, later.velocity - ahead.velocity
    dpp = later.position_variance - ahead.position_variance
    dpv = later.covariance - ahead.covariance
    dvv = later.velocity_variance - ahead.velocity_variance
    return Axis(
        belief.position + a * dp + b * dv,
        belief.velocity + c * dp + d * dv,
        belief.position_variance + a * a * dpp + 2 * a * b * dpv + b * b * dvv,
        belief.covariance + a * c * dpp + (a * d + b * c) * dpv + b * d * dvv,
        belief.velocity_variance + c * c * dpp + 2 * c * d * dpv + d * d * dvv,
    )


@compiled
def filter_axis(prior: Axis, readings: Floats, intervals: Floats, rule: AxisFilter) -> Floats:
    """Run the paper's recursion over one axis. Each row of the result holds the fields of `Axis`."""
    work = np.empty((len(rule.modes), WORK_COLUMNS))
    beliefs = np.empty((len(readings), 5))
    for i in range(len(readings)):
        prior = step(prior, readings[i], intervals[i], rule, 1.0, work)
        for field in range(5):
            beliefs[i, field] = prior[field]
    return beliefs


@inlined
def radius95(x_variance: float, y_variance: float) -> float:
    """Return the radius that holds 95% of a Gaussian with independent axes, to within 0.5%."""
    major = max(x_variance, y_variance)
    ratio = math.sqrt(min(x_variance, y_variance) / major)
    # A cubic in the axes' ratio, exact for a line (1.960 σ) and for a circle (2.448 σ).
    return math.sqrt(major) * (1.95996 + ratio * ratio * (0.12 + 0.36779 * ratio))
