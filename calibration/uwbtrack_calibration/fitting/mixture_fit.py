"""Fits a scalar Gaussian mixture by EM, with the number of components chosen by BIC."""

import warnings
from collections.abc import Iterator

import numpy as np
from sklearn.exceptions import ConvergenceWarning
from sklearn.mixture import GaussianMixture
from threadpoolctl import threadpool_limits

from uwbtrack.arrays import Floats
from uwbtrack.estimation.mixtures import Mixture, scalar_mixture

_MOST_SAMPLES = 10_000
_MOST_COMPONENTS = 9
_SAMPLES_PER_COMPONENT = 15


def fit_mixture(samples: Floats, least_variance: float, seed: int = 0, rough: bool = False) -> Mixture:
    """`least_variance` keeps a component from collapsing on to repeated values.

    A `rough` fit is a quick one with few components, for a mixture that will be tuned afterwards.
    """
    if len(samples) > _MOST_SAMPLES:
        samples = np.random.default_rng(seed).choice(samples, _MOST_SAMPLES, replace=False)
    most = min(3 if rough else _MOST_COMPONENTS, len(samples) // _SAMPLES_PER_COMPONENT, len(np.unique(samples)))
    centre, scale = samples.mean(), np.sqrt(samples.var() + least_variance)
    standard = ((samples - centre) / scale)[:, None]
    if most < 2:
        return scalar_mixture([1], [centre], [scale**2])
    fits: dict[float, GaussianMixture] = {}
    # One thread, because the order of a threaded sum would make the result depend on the machine.
    with threadpool_limits(1), warnings.catch_warnings(action="ignore", category=ConvergenceWarning):
        for count in range(1, most + 1):
            if fits and count > fits[min(fits)].n_components + 2:
                break
            fits |= {fit.fit(standard).bic(standard): fit for fit in _starts(count, least_variance / scale**2, seed)}
        # EM creeps where components overlap, so only the winner is run to the end.
        best = fits[min(fits)].set_params(warm_start=True, tol=1e-7, max_iter=20 if rough else 300).fit(standard)
    order = np.argsort(best.means_[:, 0])
    return scalar_mixture(
        best.weights_[order], centre + scale * best.means_[order], scale**2 * best.covariances_[order]
    )


def _starts(count: int, least_variance: float, seed: int) -> Iterator[GaussianMixture]:
    """Noise has either modes side by side, which k-means finds, or heavy tails, which it does not."""
    shared = {"covariance_type": "spherical", "reg_covar": least_variance, "tol": 1e-4, "random_state": seed}
    yield GaussianMixture(count, max_iter=150, **shared)
    if count > 1:
        weights = 0.4 ** np.arange(count)
        nested = {"means_init": np.zeros((count, 1)), "precisions_init": np.geomspace(10, 0.1, count)}
        yield GaussianMixture(count, max_iter=150, weights_init=weights / weights.sum(), **nested, **shared)
