"""Sources whose stamps or positions are not what they seem."""

import json
from dataclasses import replace

import numpy as np
import pytest

from tests.support import shared
from tests.support.fleet import coverage, errors, over_raw, record
from uwbtrack import Readings, Tracker, read_log
from uwbtrack.tracking.records import microseconds

each_kind = pytest.mark.parametrize("kind", ["clean", "athlete", "drone"])


def steady(kind):
    return record(kind, tags=1, spikes=0, lost=0, stop=0)


def held_until(t, release, spacing):
    """Stamp readings as they come out of a buffer that each leaves at its time of `release`."""
    return release + spacing * (np.arange(len(t)) - np.searchsorted(release, release))


def restamped(readings, t):
    return replace(readings, t_us=microseconds(t))


@pytest.mark.parametrize(("case", "most"), [("arrival_bursts", 0.8), ("frozen_fix", 0.5), ("zeros_no_fix", 0.1)])
def test_the_reported_cases(case, most):
    log = read_log(shared(f"cases/{case}.csv"), truth=True)
    live, smooth = Tracker().track(log.readings), Tracker().smooth(log.readings)
    assert over_raw(smooth, log.truth) < over_raw(live, log.truth) < most


def test_batches_with_no_time_keep_up_with_their_newest_reading(service, monkeypatch):
    for second, line in enumerate(shared("cases/batches_no_time.jsonl").read_text().splitlines()):
        monkeypatch.setattr("uwbtrack.pipeline.batches.now_us", lambda second=second: (2_000_000_000 + second) * 10**6)
        service.post(json.loads(line))
        latest = service.latest("cart")
        assert np.hypot(latest["x"] - latest["raw_x"], latest["y"] - latest["raw_y"]) < 0.2


@each_kind
@pytest.mark.parametrize("every", [0.25, 1, 2.5, 5])
@pytest.mark.parametrize("spacing", [1e-6, 0.002])
def test_readings_that_are_stamped_in_bursts(kind, every, spacing):
    readings, truth = steady(kind)
    t = held_until(readings.t, np.ceil(readings.t / every) * every, spacing)
    assert over_raw(Tracker().track(restamped(readings, t)), truth) < 1


@each_kind
@pytest.mark.parametrize("stall", [0.6, 2, 8])
def test_a_stall_and_then_a_rush(kind, stall):
    readings, truth = steady(kind)
    release = np.where(readings.t % 20 > 20 - stall, np.ceil(readings.t / 20) * 20, readings.t)
    t = np.maximum.accumulate(held_until(readings.t, release, 0.001)) + 1e-6 * np.arange(len(readings))
    assert over_raw(Tracker().track(restamped(readings, t)), truth) < 1


@each_kind
def test_stamps_that_a_network_has_delayed_at_random(kind):
    readings, truth = steady(kind)
    t = np.maximum.accumulate(readings.t + np.random.default_rng(0).exponential(0.03, len(readings)))
    assert over_raw(Tracker().track(restamped(readings, t + 1e-6 * np.arange(len(t)))), truth) < 1


@pytest.mark.parametrize("period", [0.009, 0.018])
def test_a_source_that_really_is_fast_is_not_taken_for_a_rush(period):
    readings, truth = record("clean", tags=1, period=period, seconds=30, stop=0)
    estimates = Tracker().track(readings)
    assert over_raw(estimates, truth) < 0.7
    assert np.median(np.hypot(estimates.column("vx"), estimates.column("vy"))) == pytest.approx(1.3, abs=0.15)


@each_kind
@pytest.mark.parametrize("seconds", [0.3, 1, 2, 6])
def test_a_position_that_is_repeated_while_there_is_no_fix(kind, seconds):
    readings, truth = steady(kind)
    last_fix = np.maximum.accumulate(np.arange(len(readings)) * (readings.t % 15 < 15 - seconds))
    estimates = Tracker().track(replace(readings, x=readings.x[last_fix], y=readings.y[last_fix]))
    assert over_raw(estimates, truth) < (0.85 if seconds <= 1 else 1)
    assert coverage(estimates, truth) > 0.9


@pytest.mark.parametrize("kind", ["parked", "walker", "precise", "badge"])
@pytest.mark.parametrize("grid", [0.01, 0.1, 0.25])
def test_a_source_that_rounds_its_positions_is_not_taken_to_have_lost_its_fix(kind, grid):
    readings, truth = record(kind, spikes=0)
    x, y = (1 + grid * np.round(axis / grid) for axis in (readings.x, readings.y))
    assert over_raw(Tracker().track(replace(readings, x=x, y=y)), truth + 1) < 1


def test_a_source_with_no_noise_may_stop_dead():
    steps = np.arange(60)
    assert Tracker().track(Readings.of("a", 0.1 * steps, 1 + 0.1 * steps.clip(max=30), 5)).column("x").max() < 4.01


@pytest.mark.parametrize("period", [0.108, 0.5, 10])
@pytest.mark.parametrize("distance", [0.2, 2, 30])
def test_a_source_with_no_noise_is_followed_to_where_it_stays(period, distance):
    t, x = period * np.arange(40), 5 + distance * (np.arange(40) >= 20)
    estimates = Tracker().track(Readings.of("a", t, x, 5))
    settled = (t < t[20]) | (t > t[20] + 1.49)
    np.testing.assert_allclose(estimates.column("x")[settled], x[settled], atol=1e-6)


@pytest.mark.parametrize("kind", ["parked", "walker", "asleep"])
@pytest.mark.parametrize("count", [1, 20, 150])
@pytest.mark.parametrize("run", [Tracker.track, Tracker.smooth])
def test_zeros_for_no_fix_never_take_a_track_over(kind, count, run):
    readings, truth = record(kind, tags=1, spikes=0)
    readings, truth, zeros = replace(readings, x=readings.x + 20), np.add(truth, [20, 0]), slice(50, 50 + count)
    readings.x[zeros] = readings.y[zeros] = 0
    estimates = run(Tracker(), readings)
    assert set(estimates[zeros].values("status")) == {"outlier"}
    assert estimates.column("x").min() > 15
    assert errors(estimates, truth)[51 + count :].max() < 0.6


def test_a_track_that_began_with_zeros_starts_at_its_first_fix():
    estimates = Tracker().track(Readings.of("a", 0.1 * np.arange(23), [0] * 20 + [4, 4.01, 4.02], [0] * 20 + [1] * 3))
    assert estimates[20:].values("status") == ["start", "ok", "ok"]
    assert estimates[20:].column("x") == pytest.approx(4.01, abs=0.02)


def test_a_tag_may_pass_through_the_origin():
    steps = np.arange(-20, 20)
    assert set(Tracker().track(Readings.of("a", 0.1 * steps, 0.1 * steps, 0))[1:].values("status")) == {"ok"}


@pytest.mark.parametrize("kind", ["parked", "walker"])
@pytest.mark.parametrize("shape", [(1, 1), (0.05, 0.2, 0.5, 1), (1,) * 6])
@pytest.mark.parametrize("gap", [0, 15])
def test_a_track_that_bad_readings_led_off_comes_back_with_the_first_good_one(kind, shape, gap):
    readings, truth = record(kind, tags=1, spikes=0, lost=0)
    readings.x[300 : 300 + len(shape)] += 15 * np.array(shape)
    kept = np.delete(np.arange(len(readings)), np.arange(300 - gap, 300))
    assert errors(Tracker().track(readings[kept]), truth[kept])[kept >= 300 + len(shape)].max() < 1
