"""The paper's motion model for one axis, position and velocity with any Δt, as compiled code uses it."""

import math
from typing import NamedTuple

import numpy as np

from uwbtrack.arrays import Floats
from uwbtrack.estimation.compiling import inlined
from uwbtrack.estimation.mixtures import Mixture, as_mixture, merge
from uwbtrack.estimation.names import FilterName

START_VELOCITY_VARIANCE = 1.0

# The columns of `AxisFilter.modes`, which has one row a mode.
PRIOR, PROCESS_MEAN, PROCESS_VARIANCE, NOISE_MEAN, NOISE_VARIANCE = range(5)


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
def predict(prior: Axis, interval: float, process_mean: float, process_variance: float) -> Axis:
    """Move on by Δt. Noise v·[Δt, 1] changes the velocity at the start of the interval."""
    velocity = prior.velocity + process_mean
    velocity_variance = prior.velocity_variance + process_variance
    covariance = prior.covariance + interval * velocity_variance
    position_variance = prior.position_variance + interval * (prior.covariance + covariance)
    return Axis(prior.position + interval * velocity, velocity, position_variance, covariance, velocity_variance)


@inlined
def smooth_back(belief: Axis, later: Axis, interval: float, rule: AxisFilter) -> Axis:
    """One Rauch-Tung-Striebel step: improve a filtered belief with the smoothed one of Δt later."""
    ahead = predict(belief, interval, rule.process_mean, rule.process_variance)
    # G = P Fᵀ P̄⁻¹, where P̄ is the prediction's covariance.
    pp = belief.position_variance + interval * belief.covariance
    vp = belief.covariance + interval * belief.velocity_variance
    determinant = belief.position_variance * (belief.velocity_variance + rule.process_variance)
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


@inlined
def radius95(x_variance: float, y_variance: float) -> float:
    """Return the radius that holds 95% of a Gaussian with independent axes, to within 0.5%."""
    major = max(x_variance, y_variance)
    ratio = math.sqrt(min(x_variance, y_variance) / major)
    # A cubic in the axes' ratio, exact for a line (1.960 σ) and for a circle (2.448 σ).
    return math.sqrt(major) * (1.95996 + ratio * ratio * (0.12 + 0.36779 * ratio))
