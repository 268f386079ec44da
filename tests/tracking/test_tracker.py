from itertools import pairwise

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from tests.support.walks import SLOT, T0, truth_at, walk
from uwbtrack import InputError, Readings, Tracker, load_model
from uwbtrack.estimation.names import FILTER_NAMES
from uwbtrack.simulation.room import SimulatedRoom
from uwbtrack.simulation.walks import Walkers

each_model = pytest.mark.parametrize("model", ["generic", "ubisense-lab"])
each_filter = pytest.mark.parametrize("name", FILTER_NAMES)


def batch(readings):
    return Readings.of(*([reading[field] for reading in readings] for field in ("tag", "t", "x", "y")))


def misses(estimates, shift=0.0):
    x, y = truth_at(np.rint((estimates.column("t") - T0) / SLOT))
    return np.hypot(estimates.column("x") - x - shift, estimates.column("y") - y)


@given(st.integers(0, 2**32), st.lists(st.integers(0, 400), max_size=12), st.sampled_from(FILTER_NAMES))
def test_how_readings_are_cut_into_batches_changes_nothing(seed, cuts, name):
    rng = np.random.default_rng(seed)
    readings = Walkers(SimulatedRoom(spike_share=0.1), 4, rng).record(0, 120).readings
    readings.t_us[200:] += 60_000_000
    readings.x[300:] += 7
    readings.x[100:140] = readings.y[100:140] = 4
    readings.x[240:260] = readings.y[240:260] = 0
    tracker = Tracker(filter=name)
    edges = [0, *sorted(cuts), len(readings)]
    pieces = [e for a, b in pairwise(edges) for e in tracker.track(readings[a:b])]
    assert pieces == list(Tracker(filter=name).track(readings))


def test_tags_do_not_disturb_each_other():
    readings = Walkers(SimulatedRoom(), 5, np.random.default_rng(0)).record(0, 200).readings
    own = readings.tag == "tag-3"
    assert Tracker().track(readings)[own].values("x") == Tracker().track(readings[own]).values("x")


@each_model
@each_filter
@pytest.mark.parametrize("count", [1, 3])
@pytest.mark.parametrize("size", [2, 2.5, 3, 5, 30])
def test_spikes_leave_the_estimate_near_the_truth(model, name, count, size):
    readings = walk(40) + walk(range(40, 40 + count), shift=size) + walk(range(40 + count, 70))
    assert misses(Tracker(load_model(model), filter=name).track(batch(readings))).max() < 0.5


@pytest.mark.parametrize("every", [2, 4])
@pytest.mark.parametrize("size", [2, 3, 5, 30])
def test_the_rules_for_spikes_and_jumps_hold_down_to_two_readings_a_second(every, size):
    steps = range(0, 70 * every, every)
    spiked = walk(steps[:40]) + walk(steps[40:43], shift=size) + walk(steps[43:])
    assert misses(Tracker().track(batch(spiked))).max() < 0.5
    jumped = Tracker().track(batch(walk(steps[:40]) + walk(steps[40:], shift=size)))
    assert misses(jumped[40 + int(1.5 / (every * SLOT)) :], size).max() < 0.4


@each_model
@each_filter
@pytest.mark.parametrize("before", [1, 2, 40])
@pytest.mark.parametrize("distance", [1, 1.5, 2, 3, 5, 30])
def test_a_tag_that_is_elsewhere_is_found_within_one_and_a_half_seconds(model, name, before, distance):
    readings = walk(before) + walk(range(before, before + 40), shift=distance)
    estimates = Tracker(load_model(model), filter=name).track(batch(readings))
    assert misses(estimates[before + 13 :], distance).max() < 0.4


def circling(speed, acceleration, count):
    """Return how far each estimate is from a vehicle that goes round a circle."""
    t, radius = np.arange(count) * SLOT, speed**2 / acceleration
    truth = radius * np.array([np.cos(speed * t / radius), np.sin(speed * t / radius)])
    estimates = Tracker().track(Readings.of("a", t, *np.random.default_rng(0).normal(truth, 0.1)))
    return np.hypot(estimates.column("x") - truth[0], estimates.column("y") - truth[1])


@pytest.mark.parametrize("speed", [4, 8, 15, 30])
def test_a_vehicle_that_appears_at_speed_is_picked_up_within_a_second(speed):
    assert circling(speed, 1, 100)[9:].max() < 0.5


@pytest.mark.parametrize("speed", [4, 8])
def test_a_hard_turn_is_followed_as_closely_as_by_the_readings(speed):
    assert np.percentile(circling(speed, 4, 3000), 95) < 0.25


@each_model
@given(st.lists(st.tuples(st.floats(2, 30), st.floats(0, 6.3)), min_size=3, max_size=3))
def test_three_unlike_spikes_are_not_taken_for_a_vehicle(model, spikes):
    readings = walk(70)
    for reading, (size, angle) in zip(readings[40:], spikes, strict=False):
        reading["x"] += size * np.cos(angle)
        reading["y"] += size * np.sin(angle)
    assert misses(Tracker(load_model(model)).track(batch(readings))).max() < 0.5


def test_scattered_outliers_do_not_move_the_track_and_widen_its_radius():
    scattered = [walk([40 + i], shift=(-1) ** i * (8 + 3 * i))[0] for i in range(12)]
    estimates = Tracker().track(batch(walk(40) + scattered))[40:]
    assert set(estimates.values("status")) == {"outlier"}
    assert (np.diff(estimates.column("r95")) > 0).all()
    assert misses(estimates).max() < 0.5


def test_the_radius_grows_with_the_interval():
    model = load_model().model_copy(update={"uncertainty": load_model("ubisense-lab").uncertainty})
    usual, after_gap = (Tracker(model).track(batch(walk(40) + walk([n]))).column("r95")[-1] for n in (40, 55))
    assert after_gap > 1.1 * usual


def test_a_spike_at_the_start_is_not_multiplied_by_the_prediction_ahead():
    readings, model = batch(walk(1) + walk([1], shift=5)), load_model().model_copy(update={"delay": 0.4})
    for estimates in Tracker(model).track(readings), Tracker(model).smooth(readings):
        assert misses(estimates).max() < 5.2


def test_plain_has_no_guards():
    readings = walk(30) + walk([30], shift=30) + walk([5000])
    assert Tracker(plain=True).track(batch(readings)).values("status") == ["start"] + ["ok"] * 31


class LiveSource:
    """Feeds a tracker with arrival times, which lets a test live through seconds at once."""

    def __init__(self):
        self.tracker, self.now = Tracker(), T0
        for reading in walk(50):
            self.send([reading], after=SLOT)

    def send(self, readings, after):
        self.now += after
        return self.tracker.track(batch(readings), arrival=self.now).values("status")


@pytest.mark.parametrize(("size", "pause"), [(1, 0.002), (10, 0.05), (200, 0.5), (200, 2.5)])
def test_a_backlog_of_any_length_never_takes_over_a_live_track(size, pause):
    source, backlog = LiveSource(), walk(range(-3000, -1000))
    statuses = {s for first in range(0, 2000, size) for s in source.send(backlog[first : first + size], pause)}
    assert statuses == {"late"}


@pytest.mark.parametrize("size", [1, 5, 9])
@pytest.mark.parametrize("jump", [4, 3600, 1.7e9])
def test_a_live_clock_that_is_set_back_is_followed_within_three_seconds(size, jump):
    source, readings = LiveSource(), walk(range(50, 77), t0=T0 - jump)
    statuses = [source.send(readings[first : first + size], size * SLOT) for first in range(0, 27, size)]
    assert statuses[0][0] == "late"
    assert statuses[-1][-1] == "ok"


def test_the_backlog_of_an_outage_is_late_even_after_a_single_live_reading():
    source = LiveSource()
    assert source.send(walk([600]), after=551 * SLOT) == ["start"]
    assert set(source.send(walk(range(50, 600)), after=0.01)) == {"late"}
    assert source.send(walk([601]), after=SLOT) == ["ok"]


def test_a_first_reading_far_ahead_does_not_block_the_tag():
    tracker = Tracker()
    tracker.update("a", T0 + 1e8, 2, 3)
    assert tracker.track(batch(walk(3))).values("status") == ["start", "ok", "ok"]


def test_update_gives_one_estimate_and_none_for_a_repeat():
    tracker = Tracker(load_model("ubisense-lab"))
    estimate = tracker.update("a", t=1.5, x=3.0, y=2.0, z=0.4)
    assert (estimate.seq, estimate.t, estimate.raw_x, estimate.z, estimate.status) == (
        1,
        1.5,
        3.0,
        0.4,
        "start",
    )
    assert tracker.update("a", t=1.5, x=9.0, y=9.0) is None


@pytest.mark.parametrize(
    ("reading", "cause"),
    [
        (("a", 0, np.nan, 0), "x is not a finite number"),
        (("a", 0, 0, 1e300), "y is beyond"),
        (("a", 1.7e12, 0, 0), "milliseconds"),
        (("", 0, 0, 0), "tag is empty"),
        ((7, 0, 0, 0), "tag must be text"),
        (("a", "noon", 0, 0), "must be numbers"),
    ],
)
def test_a_bad_reading_raises_with_its_cause(reading, cause):
    with pytest.raises(InputError, match=cause):
        Tracker().update(*reading)


@pytest.mark.parametrize("size", [0.5, 0.7, 0.9])
def test_a_small_spike_is_gone_by_the_next_reading(size):
    estimates = Tracker().track(batch(walk(40) + walk([40], shift=size) + walk(range(41, 60))))
    assert misses(estimates[41:]).max() < 0.2
