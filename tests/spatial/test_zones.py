import io
import sqlite3
import time
from contextlib import closing

import numpy as np
import pytest
import shapely
from PIL import Image

from tests.support import eventually, shared
from tests.support.ranges import post_ranges
from tests.support.services import receive
from tests.support.site import batch, route, set_up
from tests.support.walks import SLOT, T0, walk
from uwbtrack import load_model
from uwbtrack.api import feed
from uwbtrack.spatial import summary
from uwbtrack.spatial.geometry_kernel import contain, rules_of_zones
from uwbtrack.spatial.zones import Zone
from uwbtrack.storage import events as stored_events
from uwbtrack.storage import windows
from uwbtrack.tracking.records import RECORD

# The straight walk crosses x = 4 at step 23, and x = 7 at step 58.
BOX = {"polygon": [[4, 0], [7, 0], [7, 9], [4, 9]]}


def parked(x, seconds, seed=0):
    noise = np.random.default_rng(seed).normal(0, 0.1, (round(seconds / SLOT), 2)).tolist()
    return [{"tag": f"p{seed}", "t": T0 + i * SLOT, "x": x + dx, "y": 4 + dy} for i, (dx, dy) in enumerate(noise)]


def happenings(service, **params):
    return [(event["type"], event["reason"]) for event in service.get("events", **params)["events"]]


@pytest.fixture
def zoned(start_service, database_url):
    service = start_service(db=database_url)
    service.put("zones/box", BOX)
    yield service
    service.stop()


def test_a_walk_through_gives_one_entry_and_one_exit_across_restarts_and_repeats(zoned):
    zoned.post(walk(40))
    assert zoned.get("zones")["zones"][0]["inside"] == ["a"]
    zoned.restart()
    zoned.post(walk(90))
    enter, leave = zoned.get("events")["events"]
    assert (enter["type"], enter["zone"], enter["tag"], leave["type"]) == ("enter", "box", "a", "exit")
    assert (enter["t"] - T0, leave["t"] - T0) == pytest.approx((27 * SLOT, 62 * SLOT), abs=0.3)
    assert zoned.track()[enter["seq"] - 1]["t"] == enter["t"]
    first = zoned.get("events", limit=1)
    assert first["events"] + zoned.get("events", cursor=first["next"])["events"] == [enter, leave]
    assert zoned.get("events", **{"from": leave["t"]})["events"] == [leave]


@pytest.mark.parametrize("floor", [0.3, 0], ids=["generic r95", "tight r95"])
def test_a_tag_parked_on_the_edge_does_not_flap(start_service, floor):
    model = load_model()
    service = start_service(
        model=model.model_copy(update={"uncertainty": model.uncertainty.model_copy(update={"floor": floor})})
    )
    service.put("zones/box", BOX)
    for seed in range(5):
        service.post(parked(4, 300, seed))
        assert len(happenings(service, tag=f"p{seed}")) <= 2


def test_what_a_zone_contains_is_what_shapely_says():
    rng = np.random.default_rng(0)
    turns = np.linspace(0, 2 * np.pi, 40, endpoint=False)
    stars = rng.uniform(0.5, 5, (5, 40, 1)) * np.column_stack([np.cos(turns), np.sin(turns)])
    zones, points = [Zone(polygon=star.tolist()) for star in stars], np.zeros(5000, RECORD)
    points["x"], points["y"] = rng.uniform(-5, 5, 5000), rng.choice([*stars[0, :, 1], *rng.uniform(-5, 5, 40)], 5000)
    expected = [shapely.contains_xy(zone.shape, points["x"], points["y"]) for zone in zones]
    assert (expected == contain(rules_of_zones(zones), points).T).all()


def test_late_readings_fire_nothing(service):
    service.put("zones/box", BOX)
    service.post(walk(range(100, 110)))
    service.post(walk(90))
    assert happenings(service) == []


@pytest.mark.parametrize(("dwell", "count"), [(2, 2), (5, 0)])
def test_an_entry_waits_for_the_dwell_time_even_across_a_restart(service, dwell, count):
    service.put("zones/box", BOX | {"dwell": dwell})
    service.post(walk(40))
    service.restart()
    service.post(walk(range(40, 90)))
    events = service.get("events")["events"]
    assert [round((event["t"] - T0) / SLOT) for event in events] == pytest.approx([46, 62][:count], abs=2)


def test_silence_is_an_exit_which_comes_before_the_next_entry(zoned):
    zoned.put("zones/box", BOX | {"timeout": 1})
    zoned.post(walk(40))
    zoned.restart()
    eventually(lambda: len(happenings(zoned)) == 2)
    zoned.post(walk([41], t0=T0 + 100) + walk([42], t0=T0 + 200))
    assert happenings(zoned)[:5] == [("enter", "moved"), ("exit", "timeout")] * 2 + [("enter", "moved")]


@pytest.mark.parametrize("arrival", [[], [(-10, 0), (-5, 5), (-1, 5)]], ids=["always asleep", "carried in"])
@pytest.mark.parametrize("crashes", [False, True])
def test_a_sleeping_tag_is_present_between_its_reports_until_they_stop(sqlite_store, arrival, crashes):
    store = sqlite_store
    set_up(store)
    for readings in [route("pallet", *arrival)] if arrival else []:
        store.add(batch(readings))
    for reading in route("pallet", (59, 5), (659, 5), interval=60):
        store.wait(60)
        store.add(batch([reading]))
        if crashes:
            store.crash()
    assert [event.type for event in store.read(stored_events.after, 0, 99)] == ["enter"]
    store.wait(400)
    assert [(event.reason, event.t - T0) for event in store.read(stored_events.after, 1, 99)] == [
        ("timeout", 659 + 360)
    ]


def test_a_replayed_sleeping_tag_has_one_entry_and_all_of_its_time(service, uwbtrack):
    service.put("zones/bay", {"polygon": [[0, 0], [4, 0], [4, 4], [0, 4]]})
    assert uwbtrack("replay", shared("cases/sleeping_tag.csv"), "--url", service.url, "--speed", 0).status == 0
    assert happenings(service) == [("enter", "moved")]
    assert service.get("summary")["tags"][0]["zones"] == {"bay": 1740}


def test_a_tag_that_vanishes_while_it_moves_is_not_taken_to_sleep(service):
    service.put("zones/box", BOX)
    service.post(route("a", (0, 0), (5, 5.5)) + route("a", (100, 5.5), (101, 5.5)))
    assert happenings(service) == [("enter", "moved"), ("exit", "timeout"), ("enter", "moved")]
    assert service.get("report")["tags"][0]["zones"]["box"] == {"seconds": pytest.approx(2, abs=0.8), "visits": 2}


def test_a_tag_that_is_next_heard_far_away_has_not_slept(service):
    service.put("zones/box", BOX)
    service.post(route("a", (0, 5.5), (5, 5.5)) + route("a", (200, 15), (201, 15)))
    assert service.get("report")["tags"][0]["zones"]["box"]["seconds"] == pytest.approx(5, abs=0.6)


def test_a_tag_that_sends_ranges_times_out_on_its_own_clock_after_a_restart(service):
    corners = {"A": (0, 0), "B": (9, 0), "C": (9, 9), "D": (0, 9)}
    service.put("anchors", {"anchors": [{"anchor": name, "x": x, "y": y, "z": 1} for name, (x, y) in corners.items()]})
    service.put("zones/box", BOX | {"timeout": 600})
    post_ranges(service, [{"tag": "a", "t": t, "anchor": name, "range": 6.36} for t in range(9) for name in corners])
    service.restart()
    service.put("zones/box", BOX | {"timeout": 1})
    eventually(lambda: len(happenings(service)) == 2)
    assert service.get("events")["events"][1]["t"] == 9


def test_one_timestamp_far_ahead_is_no_exit(zoned):
    readings = parked(5, 3)
    zoned.post_each([*readings[:10], readings[10] | {"t": T0 + 86_400}, *readings[11:]])
    assert happenings(zoned) == [("enter", "moved")]


def test_tags_that_were_refused_do_not_time_out(service, tmp_path):
    service.put("zones/box", BOX | {"timeout": 1.5})

    def report():
        time.sleep(0.1)
        return service.send({"tag": "a", "t": time.time(), "x": 5, "y": 4}).status_code

    assert {report() for _ in range(5)} == {200}
    with closing(sqlite3.connect(tmp_path / "store.db")) as other:
        other.execute("BEGIN IMMEDIATE")
        assert {report() for _ in range(2)} == {503}
    eventually(lambda: report() == 200)
    assert {report() for _ in range(10)} == {200}
    assert happenings(service) == [("enter", "moved")]
    eventually(lambda: happenings(service) == [("enter", "moved"), ("exit", "timeout")])


def test_a_tag_that_expires_in_a_zone_leaves_it(start_service):
    service = start_service(retention=1)
    service.put("zones/box", BOX | {"timeout": 3600})
    service.post(walk(40))
    assert service.get("zones")["zones"][0]["inside"] == ["a"]
    eventually(lambda: not service.get("zones")["zones"][0]["inside"] and not service.metric("uwbtrack_tags_in_memory"))


def test_deleting_a_zone_lets_its_tags_exit(zoned):
    zoned.post(walk(40))
    assert zoned.http.delete("/v1/rooms/default/zones/box").status_code == 204
    eventually(lambda: happenings(zoned) == [("enter", "moved"), ("exit", "deleted")])


@pytest.mark.parametrize("window", [3, 1000])
def test_events_go_out_live_and_on_since_ahead_of_their_estimates(service, monkeypatch, window):
    def events_until(live, last_seq):
        events, seq = [], 0
        while seq < last_seq:
            message = receive(live)
            assert all(event["seq"] > seq for event in message.get("events", ()))
            events += message.get("events", [])
            seq = max([seq, *(estimate["seq"] for estimate in message.get("estimates", ()))])
        return events

    monkeypatch.setattr(feed, "_NOTICES_AT_ONCE", window)
    monkeypatch.setattr(windows, "LARGE_WINDOW", window)
    for name in "abcd":
        service.put(f"zones/{name}", BOX)
    with service.live() as live:
        service.post(walk(40))
        service.post(walk(range(40, 90)))
        stored = service.get("events")["events"]
        assert events_until(live, 90) == stored
    for query, expected in ("since=0", stored), ("since=40", stored[4:]), ("since=0&since_event=2", stored[2:]):
        with service.live(query) as live:
            assert events_until(live, 90) == expected


def test_events_expire_with_their_readings(start_service):
    service = start_service(retention=1)
    service.put("zones/box", BOX)
    service.post(walk(90))
    assert len(happenings(service)) == 2
    eventually(lambda: not happenings(service))


@pytest.mark.parametrize(
    ("polygon", "reason"),
    [
        ([[0, 0], [1, 1]], "at least 3"),
        ([[0, 0], [1, 1], [2, 2]], "one line"),
        ([[0, 0], [2, 2], [2, 0], [0, 2]], "self-intersection"),
        ([[0, 0], [1, 0], [1, "north"]], "polygon.2.1"),
    ],
)
def test_an_invalid_polygon_is_refused_with_the_reason(service, polygon, reason):
    response = service.http.put("/v1/rooms/default/zones/bad", json={"polygon": polygon})
    assert (response.status_code, reason in response.json()["detail"]) == (422, True)


def test_the_summary_gives_distance_and_time_in_zones_in_bounded_size(service, monkeypatch):
    monkeypatch.setattr(summary, "MAX_POINTS", 500)
    service.put("zones/box", BOX)
    service.post(walk(300) + parked(5, 3600))
    answer = service.get("summary")
    walker, still = answer["tags"]
    assert walker["distance"] == pytest.approx(299 * SLOT * np.hypot(0.8, 0.3), rel=0.03)
    assert walker["zones"]["box"] == pytest.approx(3 / 0.8, abs=0.5)
    assert still["distance"] < 1
    assert still["zones"]["box"] == pytest.approx(3600, abs=1)
    assert 200 < len(walker["track"]) + len(still["track"]) <= 500
    assert sum(seconds for _, _, seconds in answer["heatmap"]["cells"]) == pytest.approx(3632, abs=2)


def test_a_floor_plan_is_kept_and_only_real_images_are_taken(zoned):
    path, png = "/v1/rooms/default/floorplan", io.BytesIO()
    Image.new("RGB", (40, 30)).save(png, "png")
    for bad in (b"<svg onload='x'/>", png.getvalue()[:50]):
        assert zoned.http.put(f"{path}/image", content=bad).status_code == 422
    zoned.http.put(f"{path}/image", content=png.getvalue())
    points = [{"pixel": [0, 30], "position": [0, 0]}, {"pixel": [40, 30], "position": [8, 0]}]
    assert zoned.http.put(path, json={"points": points[:1] * 2}).status_code == 422
    assert zoned.put(path, {"points": points})["points"] == points
    assert zoned.http.get(f"{path}/image").content == png.getvalue()
