"""The tuned method on a simulated room, where the right answers are known."""

import json
import re
from dataclasses import replace

import numpy as np
import pytest

from tests.support import shared
from tests.support.fleet import coverage, over_raw, record, tracked
from tests.support.walks import SLOT
from uwbtrack import Readings, Tracker, load_model, read_log
from uwbtrack.simulation.files import write_recording
from uwbtrack.simulation.fleet import KINDS
from uwbtrack.simulation.room import SimulatedRoom
from uwbtrack.simulation.walks import Recording, Walkers, stationary_grid
from uwbtrack.tracking.places import grid_of, look_up_all
from uwbtrack_calibration.recordings.inputs import load_recordings
from uwbtrack_calibration.report.page import render_report
from uwbtrack_calibration.tuned import calibrate_tuned
from uwbtrack_calibration.validation.advice import advise
from uwbtrack_calibration.validation.figures import accuracy, positions

ROOM = SimulatedRoom(width=10, depth=6, bias=0.2, seed=3)
DELAY = 0.4
pytestmark = pytest.mark.xdist_group("tuned")


def lagging_walk(seed, slots=800, room=ROOM, delay=DELAY, tags=1):
    walkers = Walkers(room, tags, np.random.default_rng(seed))
    readings, _ = walkers.record(0, slots)
    numbers = np.searchsorted(walkers.names, readings.tag)
    return Recording(readings, walkers.positions(numbers, readings.t + delay))


def score(estimates, truth):
    return accuracy(np.hypot(*(positions(estimates) - truth).T), estimates.column("r95"))


@pytest.fixture(scope="module")
def calibrated(tmp_path_factory):
    folder = tmp_path_factory.mktemp("room")
    readings, truth = stationary_grid(ROOM, 1.5, 40, np.random.default_rng(0))
    readings.tag[:40], truth[:40] = "<b>off</b>", truth[:40] + 1
    write_recording(folder / "points.csv", Recording(readings, truth))
    for seed in range(3):
        write_recording(folder / f"run{seed}.csv", lagging_walk(seed))
    recordings = load_recordings([folder / "points.csv"], sorted(folder.glob("run*")))
    return recordings, calibrate_tuned(recordings, "ammse-remove", 0)


@pytest.fixture
def model(calibrated):
    return calibrated[1].model


def test_the_known_bias_and_delay_are_found(model):
    places = np.random.default_rng(0).uniform(1, ROOM.size - 1, (500, 2))
    bias = ROOM.bias_at(places)
    offset = [np.dot(axis.measurement.weights, axis.measurement.means) for axis in (model.x, model.y)]
    learned = look_up_all(grid_of(model.map), places + bias)[:, :2] + offset
    assert np.std(learned - bias) < 0.25 * np.std(bias)
    assert model.delay == pytest.approx(DELAY, abs=0.03)


def test_an_offset_that_is_kept_for_the_map_claims_no_gain_of_its_own(calibrated):
    steps = {name: (kept, text) for name, kept, text in calibrated[1].steps}
    assert steps["Constant offset"][0]
    assert steps["Constant offset"][1].endswith("the value that the map fades to")
    before, after = map(float, re.findall(r"\d\.\d+", steps["Bias map"][1]))
    assert after < before


def test_a_new_walk_is_tracked_far_better_with_a_true_radius_and_smoothing_is_better_still(model):
    readings, truth = lagging_walk(99, 1500, tags=4)
    raw = accuracy(np.hypot(readings.x - truth[:, 0], readings.y - truth[:, 1]))
    live, smooth = score(Tracker(model).track(readings), truth), score(Tracker(model).smooth(readings), truth)
    assert live.cep < 0.4 * raw.cep
    assert smooth.rmse < 0.7 * live.rmse
    assert 0.92 < live.coverage < 0.99
    assert smooth.coverage > 0.92


def test_the_radius_grows_after_a_gap_during_outliers_and_away_from_the_data(model):
    def last_radius(t, x):
        tracker = Tracker(model)
        t = np.append(np.arange(-50, 1) * SLOT, t)
        walked = np.array([np.where(t > 0, x[1], x[0]), 3 + 0.5 * t])
        return tracker.track(Readings.of("a", t, *np.random.default_rng(0).normal(walked.T, 0.05).T)).column("r95")[-1]

    usual = last_radius(SLOT, (5, 5))
    assert last_radius(2.5, (5, 5)) > 1.05 * usual
    assert last_radius(np.arange(1, 4) * SLOT, (5, 25)) > 1.2 * usual
    assert last_radius(SLOT, (40, 40)) > 1.2 * usual


def test_the_map_fades_to_the_constant(model):
    edges = [layer[0] + layer[-1] + [row[0] for row in layer] for layer in (model.map.bias_x, model.map.bias_y)]
    assert not np.any(edges)


@pytest.mark.parametrize("size", [2, 5, 30])
def test_the_tuned_model_still_rides_out_spikes_and_follows_a_jump(model, size):
    readings, truth = lagging_walk(7, room=replace(ROOM, spike_share=0))
    spiked = (np.arange(len(readings)) + 50) % 100 < 3
    estimates = Tracker(model).track(replace(readings, x=readings.x + size * spiked))
    assert np.hypot(*(positions(estimates) - truth).T)[spiked].max() < 0.5
    jumped = Tracker(model).track(replace(readings, x=readings.x + size * (readings.t > 30)))
    assert np.median(np.abs(jumped.column("x") - size - truth[:, 0])[readings.t > 31.5][:5]) < 0.6


def test_drift_shows_when_the_noise_changes_and_clears_with_a_new_model(model, service):
    def post(recording, start):
        readings = recording.readings
        rows = zip(readings.tag, readings.t + start, readings.x, readings.y, strict=True)
        service.post([dict(zip(("tag", "t", "x", "y"), row, strict=True)) for row in rows])
        service.restart()
        return service.get("/v1/rooms/default")

    service.put("model", json.loads(model.to_json()))
    fitting = post(lagging_walk(5, tags=3), 0)
    assert (fitting["drifted"], fitting["drift"]) == (False, pytest.approx(0.1, abs=0.04))
    noisy = replace(ROOM, scatter=ROOM.scatter._replace(covariances=9 * ROOM.scatter.covariances))
    assert post(lagging_walk(6, tags=3, room=noisy), 1000)["drifted"]
    assert service.metric('uwbtrack_room_drifted{room="default"}') == 1
    assert not service.put("model", json.loads(load_model().to_json()))["drifted"]


def test_the_report_is_one_page_that_names_the_bad_point_as_text(calibrated):
    page = render_report("hall", *calibrated, advise(*calibrated))
    assert "&lt;b&gt;off&lt;/b&gt;" in page
    assert "mis-surveyed" in page
    assert set(re.findall(r'alt="(\w+)" src="data:image/png', page)) == {"Bias", "Paths", "Errors", "Noise"}
    assert "points.csv, run0.csv" in page
    assert "<td>gsf-remove</td>" in page[page.index("<details>") :]
    assert not re.search(r"https?:|<script", page)
    assert all(f"<td>{name}</td>" in page for name in ("raw", "kalman", "gsf-merge", "ammse-remove"))


def test_advice_names_a_bare_corner_and_a_clearly_better_filter(calibrated):
    recordings, calibration = calibrated
    diagonal = [run[np.abs(run.truth[:, 0] * 0.6 - run.truth[:, 1]) < 1] for run in recordings.runs]
    scores = calibration.validation.scores
    better = calibration.validation._replace(scores=scores | {"kalman": scores["kalman"]._replace(rmse=0.001)})
    advice = " ".join(
        advise(replace(recordings, stationary=[], suspects={}, runs=diagonal), replace(calibration, validation=better))
    )
    assert "is not covered" in advice
    assert "--filter kalman" in advice


@pytest.mark.parametrize(("seconds", "too_little"), [(50, True), (60, False)])
def test_three_runs_of_a_minute_are_enough_data(calibrated, seconds, too_little):
    recordings, calibration = calibrated
    runs = [run[run.t < run.t[0] + seconds] for run in recordings.runs]
    assert ("Too little data" in " ".join(advise(replace(recordings, runs=runs), calibration))) == too_little


def test_a_room_with_no_bias_or_delay_drops_those_steps_and_the_model_repeats(uwbtrack, tmp_path):
    write_recording(tmp_path / "run.csv", lagging_walk(0, room=replace(ROOM, bias=0), delay=0))
    first, _ = (uwbtrack("calibrate", "--runs", tmp_path / "run.csv", "--out", tmp_path / name) for name in "ab")
    assert re.findall(r"dropped +(Delay|Bias map)", first.out) == ["Delay", "Bias map"]
    assert "blocks of time" in first.out
    assert (tmp_path / "a").read_bytes() == (tmp_path / "b").read_bytes()


def test_a_map_from_laps_alone_learns_the_room_and_not_the_route():
    site = shared("recordings/lodz_f8")
    model = calibrate_tuned(load_recordings([], sorted(site.glob("runs/*"))), "ammse-remove", 0).model
    grid = read_log(site / "stationary.csv", truth=True)
    raw = accuracy(np.hypot(grid.readings.x - grid.truth[:, 0], grid.readings.y - grid.truth[:, 1]))
    ours = score(Tracker(model).track(grid.readings), grid.truth)
    assert ours.rmse < 0.85 * raw.rmse
    assert ours.coverage >= 0.88


@pytest.fixture(scope="module")
def creeping_room(tmp_path_factory):
    """A room that was calibrated with one tag that creeps."""
    folder = tmp_path_factory.mktemp("slow")
    for seed in range(3):
        write_recording(folder / f"run{seed}.csv", record("walker", seed, 1, speed=0.2, acceleration=0.1, seconds=120))
    return calibrate_tuned(load_recordings([], sorted(folder.iterdir())), "ammse-remove", 0).model


@pytest.mark.parametrize("kind", KINDS)
def test_slow_runs_leave_a_room_able_to_follow_every_kind_of_tag_with_a_true_radius(creeping_room, kind):
    # The runs have no bias, so what was fitted as one is their scatter, and is more than a precise source's error.
    x, y = (_centred(axis) for axis in (creeping_room.x, creeping_room.y))
    flat = creeping_room.map.model_copy(
        update=dict.fromkeys(("bias_x", "bias_y"), np.zeros_like(creeping_room.map.floor).tolist())
    )
    estimates, truth = tracked(record(kind, 7), creeping_room.model_copy(update={"x": x, "y": y, "map": flat}))
    assert over_raw(estimates, truth) < 1
    assert coverage(estimates, truth) > 0.9


def _centred(axis):
    noise = axis.measurement
    means = np.subtract(noise.means, np.average(noise.means, weights=noise.weights)).tolist()
    return axis.model_copy(update={"measurement": noise.model_copy(update={"means": means})})
