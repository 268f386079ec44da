"""The paper's filters in matrix form, for any state and measurement size.

Each filter is one step: a prior, a measurement and a model in, the posterior out. The system is
xₖ = F xₖ₋₁ + v and zₖ = H xₖ + w. A pair of one component of v (mean u, covariance Q) and one of w
(mean b, covariance R) is a mode, and the bank holds one filter for every mode.
"""

from collections.abc import Callable, Mapping
from typing import NamedTuple

import numpy as np

from uwbtrack.arrays import Floats
from uwbtrack.estimation.mixtures import Gaussian, Mixture, as_mixture, component, merge, remove
from uwbtrack.estimation.names import FilterName


class LinearModel(NamedTuple):
    """The transition F, the observation H, and the distributions of v and w."""

    transition: Floats
    observation: Floats
    process_noise: Mixture
    measurement_noise: Mixture


class Modes(NamedTuple):
    """Every mode's prediction and its fit to one measurement. The first axis is the mode."""

    weights: Floats  # μ, given the measurement
    means: Floats  # F x + u
    covariances: Floats  # P = F P Fᵀ + Q
    measurement_covariances: Floats  # R
    innovations: Floats  # ν = z − H (F x + u) − b
    whitened_innovations: Floats  # S⁻¹ ν, where S = H P Hᵀ + R
    kalman_gains: Floats  # K = P Hᵀ S⁻¹


def predict_modes(prior: Gaussian, measurement: Floats, model: LinearModel) -> Modes:
    """Predict under every mode, and weigh the modes by the measurement."""
    transition, observation, process, noise = model
    i, j = np.indices((len(process.weights), len(noise.weights))).reshape(2, -1)
    means = transition @ prior.mean + process.means[i]
    covariances = transition @ prior.covariance @ transition.T + process.covariances[i]
    innovations = measurement - means @ observation.T - noise.means[j]
    spreads = observation @ covariances @ observation.T + noise.covariances[j]
    whitened = np.linalg.solve(spreads, innovations[..., None])[..., 0]
    # μ ∝ wᵢ pⱼ N(ν; 0, S), in logs, because every density underflows for a far measurement.
    logs = np.log(process.weights[i] * noise.weights[j])
    logs -= (np.vecdot(innovations, whitened) + np.linalg.slogdet(spreads).logabsdet) / 2
    weights = np.exp(logs - logs.max())
    gains = np.linalg.solve(spreads, observation @ covariances).mT
    return Modes(weights / weights.sum(), means, covariances, noise.covariances[j], innovations, whitened, gains)


def ammse_gains(modes: Modes) -> Floats:
    """Return the gains W that minimise the trace of the whole bank's covariance.

    The paper writes W = A + 𝕊B with (S + ννᵀ)⁻¹. Sherman-Morrison turns that into a form with no
    cancellation: with d = νᵀS⁻¹ν and m a mode's Kalman mean, the bank's mean m̄ is the average of the m
    under the weights μ / (1 + d), and W = K + (m̄ − m) νᵀS⁻¹ / (1 + d).
    """
    closeness = 1 / (1 + np.vecdot(modes.innovations, modes.whitened_innovations))
    # Means are taken from the first prediction, which keeps their differences exact far from the origin.
    means = modes.means - modes.means[0] + np.einsum("kij,kj->ki", modes.kalman_gains, modes.innovations)
    pulls = np.average(means, axis=0, weights=modes.weights * closeness) - means
    gains: Floats = modes.kalman_gains + np.einsum("k,ki,kj->kij", closeness, pulls, modes.whitened_innovations)
    return gains


def update_bank(modes: Modes, gains: Floats, observation: Floats) -> Mixture:
    """Update every mode with its gain W, and return the bank's posterior."""
    means = modes.means + np.einsum("kij,kj->ki", gains, modes.innovations)
    # P = (I − WH) P (I − WH)ᵀ + W R Wᵀ holds for any gain; Kalman's short form does not.
    kept = np.eye(observation.shape[1]) - gains @ observation
    covariances = kept @ modes.covariances @ kept.mT + gains @ modes.measurement_covariances @ gains.mT
    return Mixture(modes.weights, means, (covariances + covariances.mT) / 2)


def gsf_bank(prior: Gaussian, measurement: Floats, model: LinearModel) -> Mixture:
    """The Gaussian sum filter's posterior: a Kalman filter for every mode."""
    modes = predict_modes(prior, measurement, model)
    return update_bank(modes, modes.kalman_gains, model.observation)


def ammse_bank(prior: Gaussian, measurement: Floats, model: LinearModel) -> Mixture:
    """The approximate MMSE posterior, whose gains draw the modes' means together."""
    modes = predict_modes(prior, measurement, model)
    return update_bank(modes, ammse_gains(modes), model.observation)


def gsf_merge(prior: Gaussian, measurement: Floats, model: LinearModel) -> Gaussian:
    return merge(gsf_bank(prior, measurement, model))


def gsf_remove(prior: Gaussian, measurement: Floats, model: LinearModel) -> Gaussian:
    return remove(gsf_bank(prior, measurement, model))


def ammse_merge(prior: Gaussian, measurement: Floats, model: LinearModel) -> Gaussian:
    return merge(ammse_bank(prior, measurement, model))


def ammse_remove(prior: Gaussian, measurement: Floats, model: LinearModel) -> Gaussian:
    return remove(ammse_bank(prior, measurement, model))


def kalman(prior: Gaussian, measurement: Floats, model: LinearModel) -> Gaussian:
    """The Kalman filter on each mixture's moment-matched Gaussian."""
    return _one_mode(prior, measurement, model, merge(model.process_noise), merge(model.measurement_noise))


def matched(
    prior: Gaussian, measurement: Floats, model: LinearModel, process_index: int, measurement_index: int
) -> Gaussian:
    """The Kalman filter that is told which components were drawn, which only a simulation knows."""
    process = component(model.process_noise, process_index)
    return _one_mode(prior, measurement, model, process, component(model.measurement_noise, measurement_index))


def _one_mode(prior: Gaussian, measurement: Floats, model: LinearModel, process: Gaussian, noise: Gaussian) -> Gaussian:
    single = model._replace(process_noise=as_mixture(process), measurement_noise=as_mixture(noise))
    return gsf_remove(prior, measurement, single)


def axis_model(interval: float, process_noise: Mixture, measurement_noise: Mixture) -> LinearModel:
    """The paper's motion model for one axis: position and velocity, with scalar noise v·[Δt, 1]."""
    entry = np.array([interval, 1.0])
    process = Mixture(
        process_noise.weights, process_noise.means * entry, process_noise.covariances * np.outer(entry, entry)
    )
    return LinearModel(np.array([[1.0, interval], [0.0, 1.0]]), np.array([[1.0, 0.0]]), process, measurement_noise)


FILTERS: Mapping[FilterName, Callable[[Gaussian, Floats, LinearModel], Gaussian]] = {
    "ammse-remove": ammse_remove,
    "ammse-merge": ammse_merge,
    "gsf-remove": gsf_remove,
    "gsf-merge": gsf_merge,
    "kalman": kalman,
}
