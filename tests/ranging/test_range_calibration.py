import json
from dataclasses import replace

import numpy as np
import pytest

from tests.support.ranges import ANCHORS, CLEAN, ROOM, along, misses, rmse, wander
from uwbtrack import Anchors, RangeTracker, load_model
from uwbtrack.ranging.model import RangeModel
from uwbtrack.ranging.rules import anchor_offsets
from uwbtrack.simulation.files import write_anchors, write_ranges
from uwbtrack.tracking.evidence import Evidence


@pytest.fixture
def calibrate(uwbtrack, tmp_path):
    def run(recording, entered=ANCHORS, *options, truth=False):
        write_ranges(tmp_path / "walk.csv", recording, with_truth=truth)
        write_anchors(tmp_path / "anchors.csv", entered)
        files = "--runs", tmp_path / "walk.csv", "--anchors", tmp_path / "anchors.csv", "--out", tmp_path / "model.json"
        done = uwbtrack("calibrate", *files, "--height", "1", *options)
        return done, done.status or load_model(tmp_path / "model.json")

    return run


def gain(model, room):
    other = wander(room, 120, seed=9)
    return rmse(RangeTracker(model=model).track(other.ranges), other) / rmse(
        RangeTracker(ANCHORS).track(other.ranges), other
    )


@pytest.mark.parametrize("seed", range(3))
def test_a_walk_with_no_truth_gives_the_offsets_and_names_no_anchor(calibrate, seed):
    room = replace(ROOM, seed=seed, anchor_offsets=0.15)
    _, model = calibrate(wander(room, 120, seed=seed))
    assert (Evidence.of(model).accepted, Evidence.of(model).misplaced) == (True, None)
    assert np.abs(anchor_offsets(RangeModel.of(model), ANCHORS) - room.offsets).mean() < 0.6 * room.offsets.mean()
    assert gain(model, room) < 0.95


@pytest.mark.parametrize(("number", "shift"), [(0, (1, 0)), (1, (0, -1)), (3, (0.7, 0.7)), (4, (-1, 0))])
def test_an_anchor_that_was_entered_a_metre_off_is_named(calibrate, number, shift):
    places = ANCHORS.places
    places[number, :2] += shift
    done, model = calibrate(wander(seconds=120, seed=number), Anchors.of(dict(zip(ANCHORS.names, places, strict=True))))
    found = Evidence.of(model).misplaced
    assert (found.anchor, Evidence.of(model).accepted) == (ANCHORS.names[number], False)
    assert np.hypot(*(ANCHORS.places[number, :2] - [found.x, found.y])) < 0.35
    assert f"Anchor {found.anchor!r} looks misplaced" in done.out


def test_a_room_with_no_bias_is_not_made_worse(calibrate):
    room = replace(ROOM, **CLEAN)
    _, model = calibrate(wander(room, 120))
    assert not Evidence.of(model).accepted
    assert gain(model, room) < 1.02


def test_a_tag_at_rest_teaches_nothing(calibrate):
    done, _ = calibrate(along(ROOM, np.arange(900) / 10, np.full((900, 2), 4.0)))
    assert (done.status, "hardly moved" in done.err) == (1, True)


def test_truth_gives_a_true_r95_and_a_report_and_evaluate_agrees(calibrate, uwbtrack, tmp_path):
    _, model = calibrate(wander(seconds=240), ANCHORS, "--report", tmp_path / "report.html", truth=True)
    write_ranges(tmp_path / "other.csv", other := wander(seconds=120, seed=9))
    estimates = RangeTracker(model=model).track(other.ranges)
    assert 0.88 < np.mean(misses(estimates, other) <= estimates.column("r95")) < 0.998
    assert gain(model, ROOM) < 0.8
    assert Evidence.of(model).verdict[:30] in (tmp_path / "report.html").read_text()
    scores = uwbtrack("evaluate", tmp_path / "other.csv", "--model", tmp_path / "model.json", "--json")
    assert f"{rmse(estimates, other):.3f}"[:4] in json.dumps(json.loads(scores.out))
