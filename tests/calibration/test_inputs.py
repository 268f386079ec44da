"""What people really have: surveys, truth from other systems, waypoints, and data that is no good."""

import re

import numpy as np
import pytest

from tests.support import shared
from uwbtrack import InputError, Tracker, load_model
from uwbtrack.formats.options import ReadOptions
from uwbtrack.simulation.room import SimulatedRoom
from uwbtrack.simulation.walks import Walkers, stationary_grid
from uwbtrack_calibration.recordings.inputs import load_recordings
from uwbtrack_calibration.recordings.truth import TruthSource

ROOM = SimulatedRoom(width=10, depth=6, bias=0.03)
OFFSET, TURN, SHIFT = 1.7e9 + 0.37, np.radians(40), np.array([3.0, -8.0])


@pytest.fixture
def write(tmp_path):
    def write(name, header, *columns):
        rows = zip(*np.broadcast_arrays(*columns), strict=True)
        (tmp_path / name).write_text(header + "\n" + "".join(",".join(map(str, row)) + "\n" for row in rows))
        return tmp_path / name

    return write


@pytest.fixture
def walk(write):
    """A run with no truth in it, and a function that gives the truth at any times."""
    walkers = Walkers(ROOM, 1, np.random.default_rng(4))
    readings, _ = walkers.record(0, 900, start=OFFSET)
    run = write("run.csv", "tag,t,x,y", "a", readings.t, readings.x, readings.y)
    return run, lambda t: walkers.positions(np.zeros(len(t), int), t)


def in_own_frame(positions, mirrored=False):
    x, y = (positions - SHIFT).T
    return x * np.cos(TURN) + y * np.sin(TURN), (y * np.cos(TURN) - x * np.sin(TURN)) * (-1 if mirrored else 1)


@pytest.mark.parametrize("mirrored", [False, True])
def test_truth_at_its_own_rate_in_its_own_frame_unit_and_clock_is_aligned(walk, write, mirrored):
    run, truth_at = walk
    t = np.arange(7, 110, 1 / 60)
    x, y = in_own_frame(truth_at(t), mirrored)
    source = TruthSource(
        [write("mocap.csv", "time,x,y", t, 1000 * x, 1000 * y)], False, ReadOptions(unit="mm"), True, True
    )
    recordings = load_recordings([], [run], truth=source)
    told = " ".join(recordings.notes)
    assert float(re.search(r"offset (\S+) s", told)[1]) == pytest.approx(OFFSET, abs=0.03)
    assert float(re.search(r"turned by (\S+)°", told)[1]) == pytest.approx(40, abs=0.5)
    assert [float(v) for v in re.search(r"shifted by \((\S+), (\S+)\)", told).groups()] == pytest.approx(
        SHIFT, abs=0.12
    )
    assert ("mirrored" in told) == mirrored
    (aligned,) = recordings.runs
    assert np.abs(aligned.truth - truth_at(aligned.t - OFFSET)).max() < 0.08


def test_truth_that_is_not_aligned_names_the_option(uwbtrack, walk, write, tmp_path):
    run, truth_at = walk
    t = np.arange(0, 100, 0.02)

    def complaint(*columns, options=()):
        truth = write("mocap.csv", "t,x,y", *columns)
        return uwbtrack("calibrate", "--runs", run, "--truth", truth, "--out", tmp_path / "m", *options).err

    assert re.search("do not overlap.*--fit-clock", complaint(t, *truth_at(t).T))
    assert "--fit-frame" in complaint(t + OFFSET, *in_own_frame(truth_at(t)))
    assert "--truth-unit mm" in complaint(t + OFFSET, *1000 * truth_at(t).T)
    assert "at no clock offset" in complaint(t, 1.0, 1.0, options=["--fit-clock"])
    assert not (tmp_path / "m").exists()


def test_there_is_no_truth_across_a_gap_in_it(walk, write):
    run, truth_at = walk
    t = np.concatenate([np.arange(0, 40, 0.02), np.arange(60, 100, 0.02)])
    recordings = load_recordings([], [run], truth=TruthSource([write("m.csv", "t,x,y", t + OFFSET, *truth_at(t).T)]))
    assert not np.any(np.abs(recordings.runs[0].t - OFFSET - 50) < 9.9)


def test_timed_waypoints_are_enough_to_learn_an_offset(uwbtrack, write, tmp_path):
    times, corners = np.arange(5) * 20.0, np.array([[0, 0], [8, 0], [8, 5], [0, 5], [0, 0]])
    t = np.arange(0, 80, 0.108)
    seen = np.column_stack([np.interp(t, times, axis) for axis in corners.T]) + np.array([0.3, -0.2])
    run = write("run.csv", "tag,t,x,y", "a", t, *(seen + np.random.default_rng(0).normal(0, 0.05, seen.shape)).T)
    marks = write("marks.csv", "point,t,x,y", list("ABCDA"), times, *corners.T)
    result = uwbtrack("calibrate", "--runs", run, "--waypoints", marks, "--out", tmp_path / "m")
    assert "Too little data" in result.out
    first = Tracker(load_model(tmp_path / "m")).update("a", 0, 4.3, -0.2)
    assert (first.x, first.y) == pytest.approx((4, 0), abs=0.03)


@pytest.fixture
def points(write):
    readings, truth = stationary_grid(SimulatedRoom(width=6, depth=6, bias=0.1), 2, 60, np.random.default_rng(0))
    log = write("points.csv", "tag,t,x,y", readings.tag, readings.t, readings.x, readings.y)
    return log, write("survey.csv", "point,x,y", readings.tag[::60], *truth[::60].T), truth


def test_a_survey_gives_stationary_tags_their_places(points):
    log, survey, truth = points
    recordings = load_recordings([log], [], survey=survey)
    by_name = sorted(recordings.stationary, key=lambda point: point.tag)
    np.testing.assert_array_equal(np.concatenate([point.truth for point in by_name]), truth)


def test_one_tag_with_a_file_for_each_point_is_matched_by_the_files_names(write):
    files = [
        write(f"{name}.csv", "tag,t,x,y", "a", np.arange(30.0), x, 1.0) for name, x in (("door", 1.1), ("desk", 4.1))
    ]
    recordings = load_recordings(files, [], survey=write("survey.csv", "name,x,y", ["desk", "door"], [4, 1], 1))
    assert [point.truth[0, 0] for point in recordings.stationary] == [1, 4]


@pytest.mark.parametrize("surveyed", [True, False])
def test_stationary_tags_alone_give_a_model_that_still_follows_motion(uwbtrack, points, tmp_path, surveyed):
    log, survey, _ = points
    result = uwbtrack("calibrate", "--stationary", log, "--out", tmp_path / "m", *["--survey", survey] * surveyed)
    assert ("bias cannot be learned" in result.out) != surveyed
    readings, truth = Walkers(SimulatedRoom(width=6, depth=6, bias=0.1), 3, np.random.default_rng(1)).record(0, 600)
    estimates = Tracker(load_model(tmp_path / "m")).track(readings)
    errors = np.hypot(estimates.column("x") - truth[:, 0], estimates.column("y") - truth[:, 1])
    assert np.mean(errors) < np.mean(np.hypot(readings.x - truth[:, 0], readings.y - truth[:, 1]))
    assert np.mean(errors <= estimates.column("r95")) > 0.85


@pytest.mark.parametrize("method", ["tuned", "paper"])
@pytest.mark.parametrize("kind", ["--stationary", "--runs"])
@pytest.mark.parametrize("noise", [0, 0.05], ids=["constant readings", "one point"])
def test_degenerate_data_gives_a_usable_model_and_a_warning(uwbtrack, write, tmp_path, method, kind, noise):
    x, y = np.random.default_rng(0).normal(2, noise, (2, 120))
    log = write("log.csv", "tag,t,x,y,true_x,true_y", "a", np.arange(120) / 10, x, y, 2.0, 2.0)
    result = uwbtrack("calibrate", kind, log, "--method", method, "--out", tmp_path / "m")
    assert "Too little data" in result.out
    assert ("never change" in result.out) == (noise == 0)
    tracker = Tracker(load_model(tmp_path / "m"))
    assert [tracker.update("a", step / 10, step / 10, 2).x for step in range(50)][-1] == pytest.approx(4.9, abs=1.5)


def test_ten_rows_are_too_little(write):
    with pytest.raises(InputError, match="too little data: --runs has 10"):
        load_recordings([], [write("log.csv", "t,x,y,true_x,true_y", np.arange(10.0), 1, 1, 1, 1)])


def test_a_refusal_also_says_what_was_skipped(write):
    log = write("log.csv", "tag,t,x,y", np.repeat(["a", "b"], 30), np.arange(60.0), 1, 1)
    with pytest.raises(InputError, match=r"(?s)too little data.*no surveyed place: 'b'"):
        load_recordings([log], [], survey=write("survey.csv", "tag,x,y", ["a", "B"], 1, 1))


def test_mixed_up_files_are_named(site, uwbtrack, tmp_path):
    run = site / "runs/run1.csv"
    assert "--runs" in uwbtrack("calibrate", "--stationary", run, "--out", tmp_path / "m").err
    assert "twice" in uwbtrack("calibrate", "--runs", run, run, "--out", tmp_path / "m").err
    assert "overwritten" in uwbtrack("calibrate", "--runs", run, "--out", run).err
    assert "folder that exists" in uwbtrack("calibrate", "--runs", run, "--out", tmp_path / "no/m").err


@pytest.mark.parametrize("name", ["pozyx-flattened.xlsx", "dwm1001-logger.csv"])
def test_a_vendors_log_of_a_resting_tag_calibrates(uwbtrack, tmp_path, name):
    log = shared(f"recordings/vendor/{name}")
    result = uwbtrack("calibrate", "--stationary", log, "--out", tmp_path / "m", "--report", tmp_path / "r.html")
    assert result.status == 0, result.err
    assert len(uwbtrack("track", log, "--model", tmp_path / "m", "--smooth").rows) in (195, 299)
