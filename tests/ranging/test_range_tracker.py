from dataclasses import replace
from itertools import pairwise

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from benchmarks.range_peers import least_squares
from tests.support.ranges import ANCHORS, CLEAN, ROOM, along, misses, rmse, wander
from uwbtrack import Anchors, Ranges, RangeTracker
from uwbtrack.errors import InputError
from uwbtrack.ranging.ordering import end_of_moment
from uwbtrack.simulation.fleet import KINDS, drive_kind
from uwbtrack.simulation.ranging import RangeRecording, RangingRoom, wall_anchors
from uwbtrack.simulation.room import SimulatedRoom

TIDY = replace(ROOM, **CLEAN)
T = np.arange(600) * 0.1
CIRCLE = np.column_stack([7 + 3 * np.cos(T / 3), 4.5 + 3 * np.sin(T / 3)])


def track(recording, anchors=ANCHORS):
    return RangeTracker(anchors).track(recording.ranges)


def only(recording, kept):
    return RangeRecording(recording.ranges[kept], recording.truth[kept])


def coverage(estimates, recording):
    return np.mean(misses(estimates, recording) <= estimates.column("r95"))


def raw_rmse(estimates, recording):
    raw = replace(estimates, records=estimates.records.copy())
    raw.records["x"], raw.records["y"] = raw.records["raw_x"], raw.records["raw_y"]
    return rmse(raw, recording)


def least_squares_rmse(recording, anchors):
    ranges, numbers = recording.ranges, np.array([anchors.names.index(name) for name in recording.ranges.anchor])
    errors = least_squares(ranges.t, numbers, ranges.range, anchors.places, anchors.heights) - recording.truth[:, :2]
    return np.sqrt(np.mean(np.sum(errors[np.diff(ranges.t, append=np.inf) > 0] ** 2, axis=1)))


@pytest.mark.parametrize("name", ["walker", "badge", "forklift", "athlete", "drone", "wakes", "asleep"])
def test_every_kind_of_tag_is_followed_better_than_by_least_squares(name):
    kind, figures = KINDS[name], []
    for seed in range(12):
        room = RangingRoom(wall_anchors(SimulatedRoom(width=kind.hall, depth=kind.hall)), seed=seed)
        recording = along(room, *drive_kind(kind, np.random.default_rng(seed)), seed=seed)
        live, smoothed = track(recording, room.anchors), RangeTracker(room.anchors).smooth(recording.ranges)
        figures.append(
            [rmse(smoothed, recording), rmse(live, recording), raw_rmse(live, recording), coverage(live, recording)]
        )
    smoothed, live, raw, covered = np.mean(figures, axis=0)
    # The raw fix is itself made with what the track has learned. Least squares is what a user would have without it.
    assert smoothed < live < 1.1 * raw
    assert figures[-1][1] < 0.7 * least_squares_rmse(recording, room.anchors)
    assert covered > (0.75 if name == "asleep" else 0.88)


@settings(max_examples=15)
@given(st.lists(st.integers(0, 2000), max_size=12))
def test_estimates_do_not_depend_on_how_the_moments_were_batched(cuts):
    ranges, tracker = wander(seconds=15, tags=3).ranges, RangeTracker(ANCHORS)
    ends = sorted({0, len(ranges), *(end_of_moment(ranges.tag, ranges.t_us, min(cut, len(ranges))) for cut in cuts)})
    parts = [estimate for start, end in pairwise(ends) for estimate in tracker.track(ranges[start:end])]
    assert parts == list(RangeTracker(ANCHORS).track(ranges))


def test_a_moment_that_is_cut_in_two_has_one_estimate_and_leaves_the_same_track():
    ranges, tracker = wander(seconds=10).ranges, RangeTracker(ANCHORS)
    made = [estimate for index in range(len(ranges) - 30) for estimate in tracker.track(ranges[index : index + 1])]
    made += tracker.track(ranges[-30:])
    whole = list(RangeTracker(ANCHORS).track(ranges))
    assert [each.t for each in made] == [each.t for each in whole]
    assert made[-3:] == whole[-3:]


def test_ranges_may_come_one_at_a_time():
    recording = along(
        TIDY, np.arange(1800) / 30, np.column_stack([np.interp(np.arange(1800) / 30, T, axis) for axis in CIRCLE.T])
    )
    in_turn = only(
        recording,
        [
            name == ANCHORS.names[round(t * 30) % 6]
            for t, name in zip(recording.ranges.t, recording.ranges.anchor, strict=True)
        ],
    )
    estimates = track(in_turn)
    assert len(estimates) >= len(in_turn.ranges) - 2
    assert rmse(estimates, in_turn) < 0.1


@pytest.mark.parametrize("left", [["A1"], ["A1", "A2"], ["A1", "A4"]])
def test_a_spell_of_few_anchors_is_bridged_with_a_wider_r95(left):
    recording = along(TIDY, T, CIRCLE)
    t = recording.ranges.t
    recording = only(recording, (t < 20) | (t >= 30) | np.isin(recording.ranges.anchor, left))
    estimates = track(recording)
    t, r95, missed = estimates.column("t"), estimates.column("r95"), misses(estimates, recording)
    spell = (t >= 20) & (t < 30)
    assert spell.sum() > 90
    assert r95[spell][-20:].mean() > 1.3 * r95[t < 20].mean()
    assert np.mean(missed[spell] <= r95[spell]) > 0.9
    assert missed[t > 32].max() < 0.25


def test_negative_and_very_long_ranges_change_little():
    recording = along(TIDY, T, CIRCLE)
    spoiled, rng = recording.ranges.range.copy(), np.random.default_rng(1)
    rows = rng.choice(len(spoiled), len(spoiled) // 10)
    spoiled[rows] = rng.choice([-0.5, -40, 30, 300], len(rows))
    estimates = RangeTracker(ANCHORS).track(replace(recording.ranges, range=spoiled))
    assert misses(estimates, recording)[20:].max() < 0.25


@pytest.mark.parametrize("first", [1 / 3, 0.0, 30.0])
def test_a_wrong_start_is_put_right_and_its_r95_stays_within_reason(first):
    """Makerfabs' sketch averages from zero, so its first ranges are a third of the truth."""
    recording = along(TIDY, T, CIRCLE)
    ranges = replace(recording.ranges, range=recording.ranges.range * np.where(recording.ranges.t < 1, first, 1))
    estimates = RangeTracker(ANCHORS).track(ranges)
    assert misses(estimates, recording)[estimates.column("t") > 3].max() < 0.3
    assert estimates.column("r95").max() < 6 * ranges.range.max()


def test_a_tag_that_is_carried_off_unheard_is_found_again():
    recording = along(TIDY, T, np.where(T[:, None] < 30, [2.0, 2.0], [12.0, 7.0]))
    estimates = track(recording)
    assert misses(estimates, recording)[estimates.column("t") > 31.5].max() < 0.2


def test_a_hall_of_200_anchors_of_which_a_tag_hears_six():
    hall = Anchors.of({f"{i}-{j}": (12 * i, 12 * j, 5) for i in range(20) for j in range(10)}, 1.0)
    t = np.arange(1500) * 0.1
    recording = along(RangingRoom(hall, heard=6), t, np.column_stack([5 + 1.4 * t, 50 + 40 * np.sin(t / 40)]))
    estimates = track(recording, hall)
    assert len(set(recording.ranges.anchor)) > 50
    assert rmse(estimates, recording) < min(0.25, raw_rmse(estimates, recording))
    assert coverage(estimates, recording) > 0.9


def test_the_height_is_given_or_estimated_or_left_out():
    def heights(z_of_anchors, height, true):
        places = {
            name: (x, y, z) for name, (x, y, _), z in zip(ANCHORS.names, ANCHORS.places, z_of_anchors, strict=True)
        }
        room = replace(TIDY, anchors=Anchors.of(places, height))
        recording = along(room, T, np.column_stack([CIRCLE, np.full(len(T), true)]))
        estimates = track(recording, room.anchors)
        assert rmse(estimates, recording) < 0.12
        return estimates.column("z")[100:]

    assert set(heights([2.5] * 6, 1.2, 1.2)) == {1.2}
    assert np.abs(heights([0, 6] * 3, (0, 4), 3.0) - 3).mean() < 0.2
    assert np.isnan(heights([1] * 6, (0.5, 1.5), 1.0)).mean() > 0.9
    heights([2.5] * 6, None, 0.3)


def test_each_tag_learns_its_own_offset():
    recording = along(replace(TIDY, offset=0.5), T, CIRCLE)
    assert misses(track(recording), recording)[100:].mean() < 0.08


def test_a_late_moment_gets_an_estimate_and_does_not_move_the_track():
    recording, tracker = along(TIDY, T, CIRCLE), RangeTracker(ANCHORS)
    t = recording.ranges.t
    tracker.track(recording.ranges[(t < 30) & (np.abs(t - 10) > 0.01)])
    late = tracker.track(recording.ranges[np.abs(t - 10) < 0.01])
    assert ([each.status for each in late], misses(late, recording)[0] < 0.3) == (["late"], True)
    assert misses(tracker.track(recording.ranges[t >= 30]), recording).max() < 0.2


def test_mistakes_name_their_remedy():
    with pytest.raises(InputError, match="one line"):
        RangeTracker(Anchors.of({"a": (0, 0, 2), "b": (5, 0, 3), "c": (9, 0.05, 2)}))
    with pytest.raises(InputError, match="no anchor 'B9'; the anchors are 'A1'"):
        RangeTracker(ANCHORS).update("a", 0, {"B9": 1})
    with pytest.raises(InputError, match="ranges need anchors"):
        RangeTracker()
    with pytest.raises(InputError, match="not a finite number"):
        Ranges.of("a", 0, "A1", np.nan)
