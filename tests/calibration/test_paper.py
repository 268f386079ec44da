import json

import numpy as np
import pytest

from tests.support import shared
from uwbtrack import Readings, load_model
from uwbtrack.estimation.mixtures import merge, sample, scalar_mixture
from uwbtrack.simulation.files import write_recording
from uwbtrack.simulation.walks import Recording
from uwbtrack_calibration.fitting.mixture_fit import fit_mixture
from uwbtrack_calibration.fitting.motion import velocity_changes
from uwbtrack_calibration.recordings.series import Series

LAB = load_model("ubisense-lab")
HEAVY_TAILS = scalar_mixture([0.9, 0.1], [0, 0], [0.0025, 0.09])


def assert_close(fitted, known):
    order, fitted_order = (np.lexsort((m.covariances.ravel(), m.means.ravel().round(1))) for m in (known, fitted))
    assert len(order) == len(fitted_order)
    np.testing.assert_allclose(fitted.weights[fitted_order], known.weights[order], atol=0.02)
    np.testing.assert_allclose(fitted.means[fitted_order], known.means[order], atol=0.2 * merge(known)[1].item() ** 0.5)
    np.testing.assert_allclose(fitted.covariances[fitted_order], known.covariances[order], rtol=0.3)


def test_known_mixtures_are_recovered_from_files(uwbtrack, tmp_path):
    rng, count = np.random.default_rng(0), 8000
    process = scalar_mixture([0.15, 0.7, 0.15], [-0.2, 0, 0.2], [1e-3, 5e-4, 1e-3])
    noises = LAB.x.measurement.mixture(), HEAVY_TAILS
    errors = np.hstack([sample(noise, count, rng)[0] for noise in noises])
    t = 0.108 * rng.integers(1, 4, count).cumsum()
    velocities = sample(process, 2 * count, rng)[0].reshape(-1, 2).cumsum(axis=0)
    path = (velocities * np.diff(t, prepend=0)[:, None]).cumsum(axis=0)
    for name, truth in ("still.csv", np.full((count, 2), 3.0)), ("run.csv", path):
        write_recording(tmp_path / name, Recording(Readings.of("a", t, *(truth + errors).T), truth))
    files = "--stationary", tmp_path / "still.csv", "--runs", tmp_path / "run.csv", "--unit", "m"
    result = uwbtrack("calibrate", "--method", "paper", *files, "--out", tmp_path / "model.json")
    assert result.out.count(" KL 0.") == 4, result.err
    model = load_model(tmp_path / "model.json")
    for axis, noise in zip((model.x, model.y), noises, strict=True):
        assert_close(axis.measurement.mixture(), noise)
        assert_close(axis.process.mixture(), process)


def test_bic_gives_a_gaussian_one_component():
    assert len(fit_mixture(np.random.default_rng(0).normal(size=5000), 1e-6).weights) == 1


@pytest.mark.parametrize(
    "t",
    [np.arange(2000) * 0.1, np.arange(200_000) * 0.1, np.sort(np.append(np.arange(2000) * 0.1, [50.000001, 90.00001]))],
    ids=["short", "hours long", "with bursts"],
)
def test_noise_on_the_truth_is_not_taken_for_motion(t):
    path = np.column_stack([np.sin(t), np.cos(t)])
    noisy = path + np.random.default_rng(0).normal(0, 0.005, path.shape)
    assert velocity_changes([Series("", "a", t, noisy, noisy)], 0.1).std() == pytest.approx(0.1 / 2**0.5, rel=0.15)


def test_the_fit_is_seeded():
    samples = sample(HEAVY_TAILS, 500, np.random.default_rng(0))[0].ravel()
    np.testing.assert_array_equal(*(fit_mixture(samples, 1e-6).covariances for _ in range(2)))


def test_it_runs_on_a_real_site(uwbtrack, tmp_path):
    site = shared("recordings/lodz_f8")
    files = "--stationary", site / "stationary.csv", "--runs", *sorted(site.glob("runs/*.csv"))
    assert uwbtrack("calibrate", "--method", "paper", *files, "--out", tmp_path / "a").status == 0
    scores = json.loads(uwbtrack("evaluate", *site.glob("test-runs/*.csv"), "--model", tmp_path / "a", "--json").out)
    assert scores["kalman"]["rmse"] < scores["raw"]["rmse"]
