import json
import time

import pytest

from tests.support.walks import T0, walk

ROUTE = "/v1/rooms/default/readings"
LINES = "\n".join(map(json.dumps, walk(3)))
CSV = "tag,t,x,y\n" + "".join("{tag},{t},{x},{y}\n".format(**reading) for reading in walk(3))


@pytest.mark.parametrize(
    ("body", "media_type"),
    [
        (json.dumps(walk(3)), "application/json"),
        (json.dumps(walk(3)), "application/x-www-form-urlencoded"),
        (LINES, "application/x-ndjson"),
        (LINES, "application/json"),
        (CSV, "text/csv"),
        ("\ufeff" + CSV.replace("\n", "\r\n"), "text/plain"),
    ],
)
def test_every_body_format_gives_the_same_readings(service, body, media_type):
    response = service.http.post(ROUTE, content=body, headers={"Content-Type": media_type})
    assert response.json() == {"accepted": 3, "rejected": []}
    assert [(e["t"], e["raw_x"], e["raw_y"]) for e in service.track()] == [(r["t"], r["x"], r["y"]) for r in walk(3)]


def test_one_bad_reading_never_costs_the_others(service):
    good = walk(2)
    bad = [
        {**good[0], "z": float("nan")},
        7,
        {**good[0], "t": "noon"},
        {**good[0], "tag": "a\0"},
        {"x": 1, "y": 2},
    ]
    assert service.send([good[0], *bad, good[1]]).json() == {
        "accepted": 2,
        "rejected": [
            {"index": 1, "reason": "z is not a finite number"},
            {"index": 2, "reason": "a reading must be an object with tag, x and y"},
            {"index": 3, "reason": "t is neither seconds nor ISO 8601"},
            {"index": 4, "reason": "tag has a control character"},
            {"index": 5, "reason": "tag is missing"},
        ],
    }
    assert len(service.track()) == 2


@pytest.mark.parametrize(
    ("body", "media_type"),
    [
        (LINES.replace('"x"', '"x', 2).replace('"x:', '"x":', 1), "application/x-ndjson"),
        (CSV.replace(".108,", ".108,?"), "text/csv"),
    ],
)
def test_a_broken_line_costs_only_itself(service, body, media_type):
    receipt = service.http.post(ROUTE, content=body, headers={"Content-Type": media_type}).json()
    assert (receipt["accepted"], [rejection["index"] for rejection in receipt["rejected"]]) == (2, [1])


@pytest.mark.parametrize("body", [b"", b"[{", b"hello", b"\xff\xfe\xfa", b"[" * 100_000, b'{"tag": "\xff"}'])
def test_a_body_that_cannot_be_parsed_is_400_with_a_reason(service, body):
    response = service.http.post(ROUTE, content=body)
    assert response.status_code == 400
    assert response.json()["detail"]


def test_an_unknown_room_is_404_even_if_every_reading_is_bad(service):
    assert service.send(walk(1), room="nowhere").status_code == 404
    assert service.send([{}], room="nowhere").status_code == 404


def test_an_empty_batch_is_accepted(service):
    assert service.send([]).json() == {"accepted": 0, "rejected": []}


def test_time_may_be_iso_and_is_kept_to_the_microsecond(service):
    service.post({"tag": "a", "t": "2023-11-14T23:13:20.000001+01:00", "x": 1, "y": 2, "z": 0.5})
    service.post({"tag": "a", "t": T0 + 0.000002, "x": 1, "y": 2})
    assert [(e["t"], e["z"]) for e in service.track()] == [
        (1700000000.000001, 0.5),
        (1700000000.000002, None),
    ]


def test_readings_with_no_time_get_the_arrival_time_and_none_is_lost(service):
    before = time.time()
    service.post([{"tag": 7, "x": 1, "y": 2}] * 3)
    assert [before <= estimate["t"] <= time.time() for estimate in service.track("7")] == [True] * 3
