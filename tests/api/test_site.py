"""Names, rules and reports through the API."""

import csv
import io

import openpyxl
import pytest

from tests.support import eventually
from tests.support.services import receive
from tests.support.site import DOCK, NEAR, in_time_order, name_tags, route
from tests.support.walks import T0
from uwbtrack.api import feed
from uwbtrack.storage import windows

SHEET = "/v1/rooms/default/tag-details"
PASSES = in_time_order(route("truck", (0, 0), (10, 11), (20, 0), (25, 5.5)), route("aide", (0, 5.5), (25, 5.5)))


def labels(service):
    return {one["tag"]: (one["name"], one["group"]) for one in service.get("tag-details")["tags"]}


def workbook(*rows):
    book = openpyxl.Workbook()
    for row in rows:
        book.active.append(row)
    book.save(content := io.BytesIO())
    return content.getvalue()


@pytest.mark.parametrize(
    "content",
    [
        'tag,name,group\n17,"Kühlwagen, Süd",people\n0A0B,Forklift 3,\n'.encode(),
        "Site A\r\n\r\nGroup;Tag ID;Notes;Name\r\npeople;17;x;Kühlwagen, Süd\r\n;0A0B;;Forklift 3\r\n;;;\r\n".encode(
            "cp1252"
        ),
        "ID\tLabel\tType\n17\tKühlwagen, Süd\tpeople\n0A0B\t Forklift 3 \n".encode("utf-16"),
        workbook(["Tag", "Name", "Group"], [17, "Kühlwagen, Süd", "people"], ["0A0B", "Forklift 3"]),
    ],
    ids=["csv", "German Excel", "unicode text", "xlsx"],
)
def test_tags_are_named_from_a_spreadsheet(service, content):
    service.post({"tag": "17", "x": 1, "y": 1})
    service.put("tags/17", {"name": "old", "reference": [1, 1]})
    receipt = service.http.put(SHEET, content=content).json()
    assert (receipt["stored"], receipt["unheard_tags"]) == (2, ["0A0B"])
    assert labels(service) == {"17": ("Kühlwagen, Süd", "people"), "0A0B": ("Forklift 3", None)}
    assert [(tag["name"], tag["group"]) for tag in service.get("tags")["tags"]] == [("Kühlwagen, Süd", "people")]
    assert service.get("tags/17")["reference"] == [1, 1]
    service.http.put(SHEET, content="tag,group\n17,visitors").raise_for_status()
    assert labels(service)["17"] == ("Kühlwagen, Süd", "visitors")


def test_a_faulty_sheet_is_refused_whole_with_its_line(service):
    for content, reason in (
        ("a,Aide,people\n", "first row"),
        ("tag,name\na,Aide\n,Cook\n", "line 3 has no tag"),
        ("tag,name\na,Aide\na,Cook\n", "line 3 gives the tag 'a' again"),
        ("tag,name\na,Aide\n1.23457E+15,Cook\n", "rounded"),
        ("tag,name,group\na,Kühlwagen, Süd,people\n", "line 2 has more cells"),
        ("tag,name\na,Aide\nb," + "x" * 65, "line 3: the name is longer than 64"),
        ("tag,group\n" + "".join(f"{n},g{n}\n" for n in range(201)), "200 groups"),
    ):
        assert reason in service.http.put(SHEET, content=content).json()["detail"]
    assert labels(service) == {}
    service.http.put(SHEET, content="tag,group\n" + "".join(f"{n},g{n}\n" for n in range(200))).raise_for_status()
    assert service.http.put("/v1/rooms/default/tags/x", json={"group": "new"}).status_code == 413


def test_names_stay_text_in_csv_and_come_back_as_they_were(service):
    service.put("zones/=1+1", DOCK)
    service.put("tags/@a", {"name": '=HYPERLINK("x")', "group": "-é"})
    service.post(route("@a", (0, 5), (2, 5)) + route("unnamed", (0, 0), (0, 0)))
    before = labels(service)
    for path in ("tag-details?format=csv", "report?format=csv", "report?format=csv&by=group"):
        text = service.http.get(f"/v1/rooms/default/{path}").content.decode("utf-8-sig")
        cells = [cell for row in csv.reader(io.StringIO(text)) for cell in row]
        assert ("'-é" in cells, [cell for cell in cells if cell.startswith(tuple("=+-@"))]) == (True, [])
    for kind in ("csv", "json"):
        content = service.http.get(SHEET, params={"format": kind}).content
        service.put("tags/@a", {})
        service.http.put(SHEET, content=content).raise_for_status()
        assert labels(service) == before


def test_rules_and_zones_can_be_sent_back_and_rules_follow_a_renamed_zone(start_service, database_url):
    service = start_service(db=database_url)
    rule = {"kind": "occupancy", "zone": "dock", "limit": 0, "group": "people"}
    assert "no zone 'dock'" in service.http.put("/v1/rooms/default/rules/a", json=rule).json()["detail"]
    service.put("zones/dock", DOCK | {"dwell": 1})
    assert "No tag is in the group 'people'" in service.put("rules/a", rule)["problem"]
    name_tags(service)
    service.post(PASSES)
    ((zone,), (shown,)) = service.get("zones")["zones"], service.get("rules")["rules"]
    assert (service.put("rules/a", shown), shown["open"], shown["problem"]) == (shown, 1, None)
    assert service.put("zones/bay?replaces=dock", zone)["dwell"] == 1
    assert [rule["zone"] for rule in service.get("rules")["rules"]] == ["bay"]
    service.put("zones/yard", DOCK)
    assert service.http.put("/v1/rooms/default/zones/yard?replaces=bay", json=DOCK).status_code == 409
    assert service.http.delete("/v1/rooms/default/zones/bay").status_code == 204
    assert "has been deleted" in service.get("rules")["rules"][0]["problem"]
    eventually(lambda: not service.get("alerts", open=True)["alerts"])
    service.stop()


def test_bad_rules_are_refused_and_their_number_is_limited(service):
    for rule, reason in (
        ({"kind": "nearness"}, "'proximity', 'speed'"),
        (NEAR | {"groups": ["trucks"]}, "proximity.groups: List should have at least 2"),
        (NEAR | {"distance": -1}, "distance"),
        ({"kind": "speed", "limit": 2, "groups": ["a"]}, "groups"),
        ({"kind": "silence", "seconds": 5, "group": "a\0"}, "control character"),
    ):
        refusal = service.http.put("/v1/rooms/default/rules/a", json=rule)
        assert (refusal.status_code, reason in refusal.json()["detail"]) == (422, True)
    statuses = [service.http.put(f"/v1/rooms/default/rules/{number}", json=NEAR).status_code for number in range(51)]
    assert statuses == [201] * 50 + [413]


@pytest.mark.parametrize("window", [2, 1000])
def test_alerts_are_live_and_can_be_paged_and_resumed(service, monkeypatch, window):
    def alerts_until(live, last_seq):
        alerts, seq = [], 0
        while seq < last_seq:
            message = receive(live)
            assert all(alert["seq"] > seq for alert in message.get("alerts", ()))
            alerts += message.get("alerts", [])
            seq = max([seq, *(estimate["seq"] for estimate in message.get("estimates", ()))])
        return alerts

    monkeypatch.setattr(feed, "_NOTICES_AT_ONCE", window)
    monkeypatch.setattr(windows, "LARGE_WINDOW", window)
    name_tags(service)
    service.put("zones/dock", DOCK)
    service.put("rules/near", NEAR | {"timeout": 600})
    with service.live() as live:
        service.post(PASSES)
        stored = service.get("alerts")["alerts"]
        assert alerts_until(live, len(PASSES)) == stored
    assert [alert["state"] for alert in stored] == ["raised", "cleared"] * 2 + ["raised"]
    for query, expected in (f"since={stored[1]['seq']}", stored[2:]), ("since=0&since_alert=4", stored[4:]):
        with service.live(query) as live:
            assert alerts_until(live, len(PASSES)) == expected
    for order, expected in ({}, stored), ({"newest": True}, stored[::-1]):
        first = service.get("alerts", limit=2, **order)
        assert first["alerts"] + service.get("alerts", cursor=first["next"], **order)["alerts"] == expected
    assert service.get("alerts", open=True)["alerts"] == stored[-1:]
    assert service.get("alerts", **{"from": stored[1]["t"], "to": stored[2]["t"]})["alerts"] == stored[1:3]


def test_the_report_gives_time_visits_and_distance_by_tag_and_by_group(service):
    name_tags(service)
    service.post(PASSES + route("cook", (0, 4), (600, 4), noise=0.15))
    service.put("zones/dock", DOCK)
    report = service.get("report")
    aide, cook, truck = report["tags"]
    assert (truck["name"], truck["distance"]) == ("Truck", pytest.approx(27.5, abs=2))
    assert truck["zones"]["dock"] == {"seconds": pytest.approx(7.5 / 1.1, abs=0.8), "visits": 3}
    assert (aide["distance"], aide["zones"]["dock"]) == (0, {"seconds": pytest.approx(25, abs=0.6), "visits": 1})
    assert cook["zones"]["dock"]["visits"] <= 1, "it stands on the edge"
    people, trucks = report["groups"]
    assert (people["tags"], trucks["zones"]) == (2, truck["zones"])
    assert people["zones"]["dock"]["seconds"] == pytest.approx(sum(t["zones"]["dock"]["seconds"] for t in (aide, cook)))
    assert service.get("report", group="trucks")["tags"] == [truck]
    assert (service.export(group="nobody"), len(service.get("summary", group="people")["tags"])) == ([], 2)
    rows = list(csv.DictReader(io.StringIO(service.http.get("/v1/rooms/default/report?format=csv").text)))
    assert (rows[0]["name"], float(rows[0]["dock (min)"])) == ("Aide", pytest.approx(25 / 60, abs=0.015))


def test_the_reports_sheets_quote_names_and_mark_utf_8_and_may_be_empty(service):
    def sheet(by):
        return service.http.get(f"/v1/rooms/default/report?format=csv&by={by}").content.decode()

    assert service.get("report") == {"zones": [], "tags": [], "groups": []}
    assert sheet("group") == "group,tags,distance (m),heard (min)\n"
    service.put("zones/dock, north", DOCK)
    service.put("tags/=a", {"name": 'Zoë "Z"', "group": "x,y"})
    service.post([*route("=a", (0, 5), (60, 5), interval=1), *route("b", (0, 50), (30, 50), interval=1)])
    ending = 'distance (m),heard (min),"dock, north (min)","dock, north (visits)"'
    assert sheet("tag").splitlines() == [
        f"\ufefftag,name,group,{ending}",
        '\'=a,"Zoë ""Z""","x,y",0.0,1.0,1.0,1',
        "b,,,0.0,0.5,0.0,0",
    ]
    assert sheet("group").splitlines() == [f"group,tags,{ending}", '"x,y",1,0.0,1.0,1.0,1', ",1,0.0,0.5,0.0,0"]


def test_the_reports_of_adjoining_periods_add_up_for_a_tag_that_sleeps_across_their_border(service):
    service.put("zones/dock", DOCK)
    service.post(route("pallet", (0, 5), (1740, 5), interval=60) + route("gone", (-9, 5), (0, 5)))
    periods = [{"from": T0 + start, "to": T0 + end} for start, end in ((1, 1000), (1000, 1010), (1010, 9999))]
    stays = [[tag["zones"]["dock"] for tag in service.get("report", **period)["tags"]] for period in periods]
    assert stays == [[{"seconds": seconds, "visits": 1}] for seconds in (999, 10, 730)]
