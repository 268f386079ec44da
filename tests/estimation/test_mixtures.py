import numpy as np
import pytest

from uwbtrack import load_model
from uwbtrack.estimation.filters import axis_model
from uwbtrack.estimation.mixtures import divergence_from_gaussian, merge, sample, scalar_mixture


def test_the_papers_four_divergences_are_reproduced():
    model = load_model("ubisense-lab")
    noises = model.x.process, model.x.measurement, model.y.process, model.y.measurement
    divergences = [divergence_from_gaussian(noise.mixture()) for noise in noises]
    assert divergences == pytest.approx([0.4253, 0.1759, 1.1971, 0.0200], abs=0.007)


def test_a_gaussian_has_no_divergence():
    assert divergence_from_gaussian(scalar_mixture([1], [3], [2])) == pytest.approx(0, abs=1e-9)


def test_samples_have_the_merged_moments_even_where_a_covariance_is_singular():
    scalar = scalar_mixture([3, 1], [-1, 2], [0.5, 2])
    mixture = axis_model(0.5, scalar, scalar).process_noise
    values, active = sample(mixture, 100_000, np.random.default_rng(0))
    assert active.mean() == pytest.approx(0.25, abs=0.01)
    np.testing.assert_allclose(values.mean(axis=0), merge(mixture).mean, atol=0.02)
    np.testing.assert_allclose(np.cov(values.T), merge(mixture).covariance, rtol=0.03)
