"""A site's daily questions, answered through the page alone."""

import csv
import io
import re
import time
from datetime import datetime, timedelta
from itertools import combinations
from zoneinfo import ZoneInfo

import pytest
from playwright.sync_api import expect

from tests.support import eventually, shared
from tests.support.site import DOCK, in_time_order, name_tags, route
from tests.support.walks import walk

pytestmark = pytest.mark.xdist_group("browser")

SHEET = b"tag;name;group\r\n0A03;Forklift 3;trucks\r\n0B01;Picker 1;people\r\n0B02;Picker 2;people\r\n"
PANELS = "Tags", "Zones", "Alerts", "History", "Reports", "Anchors", "Calibrate", "Room", "Site"
# The labels of the next frame, each with its box.
LABELS = """() => new Promise((resolve) => {
  const { prototype } = CanvasRenderingContext2D, { strokeText } = prototype, found = {};
  prototype.strokeText = function (text, x, y) {
    found[text] = { left: x, right: x + this.measureText(text).width, top: y - 10, bottom: y + 2 };
    strokeText.call(this, text, x, y);
    setTimeout(() => resolve(found));
  };
})"""
SMALL_TARGETS = """() => [...document.querySelectorAll("button, select, summary, input, a.leaflet-control-zoom-in")]
  .map((node) => (node.type === "checkbox" ? node.parentNode : node))
  .filter((node) => node.checkVisibility() && Math.min(node.offsetWidth, node.offsetHeight) < 44)
  .map((node) => node.outerHTML)"""


def click(within, name):
    within.get_by_role("button", name=name, exact=True).click()


def open_panel(page, name):
    page.locator("nav").get_by_role("button", name=name).click()
    return page.locator("section:not([hidden])")


def enter(visit, service, **options):
    page = visit(service, **options)
    expect(page.locator("#connection")).to_have_text("Live")
    return page


def here(tag, x):
    """Two seconds at one place, which end now."""
    return route(tag, (0, x), (2, x), t0=time.time() - 2, noise=0.01)


def test_where_is_forklift_3_and_who_is_in_the_dock(service, visit):
    service.put("zones/dock", DOCK)
    service.post(here("0A03", 12) + here("0B01", 5) + here("0B02", 6))
    page = enter(visit, service)
    page.get_by_text("Name tags from a spreadsheet").click()
    page.get_by_label("CSV or xlsx").set_input_files({"name": "tags.csv", "mimeType": "text/csv", "buffer": SHEET})
    expect(page.locator("#sheet-state")).to_have_text("Saved 3 tags.")
    names = page.locator("#tags button")
    page.get_by_label("Search tags").fill("forklift 3")
    expect(names).to_have_text(["Forklift 3"])
    names.click()
    expect(page.locator("#card-position")).to_have_text(re.compile(r"x (12\.0|11\.9)\d m, y (4\.0|3\.9)\d m"))
    expect(page.locator("#card-accuracy")).to_contain_text("95% of the time")
    click(page, "Follow")
    service.post(route("0A03", (0.1, 12), (20, 60), t0=time.time()))
    eventually(lambda: abs(page.evaluate(LABELS).get("Forklift 3", {"left": 0})["left"] - 280) < 100)

    page.get_by_label("Search tags").fill("")
    page.get_by_label("Filter by zone").select_option("dock")
    expect(names).to_have_text(["Picker 1", "Picker 2"])
    expect(open_panel(page, "Zones")).to_contain_text("2 inside: Picker 1, Picker 2")


def test_which_tags_have_gone_silent(service, visit):
    service.post(walk(9, "quiet", t0=5) + walk(9, "busy", t0=5))
    service.put("tags/new", {"name": "Never unpacked"})
    page = enter(visit, service, tolerate="sandboxed")  # The fake clock is put into every frame.
    page.clock.set_system_time(time.time() + 200)
    service.post(walk(range(9, 12), "busy", t0=5))
    page.get_by_label("Filter by silence").select_option("Silent 2 min")
    click(page, "Seen")
    expect(page.locator("#tags tr")).to_have_text([re.compile("Never unpacked.*never"), re.compile("quiet.*3 min ago")])


def test_how_long_did_each_one_spend_in_the_dock_yesterday(service, visit):
    """The pallet is there from 22:40 until ten past midnight, in the browser's time zone."""
    today = datetime.now(ZoneInfo("Asia/Kolkata")).replace(hour=0, minute=0, second=0, microsecond=0)
    name_tags(service)
    service.put("zones/dock", DOCK)
    noon = (today - timedelta(hours=12)).timestamp()
    service.post(route("pallet", (-4800, 5), (600, 5), interval=60, t0=today.timestamp()))
    service.post(route("truck", (0, 0), (5, 5.5), (240, 5.5), (245, 0), (300, 0), (305, 5.5), (485, 5.5), t0=noon))
    page = enter(visit, service)
    panel = open_panel(page, "Reports")
    click(panel, "Yesterday")
    panel.get_by_label("Zone of the report").select_option("dock")
    expect(page.locator("#report-lines td")).to_have_text(
        ["pallet", "1 h 20 min", "1", "0 m", "Truck", "7 min", "2", re.compile(r"1[56] m")]
    )
    panel.get_by_label("Rows").select_option("By group")
    expect(page.locator("#report-lines")).to_contain_text("trucks (1 tag)7 min")
    with page.expect_download() as download:
        click(panel, "Download CSV")
    rows = csv.DictReader(io.StringIO(download.value.path().read_text()))
    assert [(row["group"], round(float(row["dock (min)"]))) for row in rows] == [("trucks", 7), ("", 80)]


def test_tell_another_system_when_a_truck_comes_near_a_person(start_service, receiver, visit):
    service = start_service(allow_webhook=[receiver.host])
    service.post(here("truck", 12) + here("aide", 2))
    page = enter(visit, service, tolerate="422")
    for tag, name, group in ("truck", "Forklift 3", "trucks"), ("aide", "Picker 1", "people"):
        click(page, tag)
        click(page, "Edit")
        page.locator("#tag-form").get_by_label("Name").fill(name)
        page.locator("#tag-form").get_by_label("Group").fill(group)
        click(page, "Save tag")
        expect(page.locator("#card-title")).to_have_text(name)
    panel = open_panel(page, "Alerts")
    click(panel, "Add a rule")
    panel.get_by_label("Name").fill("Near miss")
    panel.get_by_label("Distance in metres").fill("2")
    panel.locator("[name=group]").select_option("trucks")
    panel.get_by_label("Other group").select_option("people")
    click(panel, "Save rule")
    expect(page.locator("#rules")).to_contain_text("within 2 m")

    panel = open_panel(page, "Site")
    click(panel, "Add a webhook")
    panel.get_by_label("Name", exact=True).fill("erp")
    panel.get_by_label("URL").fill("http://other.invalid/")
    click(panel, "Save webhook")
    expect(page.locator("#notice")).to_contain_text("--allow-webhook other.invalid")
    panel.get_by_label("URL").fill(receiver.hook()["url"])
    expect(page.locator("#notice")).to_be_hidden()
    click(panel, "Save webhook")
    expect(page.locator("#secret")).to_have_value(re.compile("whsec_"))
    receiver.secret = page.locator("#secret").input_value()
    click(page, "Done")
    click(panel, "Test erp")
    expect(page.locator("#webhooks")).to_contain_text("was delivered")
    expect(page.locator("#secret")).to_have_value("")

    now = time.time()
    service.post(in_time_order(route("truck", (0, 12), (5, 2.5), t0=now), route("aide", (0, 2), (5, 2), t0=now)))
    expect(page.locator("#webhooks")).to_contain_text("Working. 1 delivered")
    assert receiver.delivered()[1]["data"]["names"] == ["Forklift 3", "Picker 1"]
    open_panel(page, "Alerts")
    page.reload()
    expect(page.locator("#past-alerts")).to_contain_text("Forklift 3 and Picker 1")
    click(page, "Edit Near miss")
    page.get_by_label("Distance in metres").fill("3")
    click(page, "Save rule")
    expect(page.locator("#rules")).to_contain_text("within 3 m")


def test_delete_this_person_s_data(service, visit):
    name_tags(service)
    service.put("zones/dock", DOCK)
    service.put("rules/full", {"kind": "occupancy", "zone": "dock", "limit": 0})
    service.post(here("aide", 5) + here("truck", 12))
    page = enter(visit, service)
    expect(open_panel(page, "Alerts").locator("#open-alerts")).to_contain_text("Aide: 1 inside")
    click(page, "Show")
    click(page, "Erase")
    expect(page.locator("#tags button")).to_have_text(["Cook", "Truck"])
    for name, shown in ("Zones", "Nobody is inside"), ("Alerts", "Cleared"), ("Reports", "Truck"):
        expect(panel := open_panel(page, name)).to_contain_text(shown)
        expect(panel).not_to_contain_text(re.compile("aide", re.IGNORECASE))
    assert {estimate["tag"] for estimate in service.export()} == {"truck"}


def test_a_zone_is_reshaped_renamed_and_redrawn_with_its_settings(service, visit):
    settings = {"dwell": 2, "timeout": 90, "margin": 0.3, "confidence": 0.9, "sleep": 900}
    service.put("zones/dock", DOCK | settings)
    service.post(route("cart", (0, 5), (5, 5), t0=0))
    page = enter(visit, service)
    panel = open_panel(page, "Zones")
    expect(page.locator("#events")).to_contain_text("2.1 s cart entered dock")
    click(panel, "Edit dock")
    page.locator("#map .handle").first.drag_to(page.locator("#map"), target_position={"x": 100, "y": 450}, steps=4)
    panel.get_by_label("Name").fill("bay")
    click(panel, "Save zone")
    expect(page.locator("#zones b")).to_have_text(["bay"])
    (zone,) = service.get("zones")["zones"]
    assert (zone["polygon"][1:], zone["polygon"][0][0] < 3) == (DOCK["polygon"][1:], True)
    click(panel, "Draw a zone")
    panel.get_by_label("Name").fill("bay")
    panel.get_by_label("Corners").fill("0, 0\n9, 0\n9, 9")
    click(panel, "Save zone")
    eventually(lambda: len(service.get("zones")["zones"][0]["polygon"]) == 3)
    assert service.get("zones")["zones"][0].items() >= settings.items()


def test_rooms_and_tokens_are_made(start_service, visit):
    service = start_service(token=["root"])
    page = visit(service)
    page.get_by_label("Token", exact=True).fill("root")
    page.keyboard.press("Enter")
    expect(page.locator("#connection")).to_have_text("Live")
    panel = open_panel(page, "Site")
    panel.get_by_label("New room's name").fill("Hall 2")
    click(panel, "Make room")
    expect(page.locator("#room")).to_have_value("Hall 2")
    panel.get_by_label("For whom").fill("wall screen")
    click(panel, "Make token")
    expect(page.locator("#secret")).not_to_have_value("")
    headers = {"Authorization": f"Bearer {page.locator('#secret').input_value()}"}
    assert service.http.get("/v1/access", headers=headers).json()["scopes"] == ["read"]
    click(page, "Done")
    click(panel, "Revoke wall screen")
    eventually(lambda: not service.http.get("/v1/access", headers=headers).json()["scopes"])


def test_one_tag_s_history_on_a_relative_clock(service, visit):
    service.post(walk(200, t0=3) + walk(200, "b", t0=3, shift=4))
    page = enter(visit, service)
    click(page, "b")
    click(page, "Its history")
    expect(page.locator("#totals td:first-child")).to_have_text(["b"])
    expect(page.locator("#connection")).to_have_text("History")
    expect(page.get_by_label("Whole path")).to_be_checked()
    expect(page.locator("#range [name=to]")).to_have_value("25")
    expect(page.locator("#heat-legend")).to_be_hidden()
    page.get_by_label("Heatmap").check()
    expect(page.locator("#heat-legend")).to_contain_text("0.5 m square")
    page.get_by_label("Whose history").select_option("All tags")
    expect(page.locator("#totals tr")).to_have_count(2)
    expect(open_panel(page, "Reports").locator("#report-lines tr")).to_have_count(2)
    assert not re.search("1969|1970", page.locator("body").inner_text())


def test_the_ubisense_log_is_legible_on_a_phone_and_every_target_suits_a_finger(service, uwbtrack, visit):
    log = shared("recordings/vendor/ubisense-activity.txt")
    service.put("zones/dock", DOCK)
    assert uwbtrack("replay", log, "--url", service.url, "--speed", 0).status == 0
    page = enter(visit, service)
    page.set_viewport_size({"width": 375, "height": 667})
    click(page, "010-000-024-033")
    labels = eventually(lambda: len((found := page.evaluate(LABELS)).keys() - {"dock"}) == 4 and found)
    for a, b in combinations(labels.values(), 2):
        assert a["right"] <= b["left"] or b["right"] <= a["left"] or a["bottom"] <= b["top"] or b["bottom"] <= a["top"]
    colours = page.locator("#tags tr").evaluate_all(
        "(rows) => rows.map((row) => row.style.getPropertyValue('--colour'))"
    )
    assert len(set(colours)) == 4
    for name in PANELS:
        open_panel(page, name)
        assert page.evaluate(SMALL_TARGETS) == []
        assert page.evaluate("document.documentElement.scrollWidth") == 375
