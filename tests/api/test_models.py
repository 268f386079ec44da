"""A room's model versions, and the reference tags that watch over the one in use."""

import json
import time

import numpy as np
import pytest

from tests.support.guided_walks import as_posted
from tests.support.walks import walk
from uwbtrack import Readings, RoomModel, Tracker, load_model
from uwbtrack.simulation.room import SimulatedRoom
from uwbtrack.spatial.reference_kernel import REFERENCE_STATE, watch

ROOM = "/v1/rooms/default"
MODEL = json.loads(load_model().to_json()) | {"calibrated": True, "uncertainty": {"scale": 1.3, "floor": 0.12}}
HALL, POINT = SimulatedRoom(bias=0.03), np.array([4.0, 3.0])


def test_any_version_is_one_step_away_and_keeps_its_number(start_service, database_url):
    service, before = start_service(db=database_url), time.time()
    for delay in 0.1, 0.2:
        service.put("model", MODEL | {"delay": delay})
    for number, version in enumerate([1, 0, 2]):
        assert service.http.post(f"{ROOM}/models/{version}/install").json()["model_version"] == version
        service.post(walk([number]))
        assert service.latest()["model"] == version
    models = service.get("models")["models"]
    assert [(one["version"], one["current"]) for one in models] == [(0, False), (1, False), (2, True)]
    assert before < models[1]["installed"] < models[2]["installed"] <= time.time()
    assert service.http.post(f"{ROOM}/models/3/install").status_code == 404
    assert service.http.get(f"{ROOM}/models/1/report").status_code == 404


def test_a_models_own_key_called_evidence_is_kept_and_not_believed(service):
    service.put("model", MODEL | {"evidence": "see the binder"})
    assert service.get("model")["evidence"] == "see the binder"
    assert service.get("models")["models"][1]["left_out"] is None


def test_a_tags_details_can_be_set_before_it_is_heard(service):
    assert service.get("tags/a%2Fb") == {"name": None, "group": None, "reference": None}
    details = {"name": "Pillar", "group": "fixed", "reference": [4, 3]}
    assert service.put("tags/a%2Fb", details) == service.get("tags/a%2Fb") == details
    assert service.get(ROOM)["references"][0]["error"] is None
    assert service.http.put(f"{ROOM}/tags/a", json={"reference": [4]}).status_code == 422
    assert service.http.get(f"{ROOM}/tags/a/track/").is_redirect
    service.put("tags/a%2Fb", {})
    assert service.get(ROOM)["references"] == []


def parked(start, seconds, rate=9.26, shift=(0, 0)):
    t = start + np.arange(0, seconds, 1 / rate)
    return t, HALL.measure(np.tile(POINT, (len(t), 1)), np.random.default_rng(start)) + shift


@pytest.mark.parametrize("rate", [9.26, 1])
def test_a_bias_that_moves_raises_drifted_within_a_minute_until_the_model_is_replaced(
    start_service, database_url, rate
):
    service = start_service(db=database_url)
    service.put("model", MODEL)
    service.put("tags/a", {"reference": POINT.tolist()})
    service.post(as_posted(*parked(0, 120, rate)))
    room = service.get(ROOM)
    assert (room["drifted"], room["references"][0]["coverage"] > 0.9) == (False, True)
    service.restart()
    service.post(as_posted(*parked(120, 60, rate, shift=(0.18, -0.24))))
    room = service.get(ROOM)
    assert room["drifted"]
    assert room["references"][0]["error"] == pytest.approx(0.3, abs=0.1)
    assert service.metric('uwbtrack_room_drifted{room="default"}') == 1
    assert service.metric('uwbtrack_reference_error_meters{room="default",tag="a"}') == pytest.approx(0.3, abs=0.1)
    assert not service.put("model", MODEL | {"delay": 0.1})["drifted"]


def ever_drifted(t, measured, model):
    records = Tracker(model).track(Readings.of("a", t, *measured.T)).records
    state = np.zeros(1, REFERENCE_STATE)
    for part in np.array_split(records, int(t[-1]) // 2):
        watch(state, POINT[None], np.zeros(len(part), np.int64), part)
        if state["moved"][0] or state["uncovered"][0]:
            return True
    return False


@pytest.mark.parametrize("rate", [9.26, 1, 0.1])
def test_a_day_with_no_change_and_people_who_pass_by_raises_nothing(rate):
    t, measured = parked(0, 86_400, rate)
    measured[(t % 600 > 300) & (t % 600 < 304)] += [0.8, 0.3]
    assert not ever_drifted(t, measured, RoomModel.model_validate(MODEL))


def test_a_move_shows_even_where_the_radius_still_holds_the_point():
    t, measured = parked(0, 180)
    wide = RoomModel.model_validate(MODEL | {"uncertainty": {"floor": 0.45}})
    assert ever_drifted(t, measured + np.outer(t > 120, [0.3, 0]), wide)
