"""What must never reach a room: a clock's error as a delay, a radius that the data cannot support, a harmful model."""

from dataclasses import replace

import numpy as np
import pytest

from benchmarks.marked_rooms import Walked, score, write_readings
from tests.support import shared
from uwbtrack import Tracker, load_model
from uwbtrack.simulation.files import write_recording
from uwbtrack.simulation.room import SimulatedRoom
from uwbtrack.simulation.walks import Walkers
from uwbtrack_calibration.recordings.inputs import load_recordings
from uwbtrack_calibration.recordings.survey import suspect_points
from uwbtrack_calibration.tuned import calibrate_tuned
from uwbtrack_calibration.validation.figures import accuracy, as_readings, positions

ROOM = SimulatedRoom(width=12, depth=8, bias=0.18, seed=1)


@pytest.mark.parametrize("lag", [-2.5, -0.2, 1.5])
def test_a_negative_or_long_delay_is_taken_out_as_the_clocks_error(uwbtrack, tmp_path, lag):
    walkers = Walkers(ROOM, 1, np.random.default_rng(0))
    readings, _ = walkers.record(0, 1500)
    write_readings(tmp_path / "run.csv", Walked(readings.t, np.column_stack([readings.x, readings.y]), [], []))
    t = np.arange(-5, 170, 0.05)
    rows = zip(t - lag, *walkers.positions(np.zeros(len(t), int), t).T, strict=True)
    (tmp_path / "truth.csv").write_text("t,x,y\n" + "".join(f"{t:.3f},{x},{y}\n" for t, x, y in rows))
    files = "--runs", tmp_path / "run.csv", "--truth", tmp_path / "truth.csv", "--out", tmp_path / "m"
    assert "error of the truth's clock" in uwbtrack("calibrate", *files).out
    model = load_model(tmp_path / "m")
    assert model.delay == 0
    assert score(model, ROOM).over_uncalibrated < 0.8


def test_a_model_that_was_not_shown_to_help_is_installed_only_by_force(uwbtrack, service, tmp_path):
    write_recording(tmp_path / "run.csv", Walkers(ROOM, 1, np.random.default_rng(0)).record(0, 200))
    command = "calibrate", "--runs", tmp_path / "run.csv", "--out", tmp_path / "m", "--install", service.url
    refused = uwbtrack(*command)
    assert refused.out.startswith("Do not install this model")
    assert (refused.status, "--force" in refused.err) == (1, True)
    assert len(service.get("models")["models"]) == 1
    assert uwbtrack(*command, "--force").status == 0
    assert service.get("models")["models"][1]["verdict"].startswith("Do not install")
    assert "run.csv" in service.http.get("/v1/rooms/default/models/1/report").text


@pytest.mark.parametrize("site", ["cuhksz_trolley", "lodz_f8"])
def test_twelve_real_points_give_a_radius_that_holds_elsewhere(site):
    folder = shared(f"recordings/{site}")
    grid, tests = (
        load_recordings([folder / "stationary.csv"], []),
        load_recordings([], list(folder.glob("test-runs/*"))),
    )
    shuffled = [grid.stationary[index] for index in np.random.default_rng(0).permutation(len(grid.stationary))]
    twelve = replace(grid, stationary=shuffled[:12], suspects=suspect_points(shuffled[:12]))
    model = calibrate_tuned(twelve, "ammse-remove", 0).model
    assert model.correlated_error == load_model().correlated_error
    for others in tests.runs, shuffled[12:]:
        estimates, truth = Tracker(model).track(as_readings(others)), np.concatenate([one.truth for one in others])
        assert accuracy(np.hypot(*(positions(estimates) - truth).T), estimates.column("r95")).coverage >= 0.85
