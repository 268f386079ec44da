"""Calibration with a tape and a phone: what it claims, what it delivers, and what it refuses."""

import re
from dataclasses import asdict

import numpy as np
import pytest

from benchmarks.marked_rooms import GRID, START, score, suggested_order, walk_marks, write_marks, write_readings
from tests.support import shared
from uwbtrack import InputError, Tracker, load_model, read_log
from uwbtrack.simulation.room import SimulatedRoom
from uwbtrack.tracking.evidence import Evidence
from uwbtrack_calibration.recordings.inputs import load_recordings
from uwbtrack_calibration.recordings.truth import TruthSource
from uwbtrack_calibration.validation.figures import accuracy, positions

ROOM = SimulatedRoom(width=12, depth=8, bias=0.18, seed=1)


@pytest.fixture
def calibrate(uwbtrack, tmp_path):
    def calibrate(*arguments):
        result = uwbtrack("calibrate", *arguments, "--out", tmp_path / "model.json")
        assert result.status == 0, result.err
        return load_model(tmp_path / "model.json"), result.out

    return calibrate


def on_tape(command):
    tape = shared("cases/tape")
    return [part for word in command.split() for part in ([word] if word[0] == "-" else sorted(tape.glob(word)))]


def tried_on(model, path):
    log = read_log(path, truth=True)
    estimates = Tracker(model).track(log.readings)
    raw = accuracy(np.hypot(log.readings.x - log.truth[:, 0], log.readings.y - log.truth[:, 1]))
    own = accuracy(np.hypot(*(positions(estimates) - log.truth).T), estimates.column("r95"))
    return own.rmse / raw.rmse, own.coverage


@pytest.mark.parametrize(
    "command",
    [
        "--runs tour.csv --waypoints stops.csv",
        "--runs tour.csv --waypoints stops_slow_clock.csv",
        "--stationary points/*.csv --survey survey.csv",
        "--stationary tour.csv --survey survey.csv",
        "--runs walk?.csv --waypoints laps?.csv --fit-clock",
    ],
)
def test_each_way_to_use_a_tape_delivers_what_it_claims(calibrate, command):
    model, said = calibrate(*on_tape(command))
    (delivered, moving), (_, parked) = (tried_on(model, *on_tape(name)) for name in ("test.csv", "parked.csv"))
    claim = Evidence.of(model).left_out
    assert said.startswith("This model is worth installing")
    assert delivered < min(0.55, claim.rmse / claim.raw_rmse + 0.15)
    assert min(moving, parked) >= 0.9
    assert model.delay == 0


def test_the_order_of_the_files_changes_nothing(calibrate):
    orders = "points/*.csv", "points/p?.csv points/p1?.csv"
    first, second = (calibrate(*on_tape(f"--stationary {files} --survey survey.csv"))[0] for files in orders)
    assert first.to_json() == second.to_json()


def test_a_moving_tag_that_is_given_as_stationary_is_refused(uwbtrack, service, tmp_path):
    result = uwbtrack("calibrate", *on_tape("--stationary tour.csv"), "--out", tmp_path / "m", "--install", service.url)
    assert re.search("moves, but it was given as stationary.*--survey", result.err)
    assert service.get("/v1/rooms/default")["model_version"] == 0


@pytest.mark.parametrize("seed", range(6))
def test_whatever_the_clock_the_order_and_the_marks_no_accepted_model_does_harm(calibrate, tmp_path, seed):
    rng = np.random.default_rng(seed)
    room = SimulatedRoom(width=12, depth=8, bias=[0, 0.06, 0.2][seed % 3], seed=seed)
    marks = [GRID[index] for index in rng.permutation(12)[: 3 + seed * 9 // 5]]
    order, pairs = suggested_order(marks, len(marks) + 2), []
    for number in range(2):
        walked = walk_marks(room, marks, order, rng, pause=rng.choice([0, 4]))
        times = walked.arrivals + rng.uniform(-3, 3) + rng.normal(0, 0.3, len(order))
        readings = write_readings(tmp_path / f"walk{number}.csv", walked)
        pairs.append((readings, write_marks(tmp_path / f"marks{number}.csv", marks, order, times)))
    runs, waypoints = zip(*pairs, strict=True)
    # The model depends on these alone, so it need not be fitted in both orders.
    in_order, reverse = (
        load_recordings([], runs[::step], truth=TruthSource(waypoints[::step], are_waypoints=True)) for step in (1, -1)
    )
    np.testing.assert_equal(asdict(in_order) | {"notes": None}, asdict(reverse) | {"notes": None})
    model, _ = calibrate("--runs", *runs, "--waypoints", *waypoints)
    delivered = score(model, room)
    assert model.delay == 0
    assert not Evidence.of(model).accepted or delivered.over_uncalibrated < 1.05
    assert Evidence.of(model).accepted or len(marks) < 12
    assert min(delivered.moving_coverage, delivered.parked_coverage) > 0.88


@pytest.fixture
def lap(tmp_path):
    """One lap of the marks, with a stop at each, and its readings as a file."""
    walked = walk_marks(ROOM, GRID, [*range(12), 0], np.random.default_rng(0), pause=5)
    return walked, write_readings(tmp_path / "lap.csv", walked)


def stops_of(recordings):
    return [tuple(part.truth[0]) for part in recordings.walked if not any(part.across)]


@pytest.mark.parametrize(
    ("spelling", "delimiter"), [("{:.0f}:{:02.0f}", ","), ("{:02.0f}:{:05.2f}", ";"), ("0:{:02.0f}:{:04.1f}", "\t")]
)
def test_a_stopwatchs_times_and_marks_that_have_names_and_repeat_are_read(lap, tmp_path, spelling, delimiter):
    walked, readings = lap
    (tmp_path / "survey.csv").write_text(
        "name,x,y\n" + "".join(f"north door {n},{x},{y}\n" for n, (x, y) in enumerate(GRID))
    )
    times = (spelling.format(*divmod(round(t - START), 60)) for t in walked.arrivals)
    rows = zip(walked.order, times, strict=True)
    laps = "mark,time\n" + "".join(f"north door {mark},{time}\n" for mark, time in rows)
    (tmp_path / "laps.csv").write_text(laps.replace(",", delimiter))
    truth = TruthSource([tmp_path / "laps.csv"], are_waypoints=True)
    recordings = load_recordings([], [readings], truth=truth, survey=tmp_path / "survey.csv")
    assert stops_of(recordings) == [GRID[mark] for mark in walked.order]
    (tmp_path / "laps.csv").write_text("mark,time\n")
    with pytest.raises(InputError, match="only a header"):
        load_recordings([], [readings], truth=truth, survey=tmp_path / "survey.csv")


def test_marks_from_another_corner_are_noticed_and_can_be_fitted(lap, tmp_path):
    walked, readings = lap
    marks = write_marks(tmp_path / "marks.csv", [(8 - y, x) for x, y in GRID], walked.order, walked.arrivals)
    with pytest.raises(InputError, match=r"another origin.*--fit-frame"):
        load_recordings([], [readings], truth=TruthSource([marks], are_waypoints=True))
    fitted = load_recordings([], [readings], truth=TruthSource([marks], are_waypoints=True, fit_frame=True))
    np.testing.assert_allclose(stops_of(fitted), [GRID[mark] for mark in walked.order], atol=0.45)


def test_a_mistyped_mark_is_left_out_with_a_note(lap, tmp_path):
    walked, readings = lap
    typed = [*GRID[:5], (GRID[5][0], GRID[5][1] + 2), *GRID[6:]]
    marks = write_marks(tmp_path / "marks.csv", typed, walked.order, walked.arrivals)
    recordings = load_recordings([], [readings], truth=TruthSource([marks], are_waypoints=True))
    assert stops_of(recordings) == [GRID[mark] for mark in walked.order if mark != 5]
    assert "left out 1 arrival" in " ".join(recordings.notes)


@pytest.mark.parametrize("trusted", [True, False])
def test_waypoints_give_a_delay_only_on_a_clock_that_is_trusted(calibrate, tmp_path, trusted):
    walked = walk_marks(ROOM, GRID, suggested_order(GRID, 25), np.random.default_rng(0))
    marks = write_marks(tmp_path / "marks.csv", GRID, walked.order, walked.arrivals - 0.5)
    readings = write_readings(tmp_path / "walk.csv", walked)
    model, _ = calibrate("--runs", readings, "--waypoints", marks, *["--trust-clock"] * trusted)
    assert model.delay == pytest.approx(0.5 * trusted, abs=0.1)


@pytest.mark.parametrize("order", [suggested_order(GRID, 60), [0, 1, 2, 3, 4, 11, 10, 9, 8, 7] * 4])
def test_a_tag_that_is_carried_at_ones_side_teaches_no_bias(calibrate, tmp_path, order):
    room = SimulatedRoom(width=12, depth=8, bias=0)
    walked = walk_marks(room, GRID, order, np.random.default_rng(0))
    heading = np.diff(np.array(GRID)[order] @ [1, 1j])[
        (walked.arrivals.searchsorted(walked.t) - 1).clip(0, len(order) - 2)
    ]
    right = -0.25j * heading / np.abs(heading)
    carried = walked._replace(measured=walked.measured + np.column_stack([right.real, right.imag]))
    marks = write_marks(tmp_path / "marks.csv", GRID, order, walked.arrivals)
    model, said = calibrate("--runs", write_readings(tmp_path / "walk.csv", carried), "--waypoints", marks)
    assert re.search(r"about 0.2\d m to the right", said)
    assert score(model, room).over_uncalibrated < 1


def test_spikes_on_a_single_lap_stay_out_of_the_map(calibrate, tmp_path):
    order = suggested_order(GRID, 24)
    walked = walk_marks(ROOM, GRID, order, np.random.default_rng(0), period=0.2)
    walked.measured[walked.t.searchsorted(walked.arrivals[1::3] - 0.7)] += [3, -3]
    marks = write_marks(tmp_path / "marks.csv", GRID, order, walked.arrivals)
    model, _ = calibrate("--runs", write_readings(tmp_path / "walk.csv", walked), "--waypoints", marks)
    assert score(model, ROOM).over_uncalibrated < 0.6
