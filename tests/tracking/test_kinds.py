"""Every kind of tag, with no model and nothing set."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.stats import gmean

from tests.support.fleet import coverage, errors, over_raw, record, tracked
from uwbtrack import Readings, Tracker, load_model
from uwbtrack.estimation.names import FILTER_NAMES
from uwbtrack.simulation.fleet import KINDS, Kind
from uwbtrack.tracking.model import Uncertainty

NO_BIAS = load_model().model_copy(update={"uncertainty": Uncertainty(scale=load_model().uncertainty.scale)})


@pytest.mark.parametrize("kind", KINDS)
def test_every_kind_is_better_than_its_readings_and_smoothing_is_better_still(kind):
    readings, truth = record(kind, tags=6)
    live, smooth = Tracker().track(readings), Tracker().smooth(readings)
    assert over_raw(smooth, truth) <= over_raw(live, truth) < (0.25 if kind == "parked" else 1)
    assert min(coverage(live, truth), coverage(smooth, truth)) > 0.9


@pytest.mark.parametrize("name", FILTER_NAMES)
def test_every_filter_serves_as_the_modes_member(name):
    recordings = [record(kind) for kind in KINDS]
    assert gmean([over_raw(Tracker(filter=name).track(readings), truth) for readings, truth in recordings]) < 0.62


@pytest.mark.parametrize("seed", range(150))
def test_no_ordinary_tag_is_clearly_worse_than_its_readings(seed):
    rng = np.random.default_rng(seed)
    period, speed, acceleration, sigma = np.exp(rng.uniform(*np.log([[0.02, 0.2, 0.3, 0.01], [2, 10, 8, 0.6]])))
    hall = max(10, 6 * speed, 2 * speed**2 / acceleration)
    kind = Kind(800 * period, period, speed, acceleration, rng.choice([0, 5, 60]), hall, sigma, rng.choice([0, 0.02]))
    assert over_raw(*tracked(record(kind, seed, tags=2, correlated=rng.uniform(0, 0.6)))) < 1.1


@pytest.mark.parametrize("sigma", [0.01, 0.05, 0.5])
@pytest.mark.parametrize("kind", ["parked", "walker", "drone"])
def test_without_bias_the_filters_own_radius_is_about_true(kind, sigma):
    estimates, truth = tracked(record(kind, sigma=sigma, spikes=0), NO_BIAS)
    assert coverage(estimates, truth) > 0.93
    assert np.median(estimates.column("r95")) < 2.2 * np.percentile(errors(estimates, truth), 95)


def test_the_radius_follows_a_spell_of_noise_up_and_down():
    readings, truth = record("clean", tags=6, sigma=0.03)
    spell = (readings.t > 60) & (readings.t < 120)
    extra = np.random.default_rng(0).normal(0, 0.4, (2, len(readings))) * spell
    estimates = Tracker(NO_BIAS).track(replace(readings, x=readings.x + extra[0], y=readings.y + extra[1]))
    before, during, after = (np.median(estimates.column("r95")[abs(readings.t - t) < 15]) for t in (40, 80, 155))
    assert during > 5 * max(before, after)
    assert coverage(estimates[spell], truth[spell]) > 0.93
    early = spell & (readings.t > 62) & (readings.t < 66)
    assert coverage(estimates[early], truth[early]) > 0.8


def asleep(period, moved_by=0.0, seed=0):
    """Forty readings at one place, and ten at the next."""
    truth = np.column_stack([3 + moved_by * (np.arange(50) >= 40), np.full(50, 4.0)])
    measured = np.random.default_rng(seed).normal(truth, 0.1)
    return Readings.of("pallet", 1.7e9 + period * np.arange(50), *measured.T), truth


@pytest.mark.parametrize("period", [5, 20, 60])
def test_a_sleeping_tag_keeps_averaging_and_has_no_speed(period):
    runs = [
        (Tracker().track(readings)[20:], truth[20:]) for readings, truth in (asleep(period, seed=s) for s in range(9))
    ]
    assert np.mean([over_raw(*run) for run in runs]) < 0.4
    assert max(np.hypot(estimates.column("vx"), estimates.column("vy")).max() for estimates, _ in runs) < 0.05


@pytest.mark.parametrize("period", [5, 60])
@pytest.mark.parametrize("distance", [0.7, 1, 2, 5, 30, 5000])
@pytest.mark.parametrize("seed", range(4))
def test_a_sleeping_tag_that_was_moved_is_at_the_new_place_by_its_second_reading(period, distance, seed):
    readings, truth = asleep(period, distance, seed)
    assert errors(Tracker().track(readings), truth)[41:].max() < 0.35


def test_a_parked_tag_has_no_speed():
    estimates, _ = tracked(record("parked"))
    assert np.percentile(np.hypot(estimates.column("vx"), estimates.column("vy")), 95) < 0.03


def test_a_parked_tag_that_is_elsewhere_after_one_silence_starts_there_at_once():
    readings, truth = asleep(0.108, 2)
    readings.t_us[40:] += 10_000_000
    estimates = Tracker().track(readings)
    assert (estimates.values("status")[40], estimates.column("x")[40]) == ("start", pytest.approx(readings.x[40]))
    assert errors(estimates, truth)[40:].max() < 0.3
