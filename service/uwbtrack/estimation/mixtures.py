"""Gaussians and their mixtures, in any number of dimensions."""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from uwbtrack.arrays import Floats, Integers


class Gaussian(NamedTuple):
    """A mean of shape (n,) and a covariance of shape (n, n)."""

    mean: Floats
    covariance: Floats


class Mixture(NamedTuple):
    """k Gaussians: weights (k,) that sum to 1, means (k, n) and covariances (k, n, n)."""

    weights: Floats
    means: Floats
    covariances: Floats


def scalar_mixture(weights: ArrayLike, means: ArrayLike, variances: ArrayLike) -> Mixture:
    """Make a one-dimensional mixture, with its weights normalised."""
    shares = np.asarray(weights, dtype=float)
    return Mixture(
        shares / shares.sum(),
        np.asarray(means, dtype=float).reshape(-1, 1),
        np.asarray(variances, dtype=float).reshape(-1, 1, 1),
    )


def component(mixture: Mixture, index: int) -> Gaussian:
    return Gaussian(mixture.means[index], mixture.covariances[index])


def as_mixture(gaussian: Gaussian) -> Mixture:
    return Mixture(np.ones(1), gaussian.mean[None], gaussian.covariance[None])


def merge(mixture: Mixture) -> Gaussian:
    """Collapse a mixture to the Gaussian with the same mean and covariance."""
    mean = mixture.weights @ mixture.means
    # P = Σ wᵢ (Pᵢ + dᵢdᵢᵀ), with dᵢ taken about the mean: second moments cancel far from the origin.
    deviations = mixture.means - mean
    about_mean = mixture.covariances + np.einsum("ki,kj->kij", deviations, deviations)
    return Gaussian(mean, np.einsum("k,kij->ij", mixture.weights, about_mean))


def remove(mixture: Mixture) -> Gaussian:
    """Collapse a mixture to its heaviest component."""
    return component(mixture, int(np.argmax(mixture.weights)))


def sample(mixture: Mixture, count: int, rng: np.random.Generator) -> tuple[Floats, Integers]:
    """Draw values of shape (count, n), and say which component each came from."""
    active = rng.choice(len(mixture.weights), size=count, p=mixture.weights)
    # An eigendecomposition, because Cholesky refuses the singular covariance of v·[Δt, 1].
    values, vectors = np.linalg.eigh(mixture.covariances)
    roots = vectors * np.sqrt(np.maximum(values, 0))[:, None, :]
    unit = rng.standard_normal((count, mixture.means.shape[1]))
    return mixture.means[active] + np.einsum("kij,kj->ki", roots[active], unit), active


def log_density(mixture: Mixture, points: Floats) -> Floats:
    """Return the log density at each of the points, which have shape (count, n)."""
    deviations = points[:, None, :] - mixture.means
    distances = np.einsum("pki,kij,pkj->pk", deviations, np.linalg.inv(mixture.covariances), deviations)
    volumes = np.linalg.slogdet(2 * np.pi * mixture.covariances).logabsdet
    total: Floats = np.logaddexp.reduce(np.log(mixture.weights) - (distances + volumes) / 2, axis=1)
    return total


def divergence_from_gaussian(mixture: Mixture) -> float:
    """Return KL(mixture ‖ its moment-matched Gaussian) in nats, for a one-dimensional mixture."""
    if mixture.means.shape[1] != 1:
        raise ValueError("the divergence is computed for one-dimensional mixtures only")
    # Every component brings its own grid, so a narrow one beside a wide one is still resolved.
    steps = np.linspace(-9, 9, 2001)
    grid = np.unique(mixture.means + np.sqrt(mixture.covariances[:, 0]) * steps)
    own = log_density(mixture, grid[:, None])
    matched = log_density(as_mixture(merge(mixture)), grid[:, None])
    return max(0.0, float(np.trapezoid(np.exp(own) * (own - matched), grid)))
