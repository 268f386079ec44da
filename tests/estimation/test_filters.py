import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import minimize

from uwbtrack.estimation import filters
from uwbtrack.estimation.filters import FILTERS, LinearModel
from uwbtrack.estimation.mixtures import Gaussian, Mixture, as_mixture, component, merge

seeds = st.integers(0, 2**32)
sizes = st.integers(1, 4)


def covariances(rng, count, size):
    roots = rng.normal(size=(count, size, size))
    return roots @ roots.mT + 0.1 * np.eye(size)


def problem(seed, states, measures, process=3, noise=2):
    rng = np.random.default_rng(seed)
    mixtures = (
        Mixture(rng.dirichlet(np.ones(count)), rng.normal(size=(count, size)), covariances(rng, count, size))
        for count, size in ((process, states), (noise, measures))
    )
    model = LinearModel(rng.normal(size=(states, states)), rng.normal(size=(measures, states)), *mixtures)
    return (
        Gaussian(rng.normal(size=states), covariances(rng, 1, states)[0]),
        rng.normal(0, 2, measures),
        model,
    )


def textbook_kalman(prior, z, model):
    f, h, process, noise = model
    x, p = f @ prior.mean + process.means[0], f @ prior.covariance @ f.T + process.covariances[0]
    s = h @ p @ h.T + noise.covariances[0]
    k = p @ h.T @ np.linalg.inv(s)
    return Gaussian(x + k @ (z - h @ x - noise.means[0]), p - k @ s @ k.T)


def assert_same(one, other):
    np.testing.assert_allclose(one.mean, other.mean, atol=1e-8)
    np.testing.assert_allclose(one.covariance, other.covariance, atol=1e-8)


@pytest.mark.parametrize("name", FILTERS)
@given(seeds, sizes, sizes)
def test_with_one_component_every_filter_is_kalman(name, seed, states, measures):
    arguments = problem(seed, states, measures, process=1, noise=1)
    assert_same(FILTERS[name](*arguments), textbook_kalman(*arguments))


@given(seeds, sizes, sizes)
def test_the_matched_filter_is_kalman_on_the_active_components(seed, states, measures):
    prior, z, model = problem(seed, states, measures)
    active = model._replace(
        process_noise=as_mixture(component(model.process_noise, 2)),
        measurement_noise=as_mixture(component(model.measurement_noise, 1)),
    )
    assert_same(filters.matched(prior, z, model, 2, 1), textbook_kalman(prior, z, active))


@given(seeds, sizes, sizes)
def test_the_ammse_gains_are_the_papers_a_plus_sb(seed, states, measures):
    prior, z, model = problem(seed, states, measures)
    modes, h = filters.predict_modes(prior, z, model), model.observation
    nu = modes.innovations[:, :, None]
    inverse = np.linalg.inv(h @ modes.covariances @ h.T + modes.measurement_covariances + nu @ nu.mT)
    mean_gap = (modes.weights @ modes.means - modes.means)[:, :, None]
    a, b = (modes.covariances @ h.T + mean_gap @ nu.mT) @ inverse, nu.mT @ inverse
    s = np.tensordot(modes.weights, a @ nu, 1) / (1 - np.tensordot(modes.weights, b @ nu, 1))
    np.testing.assert_allclose(filters.ammse_gains(modes), a + s @ b, atol=1e-6)


def total_trace(modes, gains, model):
    return np.trace(merge(filters.update_bank(modes, gains, model.observation)).covariance)


@given(seeds, sizes, sizes, st.floats(1e-4, 1))
def test_any_change_to_the_ammse_gains_raises_the_total_trace(seed, states, measures, size):
    prior, z, model = problem(seed, states, measures)
    modes = filters.predict_modes(prior, z, model)
    gains = filters.ammse_gains(modes)
    nudge = np.random.default_rng(seed).normal(0, size, gains.shape)
    best = total_trace(modes, gains, model)
    assert best < min(total_trace(modes, gains + nudge, model), total_trace(modes, gains - nudge, model))
    assert best <= total_trace(modes, modes.kalman_gains, model) + 1e-12


@pytest.mark.parametrize("seed", range(3))
def test_a_numerical_search_finds_the_same_minimum(seed):
    prior, z, model = problem(seed, 2, 2)
    modes = filters.predict_modes(prior, z, model)
    shape = modes.kalman_gains.shape
    found = minimize(lambda gains: total_trace(modes, gains.reshape(shape), model), np.zeros(np.prod(shape)))
    assert found.fun == pytest.approx(total_trace(modes, filters.ammse_gains(modes), model), rel=1e-4)


@pytest.mark.parametrize("name", FILTERS)
@given(seeds, sizes, sizes)
def test_a_measurement_a_million_sigma_away_leaves_a_valid_covariance(name, seed, states, measures):
    prior, z, model = problem(seed, states, measures)
    posterior = FILTERS[name](prior, z + 1e7, model)
    assert np.isfinite(posterior.mean).all()
    assert np.linalg.eigvalsh(posterior.covariance).min() > 0
