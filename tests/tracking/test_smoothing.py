import numpy as np
import pytest

from tests.support.walks import SLOT, walk
from tests.tracking.test_tracker import batch, misses
from uwbtrack import Readings, Tracker, load_model
from uwbtrack.estimation.mixtures import merge


def test_the_plain_kalman_smoother_is_the_least_squares_path():
    rng, model, count = np.random.default_rng(0), load_model(), 40
    t, z = SLOT * rng.integers(1, 4, count).cumsum(), rng.normal(0, 0.2, count).cumsum()
    kick, noise = (merge(part.mixture()).covariance.item() for _, part in model.x)
    # Positions are linear in the first position, the first velocity and every later kick.
    design = np.column_stack([np.ones(count), t - t[0], np.maximum(0, t[:, None] - t[:-1])])
    precision = design.T @ design / noise + np.diag([0, 1, *[1 / kick] * (count - 1)])
    expected = design @ np.linalg.solve(precision, design.T @ z / noise)
    smoothed = Tracker(filter="kalman", plain=True).smooth(Readings.of("a", t, z, 0))
    np.testing.assert_allclose(smoothed.column("x"), expected, atol=1e-6)


def test_smoothing_beats_the_live_filter_and_keeps_tags_apart():
    readings = batch([reading for pair in zip(walk(200), walk(200, "b", shift=9), strict=True) for reading in pair])
    live, smooth = Tracker().track(readings), Tracker().smooth(readings)
    assert smooth.values("tag") == live.values("tag")
    assert misses(smooth[1::2], 9).mean() == pytest.approx(misses(smooth[::2]).mean(), abs=1e-5)
    assert misses(smooth[::2]).mean() < 0.7 * misses(live[::2]).mean()


def test_in_hindsight_a_jump_happens_at_once_and_a_spike_not_at_all():
    readings = walk(20) + walk([20], shift=5) + walk(range(21, 40)) + walk(range(40, 80), shift=9)
    smooth = Tracker().smooth(batch(readings))
    assert max(misses(smooth[:40]).max(), misses(smooth[40:], 9).max()) < 0.2
    assert np.flatnonzero(smooth.column("status") == "start").tolist() == [0, 40]
