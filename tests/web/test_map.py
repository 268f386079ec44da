"""The page, in real headless Chromium."""

import io
import re

import pytest
from PIL import Image
from playwright.sync_api import expect

from tests.support import eventually
from tests.support.walks import walk

pytestmark = pytest.mark.xdist_group("browser")

# The middle of all that is painted in a strong colour. The grid and its labels are grey.
PAINTED = """() => {
  const canvas = document.getElementById("canvas"), { width, height } = canvas;
  const { data } = canvas.getContext("2d").getImageData(0, 0, width, height);
  let count = 0, x = 0, y = 0;
  for (let i = 0; i < data.length; i += 4)
    if (data[i + 3] > 240 && Math.max(...data.slice(i, i + 3)) - Math.min(...data.slice(i, i + 3)) > 100)
      [count, x, y] = [count + 1, x + (i / 4) % width, y + Math.floor(i / 4 / width)];
  return count ? { count, x: x / count, y: y / count } : null;
}"""


# The middle of all that has exactly one colour.
WHERE = """(colour) => {
  const canvas = document.getElementById("canvas"), { width, height } = canvas;
  const { data } = canvas.getContext("2d").getImageData(0, 0, width, height);
  let count = 0, x = 0, y = 0;
  for (let i = 0; i < data.length; i += 4)
    if (colour.every((value, channel) => data[i + channel] === value))
      [count, x, y] = [count + 1, x + (i / 4) % width, y + Math.floor(i / 4 / width)];
  return { x: x / count, y: y / count };
}"""
SHOWING_NAMES = {
    "Tags": "#tag-card",
    "Zones": "#events",
    "Alerts": "#open-alerts",
    "History": "#totals",
    "Reports": "#report-lines",
    "Site": "#rooms",
}


def painted(page):
    return page.evaluate(PAINTED)


def test_an_empty_room_explains_itself_and_then_tags_move(service, visit):
    page = visit(service)
    expect(page.locator("#empty")).to_contain_text(f"{service.url}/v1/rooms/default/readings")
    expect(page.locator("#calibration")).to_have_text("Uncalibrated")
    page.locator("#map").press("Shift")
    service.post(walk(5))
    expect(page.locator("#empty")).to_be_hidden()
    before = eventually(lambda: painted(page))
    service.post(walk(range(5, 50)))
    eventually(lambda: painted(page)["x"] > before["x"] + 30)
    page.locator("#tags button").click()
    expect(page.locator("#card-rate")).to_have_text("9.3 a second")


def test_the_page_says_when_it_is_disconnected_and_recovers(service, visit):
    page = visit(service, tolerate="ERR_CONNECTION|ERR_EMPTY_RESPONSE|WebSocket connection")
    expect(page.locator("#connection")).to_have_text("Live")
    service.stop()
    expect(page.locator("#connection")).to_have_text("Disconnected")
    service.start()
    expect(page.locator("#connection")).to_have_text("Live")
    service.post(walk(2, tag="after"))
    expect(page.locator("#tags")).to_contain_text("after")


def test_a_drawn_zone_fires_an_event(service, visit):
    page = visit(service)
    expect(page.locator("#connection")).to_have_text("Live")
    page.get_by_role("button", name="Zones").click()
    page.get_by_role("button", name="Draw a zone").click()
    for x, y in (150, 150), (400, 150), (400, 400), (150, 400):
        page.locator("#map").click(position={"x": x, "y": y})
    page.locator("#zone-form").get_by_label("Name").fill("dock")
    page.get_by_role("button", name="Save zone").click()
    (zone,) = eventually(lambda: service.get("zones")["zones"])
    x, y = (sum(axis) / 4 for axis in zip(*zone["polygon"], strict=True))
    service.post({"tag": "cart", "x": x, "y": y})
    expect(page.locator("#events")).to_contain_text("cart entered dock")


def test_history_plays_scrubs_and_downloads(service, visit):
    service.post(walk(200))
    page = visit(service)
    expect(page.locator("#connection")).to_have_text("Live")
    page.get_by_role("button", name="History").click()
    expect(page.locator("#totals")).to_contain_text(re.compile(r"1[78]\.\d m"))
    start = eventually(lambda: painted(page))
    page.get_by_role("button", name="Play").click()
    eventually(lambda: painted(page)["x"] > start["x"] + 100)
    page.get_by_label("Time", exact=True).press("End")
    expect(page.locator("#play")).to_have_text("Play")
    with page.expect_download() as download:
        page.get_by_role("button", name="Download CSV").click()
    assert len(download.value.path().read_text().splitlines()) == 201


def test_the_token_prompt(start_service, visit):
    service = start_service(token=["s3cr/et="])
    service.post(walk(2))
    page = visit(service)
    for token, reason in ("wrong", "scope"), ("s3cr/et=", "not accepted"):
        expect(page.locator("#token-reason")).to_contain_text(reason)
        page.get_by_label("Token", exact=True).fill(token)
        page.keyboard.press("Enter")
    expect(page.locator("#connection")).to_have_text("Live")
    expect(page.locator("#tags tr")).to_have_count(1)


def test_names_show_as_text(service, visit):
    name = "<img src=x onerror=alert(1)>"
    service.put(f"/v1/rooms/{name}")
    service.put(f"/v1/rooms/{name}/zones/{name}", {"polygon": [[0, 0], [9, 0], [9, 9], [0, 9]]})
    page = visit(service)
    page.get_by_label("Room", exact=True).select_option(name)
    service.put(f"/v1/rooms/{name}/tags/{name}", {"name": f"{name}!", "group": name})
    service.put(f"/v1/rooms/{name}/rules/{name}", {"kind": "occupancy", "zone": name, "limit": 0, "group": name})
    service.post(walk(3, tag=name), room=name)
    page.get_by_role("button", name=f"{name}!").click()
    for panel, place in SHOWING_NAMES.items():
        page.locator("nav").get_by_role("button", name=panel).click()
        if panel == "Reports":
            page.get_by_role("button", name="All").click()
        expect(page.locator(place)).to_contain_text(name)
    assert page.locator("img").count() == 1


@pytest.mark.parametrize("y_down", [False, True])
def test_a_floor_plan_is_placed_by_two_points_and_shows_as_it_was_drawn(service, visit, y_down):
    """The drawing is red along its top, and the tag is in its bottom left corner. The theme is dark."""
    (image := Image.new("RGB", (2000, 1000), "white")).paste("red", (0, 0, 2000, 300))
    image.save(png := io.BytesIO(), "png")
    service.post({"tag": "a", "x": 1, "y": 9 if y_down else 1})
    page = visit(service)
    page.emulate_media(color_scheme="dark")
    expect(page.locator("#connection")).to_have_text("Live")
    page.get_by_role("button", name="Room").click()
    page.get_by_label("PNG or JPEG").set_input_files(
        {"name": "p.png", "mimeType": "image/png", "buffer": png.getvalue()}
    )
    shown = page.locator("#plan-preview img").bounding_box()
    page.locator("#plan-preview").get_by_role("button", name="Zoom in").click()
    eventually(lambda: page.locator("#plan-preview img").bounding_box()["width"] > 1.9 * shown["width"])
    for point, share, metres in ("A", 0.25, "7.5"), ("B", 0.75, "12.5"):
        page.mouse.click(shown["x"] + share * shown["width"], shown["y"] + shown["height"] / 2)
        page.get_by_label(f"{point}, x in metres").fill(metres)
        page.get_by_label(f"{point}, y in metres").fill("5")
    page.get_by_label("y runs downward").set_checked(y_down)
    page.get_by_role("button", name="Save plan").click()
    eventually(lambda: (painted(page) or {"count": 0})["count"] > 30_000)
    stored, red, blue = (
        service.get("floorplan"),
        page.evaluate(WHERE, [255, 0, 0]),
        page.evaluate(WHERE, [47, 125, 225]),
    )
    assert stored["y_down"] == y_down
    assert [*stored["points"][0]["pixel"], *stored["points"][1]["pixel"]] == pytest.approx([750, 500, 1250, 500], abs=6)
    assert (blue["x"] < red["x"] - 200, blue["y"] > red["y"] + 150) == (True, True)


def test_the_api_page_works_offline(service, visit):
    expect(visit(service, "/docs").locator("body")).to_contain_text("/v1/rooms/{room}/readings")
