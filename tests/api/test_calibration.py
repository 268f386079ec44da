"""The guided calibration's routes, and what becomes of a calibration that does not finish."""

import sys
import time
from pathlib import Path

import pytest

from benchmarks.marked_rooms import GRID, score, suggested_order
from tests.support import eventually
from tests.support.guided_walks import record_guided_walk
from uwbtrack import RoomModel, load_model
from uwbtrack.runtime import calibration_jobs
from uwbtrack.simulation.room import SimulatedRoom
from uwbtrack.storage import calibrations
from uwbtrack.tracking.evidence import Evidence

ROOM = SimulatedRoom(width=12, depth=8, bias=0.18, seed=1)
PATH = "/v1/rooms/default/calibration"
WALK = {"tag": "a", "marks": [{"x": x, "y": y} for x, y in GRID]}


def finished(service):
    return eventually(lambda: (state := service.get(PATH))["state"] != "running" and state, 180)


def calibrated(service):
    assert service.http.post(f"{PATH}/run").status_code == 202
    return finished(service)


def stand_in(monkeypatch, program):
    monkeypatch.setattr(calibration_jobs, "COMMAND", (sys.executable, "-c", f"import os, sys, time; {program}"))


def test_a_walk_becomes_a_model_that_is_installed_with_its_report(service):
    record_guided_walk(service, ROOM)
    assert service.http.post(f"{PATH}/install").status_code == 409
    result = calibrated(service)["result"]
    assert result["accepted"]
    assert not service.get("/v1/rooms/default")["calibrated"]
    service.restart()
    report = service.http.get(f"{PATH}/report")
    assert result["verdict"][:30] in report.text
    assert "sandbox" in report.headers["content-security-policy"]
    room = service.http.post(f"{PATH}/install").json()
    assert (room["calibrated"], room["calibration"]) == (True, None)
    assert service.get("models")["models"][1]["left_out"] == result["left_out"]
    assert service.http.get("/v1/rooms/default/models/1/report").text == report.text
    assert score(RoomModel.model_validate(service.get("model")), ROOM).over_raw < 0.5


def test_a_result_that_was_not_shown_to_help_needs_force(service, monkeypatch):
    evidence = Evidence(fitted_on="", accepted=False, verdict="Do not install this model.", left_out=None)
    model = evidence.added_to(load_model()).to_json()
    stand_in(monkeypatch, f"[open(path, 'w').write({model!r}) for path in sys.argv[-3::2]]")
    record_guided_walk(service, ROOM)
    assert not calibrated(service)["result"]["accepted"]
    assert "force=true" in service.http.post(f"{PATH}/install").json()["detail"]
    assert service.http.post(f"{PATH}/install?force=true").json()["model_version"] == 1


def test_the_suggested_route_covers_every_leg_soon_and_evenly(service):
    arrivals = [{"mark": mark, "t": 3 * number} for number, mark in enumerate(suggested_order(GRID, 100))]
    first, later = (service.put(PATH, WALK | {"arrivals": arrivals[:count]})["legs"] for count in (28, 100))
    assert [leg["passes"] > 0 for leg in first] == [True] * 17
    assert min(leg["passes"] for leg in later) >= 4


def test_presses_are_on_the_services_clock_and_can_be_repeated_and_undone(service):
    def press(**body):
        return service.http.post(f"{PATH}/arrivals", json=body or None)

    service.put(PATH, WALK)
    assert "not being heard" in press().json()["detail"]
    service.post({"tag": "a", "t": 50, "x": 1, "y": 1})
    before = time.time()
    (arrival,) = press(number=0).json()["arrivals"]
    assert before - 0.001 <= arrival["t"] <= time.time() + 0.001
    assert 50 <= arrival["tag_t"] < 60
    assert press(number=0).json()["arrivals"] == [arrival]
    service.post({"tag": "a", "t": 70, "x": 8, "y": 1})
    assert press(mark=12).status_code == 422
    assert [one["mark"] for one in press(mark=2).json()["arrivals"]] == [0, 2]
    service.restart()
    assert service.http.delete(f"{PATH}/arrivals/last").json()["arrivals"] == [arrival]
    assert service.put(PATH, state := service.get(PATH)) == state
    assert "fewer than 5" in service.http.post(f"{PATH}/run").json()["detail"]


def test_marks_that_are_too_close_are_named(service):
    marks = [*WALK["marks"], {"name": "door", "x": 1.2, "y": 1}]
    assert "marks 1 and door are under" in service.http.put(PATH, json=WALK | {"marks": marks}).json()["detail"]


def test_every_step_needs_the_admin_scope(start_service):
    service = start_service(token=["root"], read_token=["reader"])
    service.put(PATH, WALK)
    for method, step in ("GET", ""), ("GET", "/report"), ("PUT", ""), ("POST", "/arrivals"), ("POST", "/install"):
        assert service.http.request(method, PATH + step, headers={"Authorization": "Bearer reader"}).status_code == 403


def test_marks_in_another_frame_fail_with_the_remedy_and_the_remedy_works(service):
    record_guided_walk(service, ROOM, marks=[(8 - y, x) for x, y in GRID])
    failed = calibrated(service)
    assert (failed["state"], "fit the frame" in failed["problem"]) == ("failed", True)
    service.put(PATH, failed | {"fit_frame": True})
    assert calibrated(service)["result"]["accepted"]


@pytest.mark.parametrize(
    ("program", "reason"),
    [("os.kill(os.getpid(), 9)", "ended by signal 9"), ("1 / 0", "log says why")],
    ids=["killed", "crashed"],
)
def test_a_calibration_that_dies_says_why_and_leaves_the_room_and_the_walk(service, monkeypatch, program, reason):
    stand_in(monkeypatch, program)
    walk, room = record_guided_walk(service, ROOM), service.get("/v1/rooms/default")
    state = calibrated(service)
    assert reason in state["problem"]
    assert state["arrivals"] == walk["arrivals"]
    assert service.get("/v1/rooms/default") == room | {"calibration": "failed"}


@pytest.mark.parametrize("how", ["cancel", "discard", "delete the room", "stop"])
def test_a_calibration_that_is_no_longer_wanted_has_its_process_ended(service, monkeypatch, tmp_path, how):
    stand_in(monkeypatch, f"open({str(tmp_path / 'pid')!r}, 'w').write(f'{{os.getpid()}}'); time.sleep(100)")
    service.put(room := "/v1/rooms/hall")
    record_guided_walk(service, ROOM, path=room)
    service.http.post(f"{room}/calibration/run")
    pid = eventually(lambda: (tmp_path / "pid").exists() and (tmp_path / "pid").read_text())
    assert service.http.delete(f"{room}/calibration/arrivals/last").status_code == 409
    if how == "stop":
        service.restart()
        assert "service stopped" in service.get(f"{room}/calibration")["problem"]
    elif how == "cancel":
        assert service.http.delete(f"{room}/calibration/run").json()["state"] == "cancelled"
    else:
        assert service.http.delete(f"{room}/calibration" if how == "discard" else room).status_code == 204
    eventually(lambda: not Path("/proc", pid).exists())


def test_a_calibration_whose_service_was_killed_shows_as_failed(start_process, start_service, sqlite_url, monkeypatch):
    killed = start_process("--db", sqlite_url)
    record_guided_walk(killed, ROOM)
    killed.http.post(f"{PATH}/run")
    killed.kill()
    monkeypatch.setattr(calibrations, "SILENCE_SECONDS", 1)
    service = start_service()
    assert "service stopped" in finished(service)["problem"]
    assert service.get("/v1/rooms/default")["model_version"] == 0
