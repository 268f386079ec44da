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
    expect(page.locator("#tags td").nth(2)).to_have_text("9.3")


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
    page.get_by_label("Name").fill("dock")
    page.get_by_role("button", name="Save zone").click()
    (zone,) = eventually(lambda: service.get("zones")["zones"])
    x, y = (sum(axis) / 4 for axis in zip(*zone["polygon"], strict=True))
    service.post({"tag": "cart", "x": x, "y": y})
    expect(page.locator("#events")).to_contain_text("cart entered dock")


def test_history_plays_scrubs_and_downloads(service, visit):
    service.post(walk(200))
    page = visit(service)
    expect(page.locator("#tags tr")).to_have_class("stale")
    page.get_by_role("button", name="History").click()
    expect(page.locator("#totals")).to_contain_text(re.compile(r"1[78]\.\d m"))
    page.get_by_label("Heatmap").uncheck()
    start = eventually(lambda: painted(page))
    page.get_by_role("button", name="Play").click()
    eventually(lambda: painted(page)["x"] > start["x"] + 100)
    page.get_by_label("Time").press("End")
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
        page.get_by_label("Token").fill(token)
        page.keyboard.press("Enter")
    expect(page.locator("#connection")).to_have_text("Live")
    expect(page.locator("#tags tr")).to_have_count(1)


def test_names_show_as_text(service, visit):
    name = "<img src=x onerror=alert(1)>"
    service.put(f"/v1/rooms/{name}")
    service.put(f"/v1/rooms/{name}/zones/{name}", {"polygon": [[0, 0], [9, 0], [9, 9], [0, 9]]})
    page = visit(service)
    page.get_by_label("Room", exact=True).select_option(name)
    expect(page.locator("#zones")).to_contain_text(name)
    service.post(walk(3, tag=name), room=name)
    expect(page.locator("#tags button")).to_have_text(name)
    assert page.locator("img").count() == 1


def test_a_floor_plan_is_placed_by_two_points(service, visit):
    Image.new("RGB", (200, 100), "red").save(png := io.BytesIO(), "png")
    page = visit(service)
    expect(page.locator("#connection")).to_have_text("Live")
    page.get_by_role("button", name="Room").click()
    page.get_by_label("PNG or JPEG").set_input_files(
        {"name": "p.png", "mimeType": "image/png", "buffer": png.getvalue()}
    )
    for point, across, metres in ("A", 20, "1"), ("B", 200, "13"):
        page.locator("#plan-preview").click(position={"x": across, "y": 50})
        page.get_by_label(f"{point}, x in metres").fill(metres)
        page.get_by_label(f"{point}, y in metres").fill("2")
    page.get_by_role("button", name="Save plan").click()
    eventually(lambda: (painted(page) or {"count": 0})["count"] > 100_000)
    assert [point["position"] for point in service.get("floorplan")["points"]] == [[1, 2], [13, 2]]


def test_the_api_page_works_offline(service, visit):
    expect(visit(service, "/docs").locator("body")).to_contain_text("/v1/rooms/{room}/readings")
