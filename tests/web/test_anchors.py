"""Anchors and ranges in the console."""

import numpy as np
import pytest
from playwright.sync_api import expect

from tests.support import eventually
from tests.support.ranges import ANCHORS, post_ranges, send_ranges, set_anchors, wander
from uwbtrack import Anchors

pytestmark = pytest.mark.xdist_group("browser")

RECORD_ARCS = """() => {
  const arc = CanvasRenderingContext2D.prototype.arc;
  window.radii = new Set();
  CanvasRenderingContext2D.prototype.arc = function (...given) { radii.add(given[2]); return arc.apply(this, given); };
}"""


def click(page, name):
    page.get_by_role("button", name=name, exact=True).click()


def places(service):
    return {each["anchor"]: (each["x"], each["y"], each["z"]) for each in service.get("anchors")["anchors"]}


def test_anchors_are_placed_edited_and_removed_on_a_phone(service, visit):
    send_ranges(service, {"tag": "a", "anchor": "<b>17A1", "range": 3})
    page = visit(service)
    page.set_viewport_size({"width": 375, "height": 667})
    expect(page.locator("#connection")).to_have_text("Live")
    click(page, "Anchors")
    expect(page.locator("#unplaced")).to_contain_text("Ranges to <b>17A1 are being rejected")
    click(page, "Add an anchor")
    page.locator("#map").click(position={"x": 150, "y": 120})
    page.get_by_label("Height", exact=True).fill("2.5")
    click(page, "Save anchor")
    expect(page.locator("#anchor-problem")).to_contain_text("one line")
    assert places(service)["<b>17A1"][2] == 2.5
    click(page, "<b>17A1")
    page.locator("#anchor-form").get_by_label("x", exact=True).fill("7.25")
    click(page, "Save anchor")
    eventually(lambda: places(service)["<b>17A1"][0] == 7.25)
    page.get_by_label("Usual or lowest").fill("1.1")
    click(page, "Save the height")
    eventually(lambda: service.get("anchors")["height"] == 1.1)
    assert page.evaluate("document.documentElement.scrollWidth <= innerWidth")
    click(page, "<b>17A1")
    click(page, "Remove")
    expect(page.locator("#no-anchors")).to_be_visible()


def test_a_chosen_tag_shows_its_ranges_as_circles(service, visit):
    set_anchors(service)
    flat = np.linalg.norm(ANCHORS.places[:, :2] - [3, 4], axis=1)
    post_ranges(
        service,
        {"tag": "cart", "ranges": dict(zip(ANCHORS.names, np.hypot(flat, ANCHORS.places[:, 2] - 1), strict=True))},
    )
    page = visit(service)
    click(page, "cart")
    page.evaluate(RECORD_ARCS)
    radii = np.array(eventually(lambda: len(found := sorted(page.evaluate("[...radii]"))) >= 8 and found[-6:]))
    assert radii / radii[-1] == pytest.approx(np.sort(flat) / flat.max(), rel=1e-3)


def test_one_button_learns_the_room_and_a_misplaced_anchor_is_moved_first(service, visit):
    wrong = ANCHORS.places
    wrong[4, 0] += 1
    set_anchors(service, Anchors.of(dict(zip(ANCHORS.names, wrong, strict=True)), 1.0))
    page = visit(service)
    expect(page.locator("#connection")).to_have_text("Live")
    click(page, "Anchors")
    click(page, "Learn from a walk")
    expect(page.locator("#learn-state")).to_contain_text("Keep walking")
    post_ranges(service, wander(seconds=120).ranges)
    expect(page.locator("#anchors tr").first).to_contain_text("%")
    # Two minutes pass, as far as the page can tell.
    page.route("**/range-calibration", lambda route: route.fulfill(json=route.fetch().json() | {"seconds": 121}))
    page.reload()
    page.get_by_role("button", name="Move A5 there").click(timeout=90_000)
    expect(page.locator("#learn-state")).to_contain_text("Installed", timeout=90_000)
    page.unroute_all(behavior="ignoreErrors")
    expect(page.locator("#calibration")).to_have_text("Calibrated")
    assert places(service)["A5"] == pytest.approx(ANCHORS.places[4], abs=0.3)
    click(page, "Report")
    expect(page.frame_locator("#report").locator("body")).to_contain_text("worth installing")
