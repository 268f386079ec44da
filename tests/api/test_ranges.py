import json
import random
import time
from concurrent.futures import ThreadPoolExecutor

import httpx
import numpy as np
import pytest

from tests.support import eventually
from tests.support.ranges import ANCHORS, ROOM, as_records, post_ranges, send_ranges, set_anchors, stored_ranges, wander
from tests.support.services import receive
from tests.support.walks import T0, walk, without_seq
from uwbtrack import Anchors, RangeTracker, load_model
from uwbtrack.formats.output import encode_json
from uwbtrack.ranging.model import RangeModel
from uwbtrack.simulation.files import write_anchors, write_ranges

AT_3_4 = dict(zip(ANCHORS.names, np.linalg.norm(ANCHORS.places - [3, 4, 1], axis=1).round(3).tolist(), strict=True))
LEARNING = "/v1/rooms/default/range-calibration"


@pytest.fixture
def room(service):
    set_anchors(service)
    return service


def offline(*batches, anchors=ANCHORS):
    tracker = RangeTracker(anchors)
    return without_seq(json.loads(encode_json([estimate for batch in batches for estimate in tracker.track(batch)])))


def by_slot(ranges, slots=3):
    return [
        ranges[np.searchsorted(np.unique(ranges.t_us), ranges.t_us) // slots == n]
        for n in range(-(-len(np.unique(ranges.t_us)) // slots))
    ]


def test_ranges_become_ordinary_estimates_beside_positions(start_service, database_url):
    service, ranges = start_service(db=database_url), wander(seconds=10, tags=2, start=T0).ranges
    set_anchors(service)
    service.put("zones/all", {"polygon": [[0, 0], [14, 0], [14, 9], [0, 9]]})
    with service.live() as live:
        assert post_ranges(service, ranges).json()["accepted"] == len(ranges)
        heard = eventually(lambda: receive(live).get("estimates"))
        assert without_seq(heard) == offline(ranges)[: len(heard)]
    service.post(walk(20))
    assert without_seq(service.export(tags="tag-1,tag-2")) == offline(ranges)
    assert sorted(service.get("zones")["zones"][0]["inside"]) == ["a", "tag-1", "tag-2"]
    assert without_seq(stored_ranges(service)) == as_records(ranges)
    wanted = (ranges.tag == "tag-2") & (ranges.t > T0 + 2) & (ranges.t < T0 + 4)
    assert without_seq(stored_ranges(service, tags="tag-2", **{"from": T0 + 2, "to": T0 + 4})) == as_records(
        ranges[wanted]
    )


@pytest.mark.parametrize(
    "body",
    [
        json.dumps({"tag": "a", "t": T0, "ranges": AT_3_4}),
        "\n".join(json.dumps({"tag": "a", "t": T0, "anchor": name, "range": size}) for name, size in AT_3_4.items()),
        json.dumps({"tag": "a", "unit": "mm", "ranges": {name: round(1000 * size) for name, size in AT_3_4.items()}}),
        "tag,t,anchor,range\n" + "".join(f"a,{T0},{name},{size}\n" for name, size in AT_3_4.items()),
        f"tag,t,{','.join(AT_3_4)}\na,{T0},{','.join(map(str, AT_3_4.values()))}\n",
    ],
)
def test_each_kind_of_body_gives_the_place(room, body):
    assert room.http.post("/v1/rooms/default/ranges", content=body).json() == {"accepted": 6, "rejected": []}
    assert {each["anchor"]: each["range"] for each in stored_ranges(room)} == AT_3_4
    assert (room.latest()["x"], room.latest()["y"]) == pytest.approx((3, 4), abs=0.05)


def test_a_bad_range_is_rejected_with_its_reason_and_costs_no_other(room):
    good = {"tag": "a", "t": T0, "anchor": "A1", "range": -0.3}
    records = [good, good | {"anchor": "Z9"}, good | {"range": "far"}, {"tag": "a", "x": 1, "y": 2}]
    receipt = send_ranges(room, [*records, {"tag": "b", "ranges": {"A2": 300, "Y": 1}}]).json()
    assert (receipt["accepted"], [each["index"] for each in receipt["rejected"]]) == (2, [1, 2, 3, 4])
    assert ["'Z9'" in receipt["rejected"][0]["reason"], "'Y'" in receipt["rejected"][3]["reason"]] == [True, True]
    assert send_ranges(room, records[1]).status_code == 422
    assert send_ranges(room, good, "nowhere").status_code == 404


def test_sending_again_changes_nothing_even_after_a_restart_and_so_does_the_export(room):
    ranges = wander(seconds=10, tags=2).ranges
    post_ranges(room, ranges)
    before = room.export(), stored_ranges(room)
    room.restart()
    assert post_ranges(room, ranges[::2]).headers["uwbtrack-repeats"] == str(len(ranges[::2]))
    for kind in "csv", "ndjson":
        exported = room.http.get("/v1/rooms/default/ranges", params={"format": kind}).content
        assert room.http.post("/v1/rooms/default/ranges", content=exported).json()["accepted"] == len(ranges)
    assert (room.export(), stored_ranges(room)) == before


def test_anchors_show_their_health_and_can_be_sent_back(room):
    ranges = wander(seconds=40).ranges
    ranges.range[(ranges.anchor == "A2") & (ranges.t % 4 > 2)] += 1.0
    post_ranges(room, ranges[ranges.anchor != "A6"])
    shown = eventually(lambda: (found := room.get("anchors"))["anchors"][0]["last_heard"] and found)
    first, second, *_, last = shown["anchors"]
    assert first["last_heard"] == pytest.approx(time.time(), abs=30)
    assert first["offset"] == pytest.approx(ROOM.offsets[0], abs=0.2)
    assert first["blocked"] < 0.2 < second["blocked"]
    assert (last["last_heard"], last["offset"]) == (None, None)
    assert room.put("anchors", shown) == shown
    assert "one line" in room.put("anchors", shown | {"anchors": shown["anchors"][:3]})["problem"]
    assert room.http.put("/v1/rooms/default/anchors", json={"anchors": [first, first]}).status_code == 422


def test_killed_under_load_the_store_equals_an_undisturbed_run(start_process, start_service, sqlite_url, tmp_path):
    service, calm, rng = (
        start_process("--db", sqlite_url),
        start_service(db=f"sqlite:///{tmp_path}/calm.db"),
        random.Random(0),
    )
    moved = Anchors.of(dict(zip(ANCHORS.names, ANCHORS.places + 0.1, strict=True)), 1.0)
    steps = [ANCHORS, *by_slot(wander(seconds=120, tags=20).ranges)]
    steps.insert(60, moved)

    def take(target, step):
        (set_anchors if isinstance(step, Anchors) else post_ranges)(target, step)

    def post(waiting):
        try:
            while waiting:
                take(service, waiting[0])
                waiting.pop(0)
        except httpx.TransportError:
            return

    waiting = list(steps)
    with ThreadPoolExecutor(1) as pool:
        for _ in range(5):
            posting = pool.submit(post, waiting)
            time.sleep(rng.uniform(0.1, 0.4))
            service.kill()
            posting.result()
            service.start()
    post(waiting)
    for step in steps:
        take(calm, step)
    assert len(calm.export()) > 15_000
    assert (service.export(), stored_ranges(service)) == (calm.export(), stored_ranges(calm))


def test_retention_deletes_ranges_and_their_tags(start_service):
    service = start_service(retention=1)
    set_anchors(service)
    post_ranges(service, [{"tag": "a", "ranges": AT_3_4}, {"tag": "never placed", "anchor": "A1", "range": 3}])
    assert len(stored_ranges(service)) == 7
    eventually(lambda: not stored_ranges(service) and not service.get("/v1/rooms/default")["tags"])
    post_ranges(service, {"tag": "a", "ranges": AT_3_4})
    assert stored_ranges(service)[0]["seq"] == 8


def test_calibrating_one_kind_of_tag_keeps_the_other_kinds_model(service):
    positions, ranges = load_model("ubisense-lab"), RangeModel(layout=ANCHORS, offset=0.3)
    service.put("model", json.loads(positions.to_json()))
    for model in ranges.added_to(load_model()), positions:
        service.put("model", json.loads(model.to_json()))
        own = service.get("model")
        assert (own["x"], own["range_model"]["offset"]) == (json.loads(positions.to_json())["x"], 0.3)
    assert [each["anchor"] for each in service.get("anchors")["anchors"]] == ANCHORS.names


def learn(service):
    assert service.http.post(f"{LEARNING}/run").status_code == 202
    return eventually(lambda: (state := service.get(LEARNING))["state"] != "running" and state, 180)


def test_a_walk_is_learned_from_and_used_again_once_an_anchor_is_corrected(service):
    places = ANCHORS.places
    places[2, 1] += 1
    set_anchors(service, Anchors.of(dict(zip(ANCHORS.names, places, strict=True)), 1.0))
    post_ranges(service, wander(seconds=5, start=-100).ranges)
    begun = service.put(LEARNING)
    assert "No ranges have been stored" in learn(service)["problem"]
    post_ranges(service, ranges := wander(seconds=120).ranges)
    state = learn(service)
    assert (state["ranges"], state["result"]["misplaced"]["anchor"]) == (len(ranges), "A3")
    assert service.put(LEARNING, state)["result"] == state["result"]
    set_anchors(service)
    assert "anchors have changed" in service.http.post(f"{LEARNING}/install?force=true").json()["detail"]
    assert (learn(service)["result"]["misplaced"], service.get(LEARNING)["after_seq"]) == (None, begun["after_seq"])
    installed = service.http.post(f"{LEARNING}/install").json()
    assert (installed["calibrated"], installed["range_calibration"]) == (True, None)
    assert service.get("model")["range_model"]["offset"] == pytest.approx(ROOM.offsets.mean(), abs=0.15)
    assert not service.http.post("/v1/rooms/default/models/0/install").json()["calibrated"]
    assert post_ranges(service, {"tag": "a", "ranges": AT_3_4}).json()["accepted"] == 6


def test_a_reference_tag_may_send_ranges(room):
    room.put("tags/a", {"reference": [3, 4.5]})
    post_ranges(room, [{"tag": "a", "t": T0 + step, "ranges": AT_3_4} for step in range(30)])
    assert room.get("/v1/rooms/default")["references"][0]["error"] == pytest.approx(0.5, abs=0.05)


def test_a_walk_between_marks_is_refused_for_a_tag_that_sends_ranges(room):
    post_ranges(room, {"tag": "a", "ranges": AT_3_4})
    room.put("calibration", {"tag": "a", "marks": [{"x": x, "y": y} for x in (1, 5) for y in (1, 5)]})
    assert "sends ranges" in room.http.post("/v1/rooms/default/calibration/arrivals").json()["detail"]


def test_replay_stores_what_track_prints(service, uwbtrack, tmp_path):
    write_ranges(log := tmp_path / "log.csv", recording := wander(seconds=30, tags=3))
    write_anchors(anchors := tmp_path / "anchors.csv", ANCHORS)
    replay, given = ("replay", log, "--url", service.url, "--speed", 0), ("--anchors", anchors, "--height", 1)
    assert "Pass --anchors" in uwbtrack(*replay).err
    assert f"Stored {len(recording.ranges):,} ranges of 3 tags" in uwbtrack(*replay, *given).err
    assert f"It had {len(recording.ranges):,} ranges already" in uwbtrack(*replay).err
    printed = {(row["tag"], float(row["t"])): float(row["x"]) for row in uwbtrack("track", log, *given).rows}
    assert {(each["tag"], each["t"]): each["x"] for each in service.export()} == printed


def test_simulate_streams_ranges_but_not_into_a_room_with_other_anchors(service, uwbtrack):
    command = "simulate", "--ranges", "--url", service.url, "--duration", 1, "--tags", 2
    assert uwbtrack(*command).status == 0
    assert len(service.get("tags")["tags"]) == 2
    set_anchors(service, Anchors.of({"real": (0, 0)}))
    assert "may be a real one" in uwbtrack(*command).err
