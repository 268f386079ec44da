"""The interacting multiple model (IMM) filter in matrix form. It is the oracle of `imm_kernel`.

A tag has one filter on each axis for each motion mode. One step mixes the modes' beliefs, runs every filter as
`filters` defines it, and weighs the modes by how well they predicted the reading. The state of an axis is its
position, its velocity, and the part of the reading's error that is correlated in time. Mode 0 is rest.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from uwbtrack.arrays import Floats
from uwbtrack.estimation.filters import FILTERS, LinearModel
from uwbtrack.estimation.mixtures import Gaussian, Mixture, as_mixture, component, log_density, merge
from uwbtrack.estimation.names import FilterName

OBSERVATION = np.array([[1.0, 0.0, 1.0]])
# An outlier says nothing about the tag, so its component of the measurement noise is too wide to have any gain.
_OUTLIER_VARIANCE = 1e18


class Bank(NamedTuple):
    """One mixture over the modes for each axis, with the same weights.

    `outliers` is, for each mode, the probability that the last reading was an outlier.
    """

    axes: Sequence[Mixture]
    outliers: Floats


# Given a mode's predictions of the state and its entry of `outliers`, return the prior probability that the
# reading is no outlier, and the probability density of its being an outlier that lies where it does.
OutlierModel = Callable[[Sequence[Gaussian], float], tuple[float, float]]


def mode_model(
    mode: int, intensity: float, interval: float, kept_error: float, new_error: float, spread: float, noise: Mixture
) -> LinearModel:
    """The model of one axis in one mode.

    At rest there is no velocity, and `intensity` is the slow drift of the position in m²/s. In the other modes it
    is that of white acceleration, in m²/s³, and `spread` is more variance of the position. The correlated error
    is multiplied by `kept_error`, and gains the variance `new_error`.
    """
    transition, process = np.diag([1.0, 0.0, kept_error]), np.diag([intensity * interval, 0.0, new_error])
    if mode:
        transition[:2, :2] = [[1, interval], [0, 1]]
        process[:2, :2] = intensity * np.array([[interval**3 / 3, interval**2 / 2], [interval**2 / 2, interval]])
        process[0, 0] += spread
    return LinearModel(transition, OBSERVATION, as_mixture(Gaussian(np.zeros(3), process)), noise)


def mix(bank: Bank, transitions: Floats) -> Bank:
    """Return each mode's belief before the step. `transitions[i, j]` is the probability of going from i to j."""
    joint = bank.axes[0].weights[:, None] * transitions
    weights = joint.sum(axis=0)
    origins = (joint / weights).T
    mixed = ([merge(axis._replace(weights=origin)) for origin in origins] for axis in bank.axes)
    return Bank([_stack(weights, beliefs) for beliefs in mixed], origins @ bank.outliers)


def step(
    bank: Bank,
    reading: Floats,
    transitions: Floats,
    models: Sequence[Sequence[LinearModel]],
    outlier_model: OutlierModel,
    name: FilterName,
) -> Bank:
    """Take in one reading. `models` has a row for each mode, and a column for each axis."""
    mixed = mix(bank, transitions)
    updated, likelihoods, outliers = zip(
        *(
            _update_mode([component(axis, k) for axis in mixed.axes], reading, own, outlier_model, was_outlier, name)
            for k, (own, was_outlier) in enumerate(zip(models, mixed.outliers, strict=True))
        ),
        strict=True,
    )
    weights = mixed.axes[0].weights * likelihoods
    return Bank([_stack(weights / weights.sum(), axis) for axis in zip(*updated, strict=True)], np.array(outliers))


def _update_mode(
    priors: Sequence[Gaussian],
    reading: Floats,
    models: Sequence[LinearModel],
    outlier_model: OutlierModel,
    was_outlier: float,
    name: FilterName,
) -> tuple[list[Gaussian], float, float]:
    """Return a mode's posteriors, its likelihood, and the probability that the reading is an outlier."""
    if name == "kalman":
        # The Kalman filter has one Gaussian for the noise, and either takes a reading or leaves it.
        models = [model._replace(measurement_noise=as_mixture(merge(model.measurement_noise))) for model in models]
        name = "gsf-remove"
    predictions = [_predict(prior, model) for prior, model in zip(priors, models, strict=True)]
    densities = [_density(*parts) for parts in zip(predictions, reading, models, strict=True)]
    inlier_prior, outlier_density = outlier_model(predictions, was_outlier)
    inlier_density = inlier_prior * float(np.prod(densities))
    posteriors = []
    for prior, z, model, density in zip(priors, reading, models, densities, strict=True):
        # A reading is an outlier on both axes or on neither, so each axis's weights are given the other's reading.
        weights, means, variances = model.measurement_noise
        outlier_weight = outlier_density * np.sqrt(2 * np.pi * _OUTLIER_VARIANCE)
        noise = Mixture(
            np.append(weights * inlier_density / density, outlier_weight),
            np.vstack([means, [[0.0]]]),
            np.vstack([variances, [[[_OUTLIER_VARIANCE]]]]),
        )
        posteriors.append(FILTERS[name](prior, np.array([z]), model._replace(measurement_noise=noise)))
    return posteriors, inlier_density + outlier_density, outlier_density / (inlier_density + outlier_density)


def _predict(prior: Gaussian, model: LinearModel) -> Gaussian:
    transition = model.transition
    return Gaussian(
        transition @ prior.mean, transition @ prior.covariance @ transition.T + model.process_noise.covariances[0]
    )


def _density(prediction: Gaussian, z: float, model: LinearModel) -> float:
    weights, means, variances = model.measurement_noise
    expected = Mixture(
        weights, means + OBSERVATION @ prediction.mean, variances + OBSERVATION @ prediction.covariance @ OBSERVATION.T
    )
    return float(np.exp(max(-300, log_density(expected, np.array([[z]]))[0])))


def _stack(weights: Floats, beliefs: Sequence[Gaussian]) -> Mixture:
    return Mixture(weights, *map(np.array, zip(*beliefs, strict=True)))
