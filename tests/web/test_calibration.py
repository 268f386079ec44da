"""Calibration in the console, on a phone."""

import json

import numpy as np
import pytest
from playwright.sync_api import expect

from benchmarks.marked_rooms import score, suggested_order, walk_marks
from tests.support import eventually
from tests.support.guided_walks import as_posted
from uwbtrack import RoomModel, load_model
from uwbtrack.simulation.room import SimulatedRoom

pytestmark = pytest.mark.xdist_group("browser")

ROOM = SimulatedRoom(width=12, depth=8, bias=0.18, seed=2)


@pytest.fixture
def page(service, visit):
    service.post({"tag": "a", "t": 0, "x": 1, "y": 1})
    page = visit(service)
    page.set_viewport_size({"width": 375, "height": 667})
    expect(page.locator("#connection")).to_have_text("Live")
    return page


def click(page, name):
    page.get_by_role("button", name=name, exact=True).click()


def fits(frame):
    return frame.evaluate("document.documentElement.scrollWidth <= innerWidth")


def test_ten_minutes_of_walking_take_a_room_from_uncalibrated_to_half_its_error(service, page):
    expect(page.locator("#calibration")).to_have_text("Uncalibrated")
    click(page, "Calibrate")
    expect(page.get_by_label("The tag to carry")).to_have_value("a")
    page.get_by_label("Width").fill("12")
    page.get_by_label("Depth").fill("8")
    click(page, "Suggest marks")
    click(page, "Start the walk")
    expect(page.locator("#arrive")).to_be_in_viewport(ratio=1)
    marks, rng = [(mark["x"], mark["y"]) for mark in service.get("calibration")["marks"]], np.random.default_rng(0)
    walked = walk_marks(ROOM, marks, suggested_order(marks, 200), rng)
    presses = (walked.arrivals + rng.normal(0, 0.3, 200))[walked.arrivals - walked.arrivals[0] < 600]
    # The service places a press by the tag's newest reading, so the walk can be played faster than it was.
    legs = np.split(np.arange(len(walked.t)), walked.t.searchsorted(presses).clip(1))
    for number, (mark, rows) in enumerate(zip(walked.order, legs[:-1], strict=False)):
        expect(page.locator("#arrive")).to_have_text(f"I am at mark {mark + 1}")
        service.post(as_posted(walked.t[rows], walked.measured[rows]))
        with page.expect_response("**/arrivals"):
            page.locator("#arrive").dispatch_event("click")
        if number == 20:
            click(page, "Undo")
            expect(page.locator("#arrive")).to_have_text(f"I am at mark {mark + 1}")
            page.reload()
            click(page, f"I am at mark {mark + 1}")
    expect(page.locator("#walk-state")).to_contain_text("17 of 17 legs covered")
    click(page, "Finish")
    expect(page.locator("#verdict")).to_contain_text("worth installing", timeout=180_000)
    click(page, "Report")
    expect(page.frame_locator("#report").locator("body")).to_contain_text("worth installing")
    assert fits(page)
    assert fits(page.frames[1])
    click(page, "Close")
    click(page, "Install")
    expect(page.locator("#calibration")).to_have_text("Calibrated")
    expect(page.locator("#models li").first).to_contain_text("Left-out error")
    before = page.locator("#canvas").screenshot()
    page.get_by_label("Bias").check()
    assert eventually(lambda: page.locator("#canvas").screenshot() != before)
    delivered = score(RoomModel.model_validate(service.get("model")), ROOM)
    assert delivered.over_raw <= 0.5
    assert min(delivered.moving_coverage, delivered.parked_coverage) >= 0.9


def test_marks_can_be_typed_in_several_ways_or_tapped_and_a_bad_one_is_named(service, page):
    click(page, "Calibrate")
    typed = page.get_by_label("Marks: tap")
    typed.fill("front door, 1, 1\n4,5; 1\n8 -1.5\nnowhere")
    click(page, "Start the walk")
    expect(page.get_by_text("“nowhere” is not a mark")).to_be_visible()
    typed.fill("front door, 1, 1\n4,5; 1\n8 -1.5")
    click(page, "Fit")
    page.locator("#map").click(position={"x": 70, "y": 200})
    page.reload()
    click(page, "Start the walk")
    expect(page.locator("#arrive")).to_have_text("I am at mark front door")
    marks = [(mark["name"], mark["x"], mark["y"]) for mark in service.get("calibration")["marks"]]
    assert (marks[:3], len(marks)) == ([("front door", 1, 1), ("2", 4.5, 1), ("3", 8, -1.5)], 4)


def test_the_room_panel_goes_back_to_a_version_and_shows_a_reference_tags_error(service, page):
    service.put("model", json.loads(load_model("ubisense-lab").to_json()))
    click(page, "Room")
    click(page, "Use version 0")
    expect(page.locator("#models li").first).to_contain_text("The generic model, in use")
    for name, value in ("tag", "pillar"), ("x", "2"), ("y", "3"):
        page.locator(f"#reference-form [name={name}]").fill(value)
    click(page, "Add the reference tag")
    expect(page.locator("#references")).to_contain_text("not heard yet")
    service.post([{"tag": "pillar", "t": t, "x": 2.1, "y": 3} for t in range(10)])
    expect(page.locator("#references")).to_contain_text("error 0.10 m, inside its 95% circle 100%")
    assert fits(page)
