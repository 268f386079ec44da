import json

import pytest

from tests.support.walks import walk
from uwbtrack import load_model

LAB = json.loads(load_model("ubisense-lab").to_json())


def test_a_new_room_says_that_it_is_uncalibrated(service):
    assert service.http.put("/v1/rooms/hall 2").status_code == 201
    assert service.http.put("/v1/rooms/hall 2").status_code == 200
    rooms = service.get("/v1/rooms")["rooms"]
    assert [(room["name"], room["calibrated"]) for room in rooms] == [("default", False), ("hall 2", False)]
    assert service.get("model")["calibrated"] is False


def test_rooms_have_their_own_tags_and_a_deleted_one_starts_empty(service):
    service.put("/v1/rooms/b")
    service.post(walk(5))
    service.post(walk(3), room="b")
    assert [len(service.export(room)) for room in ("default", "b")] == [5, 3]
    assert service.http.delete("/v1/rooms/b").status_code == 204
    assert service.send(walk(1), room="b").status_code == 404
    service.put("/v1/rooms/b")
    assert service.export("b") == []


def test_the_default_room_cannot_be_deleted(service):
    assert service.http.delete("/v1/rooms/default").status_code == 409


def test_a_new_model_applies_at_once_and_history_says_which_made_each_estimate(service):
    service.post(walk(5))
    assert service.put("model", LAB)["calibrated"] is True
    service.post(walk(range(5, 10)) + walk(1, tag="b"))
    assert [estimate["model"] for estimate in service.track()] == [0] * 5 + [1] * 5
    assert service.latest("b")["y"] - service.latest("b")["raw_y"] == pytest.approx(0.1205, abs=1e-4)
    service.put("model", LAB | {"filter": "kalman"})
    service.restart()
    assert service.get("model", version=1) == LAB
    assert service.get("model")["filter"] == "kalman"


@pytest.mark.parametrize("body", ["{", "[]", json.dumps(LAB | {"slot": float("nan")}), "[" * 10**6])
def test_a_malformed_model_is_refused_and_the_old_one_stays(service, body):
    service.put("model", LAB)
    assert service.http.put("/v1/rooms/default/model", content=body).status_code == 422
    assert service.get("model") == LAB


def test_the_model_from_the_command_line_is_one_version_over_restarts(start_service):
    service = start_service(model=load_model("ubisense-lab"))
    service.restart()
    assert service.get("/v1/rooms/default")["model_version"] == 1
