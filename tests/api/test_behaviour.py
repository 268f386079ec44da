"""One test, or a few, for each row of the behaviour table in docs/tracking.md."""

import random
import signal
import time

import pytest

from tests.support.walks import SLOT, T0, miss, walk, without_seq


@pytest.fixture
def undisturbed(start_service, tmp_path):
    """Return the track that some readings give when nothing else happens."""

    def track(readings):
        other = start_service(db=f"sqlite:///{tmp_path}/undisturbed.db")
        other.post(readings)
        return without_seq(other.track())

    return track


def test_the_same_tag_and_time_again_changes_nothing_however_much_later(service):
    service.post(walk(50))
    service.post(walk(range(90_000, 90_050)))
    before = service.export()
    assert service.send(walk(50, shift=5)).json() == {"accepted": 50, "rejected": []}
    service.restart()
    service.post(walk(50) + walk(range(90_000, 90_050)))
    assert service.export() == before


def test_a_batch_out_of_order_is_sorted_by_time_per_tag(service, undisturbed):
    readings = walk(60) + walk(60, tag="b", t0=5.0)
    random.Random(0).shuffle(readings)
    service.post(readings)
    assert without_seq(service.track()) == undisturbed(walk(60))
    assert [estimate["status"] for estimate in service.track("b")] == ["start"] + ["ok"] * 59


def test_a_backlog_among_live_readings_is_late_and_the_live_position_stays(service, undisturbed):
    service.post(walk(30))
    for step in range(30, 40):
        before = service.latest()
        service.post(walk(range(-100 * step, -100 * step + 100)))
        assert service.latest() == before
        service.post(walk([-step, step]))
    track = service.track()
    assert [estimate["status"] for estimate in track[:1010]] == ["late"] * 1010
    assert without_seq(track[1010:]) == undisturbed(walk(40))


@pytest.mark.parametrize("restart", [False, True])
def test_after_one_timestamp_far_ahead_the_next_normal_reading_is_tracked(service, undisturbed, restart):
    service.post(walk(30))
    service.post(walk([30], t0=T0 + 3e8))
    if restart:
        service.restart()
    service.post(walk([30]))
    assert without_seq([service.latest()]) == undisturbed(walk(31))[-1:]
    assert len(service.track()) == 32


@pytest.mark.parametrize("pause", [0, SLOT])
def test_when_the_clock_jumps_back_tracking_resumes_and_history_stays(service, pause):
    service.post(walk(50))
    history = service.track()
    for reading in walk(range(50, 77), t0=T0 - 3600):
        service.post(reading)
        time.sleep(pause)
    assert (service.latest()["t"], service.latest()["status"]) == (reading["t"], "ok")
    assert miss(service.latest(), 76) < 0.3
    assert service.track()[27:] == history


@pytest.mark.parametrize(("size", "count"), [(2, 1), (2, 3), (30, 1), (30, 3)])
def test_a_spike_leaves_the_estimate_within_half_a_metre(service, size, count):
    service.post_each(walk(30) + walk(range(30, 30 + count), shift=size) + walk(range(30 + count, 50)))
    track = service.track()
    assert max(miss(estimate, step) for step, estimate in enumerate(track)) < 0.5
    assert [estimate["status"] for estimate in track[30 : 31 + count]] == ["outlier"] * count + ["ok"]


@pytest.mark.parametrize("before", [1, 40], ids=["wrong first reading", "really elsewhere"])
def test_the_track_is_at_a_new_place_within_one_and_a_half_seconds(service, before):
    service.post_each(walk(before) + walk(range(before, before + 13), shift=12))
    assert miss(service.latest(), before + 12, shift=12) < 0.3


def test_after_a_long_silence_the_track_restarts_and_nothing_coasts(service):
    service.post(walk(40))
    service.post({"tag": "a", "t": T0 + 600, "x": 5.0, "y": 4.0})
    latest = service.latest()
    assert [latest[name] for name in ("status", "x", "y", "vx", "vy")] == ["start", 5, 4, 0, 0]


@pytest.mark.parametrize(
    "fields",
    ['"x": NaN, "y": 1', '"x": Infinity, "y": 1', '"x": -1e999, "y": 1', '"y": 1', '"x": null, "y": 1'],
)
def test_a_reading_that_is_not_finite_is_rejected_and_the_tracker_is_untouched(service, undisturbed, fields):
    service.post(walk(20))
    response = service.http.post("/v1/rooms/default/readings", content=f'{{"tag": "a", "t": {T0 + 2.1}, {fields}}}')
    assert (response.status_code, response.json()["accepted"]) == (422, 0)
    assert response.json()["rejected"][0]["reason"] in ("x is not a finite number", "x is missing")
    service.post(walk(range(20, 30)))
    assert without_seq(service.track()) == undisturbed(walk(30))


@pytest.mark.parametrize("how", [signal.SIGTERM, signal.SIGKILL])
def test_after_a_restart_every_reading_is_there_once_and_tracks_go_on(start_process, sqlite_url, undisturbed, how):
    # The restart falls in a run of outliers, so the count of that run has to survive it too.
    readings = walk(40) + walk(range(40, 80), shift=9)
    service = start_process("--db", sqlite_url)
    service.post_each(readings[:45])
    service.stop(how)
    service.start()
    service.post_each(readings[42:])
    assert [estimate["seq"] for estimate in service.track()] == list(range(1, 81))
    assert without_seq(service.track()) == undisturbed(readings)
