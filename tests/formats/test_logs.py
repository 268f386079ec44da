import json
from datetime import UTC, datetime, timedelta, timezone

import numpy as np
import openpyxl
import pytest
from hypothesis import given
from hypothesis import strategies as st

from tests.support import shared
from uwbtrack import InputError, read_log

START_MS = 1_765_620_000_000  # 13 December 2025, 10:00 UTC.
ROWS = [("007" if i % 2 else "Łódź", START_MS + 108 * i, 1250 + 40 * i, -2500 + 31 * i) for i in range(12)]


def table(header="tag,t,x,y", time=lambda ms: ms / 1000, length=lambda mm: mm / 1000, between=","):
    lines = [between.join(map(str, (tag, time(ms), length(x), length(y)))) for tag, ms, x, y in ROWS]
    return "\n".join([header.replace(",", between), *lines]).lstrip("\n") + "\n"


def date(pattern, zone=UTC):
    return lambda ms: datetime.fromtimestamp(ms / 1000, zone).strftime(pattern)


CLEAN = table()
OBJECTS = [{"tag": tag, "t": ms / 1000, "x": x / 1000, "y": y / 1000} for tag, ms, x, y in ROWS]
POZYX = [
    {"tagId": tag, "timestamp": ms / 1000, "success": True, "data": {"coordinates": {"x": x, "y": y}}}
    for tag, ms, x, y in ROWS
]
RENAMED = [{"device": item["tag"], "time": item["t"], "x": item["x"], "y": item["y"]} for item in OBJECTS]


def by_tag(shape):
    return {tag: shape([item for item in OBJECTS if item["tag"] == tag]) for tag in ("Łódź", "007")}


def without(item, *keys):
    return {key: value for key, value in item.items() if key not in keys}


VARIANTS = {
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "utf-16": CLEAN.encode("utf-16"),
    "utf-16 with no mark": CLEAN.encode("utf-16-be"),
    "windows lines": CLEAN.replace("\n", "\r\n"),
    "old mac lines": CLEAN.replace("\n", "\r"),
    "tabs": table(between="\t"),
    "spaces": table(between="   "),
    "padded": table(between=" , "),
    "semicolons and decimal commas": table(between=";").replace(".", ","),
    "quoted decimal commas": table(length=lambda mm: f'"{mm / 1000}"'.replace(".", ",")),
    "title and blank rows": "Hall 2, Tuesday, run 3\n\n,,,\n" + CLEAN.replace("\n", "\n\n"),
    "no header": table(""),
    "other names": table("Tag ID,TIMESTAMP,Pos_X,y_coordinate"),
    "units in the header": table("tag,Time [ms],X (mm),Y (mm)", time=int, length=int),
    "milliseconds": table(time=int),
    "microseconds": table(time=lambda ms: ms * 1000),
    "nanoseconds": table(time=lambda ms: ms * 10**6 + 49),
    "ticks": table(time=lambda ms: ms * 10**4 + 621_355_968_000_000_001),
    "iso": table(time=date("%Y-%m-%dT%H:%M:%S.%fZ")),
    "iso with a zone": table(time=date("%Y-%m-%d %H:%M:%S.%f%z", timezone(timedelta(hours=2)))),
    "day first": table(time=date("%d.%m.%Y %H:%M:%S.%f")),
    "month first": table(time=date("%m/%d/%Y %I:%M:%S.%f %p")),
    "date and time apart": table("tag,date,time,x,y", time=date("%Y-%m-%d,%H:%M:%S.%f")),
    "month by name": table(time=date("%d %B %Y %H:%M:%S.%f")),
    "serial dates": table(time=lambda ms: round(ms / 86_400_000 + 25_569, 10)),
    "total row": CLEAN + "Total,21187440007.128,17.64,-27.954\n",
    "nul padding": CLEAN.replace("007", "007\0\0") + "\0" * 50,
    "decomposed accents": CLEAN.replace("ó", "o\u0301", 1),
    "stray byte": CLEAN.encode() + b"\x96",
    "json under a comment": "// hall 2\n" + json.dumps(OBJECTS),
    "json lines, old mac": "\r".join(map(json.dumps, OBJECTS)),
    "true minus": CLEAN.replace("-", "−"),
    "json": json.dumps(OBJECTS, indent=1),
    "json under a key": json.dumps({"readings": OBJECTS}),
    "json columns": json.dumps({key: [item[key] for item in OBJECTS] for key in OBJECTS[0]}),
    "json lines": "\n".join(map(json.dumps, OBJECTS)),
    "pozyx": json.dumps(POZYX),
    "json under its tags": json.dumps(by_tag(lambda items: [without(item, "tag") for item in items])),
    "json columns under their tags": json.dumps(
        {"site": "Hall", "tags": by_tag(lambda items: {key: [item[key] for item in items] for key in "txy"})}
    ),
    "json arrays under their tags": json.dumps(by_tag(lambda items: [[item[key] for key in "txy"] for item in items])),
    "json in several lists": json.dumps({"morning": OBJECTS[:5], "evening": OBJECTS[5:]}),
    "json in pages": json.dumps([{"page": 1, "data": OBJECTS[:5]}, {"page": 2, "data": OBJECTS[5:]}]),
    "json documents in a row": json.dumps(OBJECTS[:5], indent=1) + json.dumps(OBJECTS[5:], indent=1),
    "json tracks that name their tag": json.dumps(
        [
            {"id": tag, "samples": items}
            for tag, items in by_tag(lambda items: [without(i, "tag") for i in items]).items()
        ]
    ),
    "json frames": "\n".join(
        json.dumps({"t": o["t"], "tags": {o["tag"]: {"x": o["x"], "y": o["y"]}}}) for o in OBJECTS
    ),
    "json with the export's own time and anchors": json.dumps(
        {"timestamp": 5, "name": "Hall", "anchors": [{"id": "A", "x": 0, "y": 0}] * 20, "rows": RENAMED}
    ),
    "json with a unit": json.dumps(
        {"unit": "mm", "rows": [{"tag": tag, "t": ms / 1000, "x": x, "y": y} for tag, ms, x, y in ROWS]}
    ),
    "json coordinates in an array": json.dumps([without(o, "x", "y") | {"pos": [o["x"], o["y"]]} for o in OBJECTS]),
    "json seconds and nanoseconds": json.dumps(
        [
            {
                "child_frame_id": tag,
                "header": {"stamp": {"sec": ms // 1000, "nanosec": ms % 1000 * 10**6}},
                "pose": {"orientation": {"x": 0, "y": 0}, "position": {"x": x / 1000, "y": y / 1000}},
            }
            for tag, ms, x, y in ROWS
        ]
    ),
    "json as pandas splits it": json.dumps(
        {"columns": ["y", "x", "t", "tag"], "data": [[*o.values()][::-1] for o in OBJECTS]}
    ),
    "geojson": json.dumps(
        {
            "features": [
                {"geometry": {"coordinates": [o["x"], o["y"]]}, "properties": without(o, "x", "y")} for o in OBJECTS
            ]
        }
    ),
    "units for each name in a comment": "# x in mm, y in mm, t in ms 2026-01-05\n" + table(time=int, length=int),
    "row of units after one of types": table("tag,t,x,y\ntext,float,int,int\n,s,mm,mm", length=int),
    "header in a comment": "# run 3, x and y as the kit gave them\n# " + CLEAN,
    "header in a comment, spaces": "% x y and z\n% " + table(between=" "),
    "header after a label": "// columns: " + table(between="\t"),
    "comments and no header": "# tag 7 at 2.5, 3.5\n" + table(""),
    "comments among the rows": CLEAN.replace("\n007", "\n# paused, 1, 2, 3\n#007,5,1,1\n007", 1),
    "row numbers under a hash": "#,"
    + "".join(f"{i or ''}{',' * bool(i)}{line}" for i, line in enumerate(CLEAN.splitlines(True))),
    "row of units": table("tag,t,x,y\n-,[ms],[mm],[mm]", time=int, length=int),
    "row of units in a comment": table("tag,t,x,y\n#,ms,mm,mm", time=int, length=int),
    "row of units above": table(",ms,mm,mm\ntag,t,x,y", time=int, length=int),
    "units in words": table("tag,ts in ms,x in mm,y in mm", time=int, length=int),
    "units in camel case": table("tagId,timeMs,posXMm,posYMm", time=int, length=int),
    "units apart from their names": table("tag,t (ms),x (mm),y (mm)", time=int, length=int, between=" "),
    "unit in a title": "Take,7,Length Units,Millimeters\n" + table(length=int),
    "units in a comment": "# x and y in mm, ts in ms\n" + table("tag,ts,x,y", time=int, length=int),
    "other units in a title": "Anchors 250 cm high, speed in mm/s, accuracy in cm, height [mm]: 900\n" + CLEAN,
    "unit in a column": table("tag,t,x,y,unit", length=int).replace("\n", ",mm\n").replace("unit,mm", "unit"),
    "joined files": CLEAN.replace("\n007", "\ntag,t,x,y\n007", 1),
    "pozyx message lines": "\n".join(json.dumps([message]) for message in POZYX),
}


def assert_clean(log):
    readings = log.readings
    found = zip(readings.tag, readings.t_us, readings.x, readings.y, strict=True)
    assert sorted(found, key=lambda row: row[1]) == [(tag, ms * 1000, x / 1000, y / 1000) for tag, ms, x, y in ROWS]


@pytest.mark.parametrize("name", VARIANTS)
def test_a_file_as_people_save_it_gives_the_clean_result(read, name):
    assert_clean(read(VARIANTS[name]))


@pytest.mark.parametrize(
    ("content", "cause", "options"),
    [
        (table(length=int), "--unit mm", {"unit": "mm"}),
        (table(length=lambda mm: mm / 10), "--unit cm", {"unit": "cm"}),
        (table("a,b,c,d"), "--columns", {"columns": {"tag": "1", "t": "b", "x": "C", "y": "4"}}),
        (table(time=int, length=lambda mm: f'"{mm:,}"'), "--decimal", {"decimal": ".", "unit": "mm"}),
        (table(time=date("%Y%m%d at %H%M%S.%f")), "--time-format", {"time_format": "%Y%m%d at %H%M%S.%f"}),
    ],
)
def test_an_ambiguous_file_names_the_option_that_settles_it(read, content, cause, options):
    with pytest.raises(InputError, match=cause):
        read(content)
    np.testing.assert_allclose(read(content, **options).readings.x, [x / 1000 for _, _, x, _ in ROWS])


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("", "no rows"),
        ("tag,t,x,y\n", "only a header"),
        ("tag,x,y\na,1,2\n", "no column for t"),
        ("tag,t,x,x,y\na,0,1,2,3\n", "both called"),
        (table(time=lambda ms: ms - START_MS), "--time-unit"),
        (table(time=date("03/04/2025 %H:%M:%S.%f")), "day or the month"),
        (table(time=lambda ms: ms // 1000), "times were rounded"),
        (CLEAN.replace(".", ","), "more cells than in the header"),
        (CLEAN.replace("007", '"007', 1), "line 3 has a quote"),
        (json.dumps(OBJECTS, indent=1)[:-20], "not valid JSON"),
        (b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR", "not a text file"),
        (CLEAN.replace("\n007", "\ntag,t,y,x\n007", 1), "line 3 begins a table with other columns"),
        (CLEAN.replace("\n007", "\ntag,t,x (mm),y (mm)\n007", 1), "other columns or units"),
        ("# x in mm\n# y in cm\n" + CLEAN, "states the units cm and mm"),
        (b"PK\x03\x04 cut short", "not a readable xlsx"),
    ],
)
def test_a_file_that_cannot_be_read_says_why(read, content, cause):
    with pytest.raises(InputError, match=cause):
        read(content)


def test_a_guessed_code_page_is_said_aloud_and_can_be_corrected(read):
    assert "--encoding" in read(CLEAN.encode("cp1250")).notes[0]
    assert_clean(read(CLEAN.encode("cp1250"), encoding="cp1250"))


def test_skipped_rows_are_counted_with_their_lines(read):
    log = read(CLEAN + "a,5,,\n\na,6,NaN,1\na,soon,1,1\n" + CLEAN.splitlines()[1])
    assert_clean(log)
    assert [note.partition(": ")[2] for note in log.notes] == [
        "Skipped 2 rows where x is not a finite number (lines 14, 16).",
        "Skipped 1 row where t is not a time (line 17).",
        "Skipped 1 row where the tag and time are a repeat (line 18).",
    ]


@pytest.mark.parametrize(
    ("content", "note"),
    [
        (VARIANTS["json with the export's own time and anchors"], "under 'anchors' holds no readings"),
        (VARIANTS["json under its tags"], "taken as the tags"),
        (VARIANTS["comments among the rows"], "2 rows where the line is a comment (lines 3, 4)"),
        (VARIANTS["unit in a title"], "lengths are in mm"),
        ("anchor,x,y\nA,0,0\nB,9,0\n" + CLEAN, "3 lines above the data"),
        (CLEAN.replace("x,y", "x,y,b_x,b_y"), "other positions were not read: 'b'"),
    ],
)
def test_what_is_left_out_or_assumed_is_said(read, content, note):
    assert_clean(log := read(content))
    assert note in " ".join(log.notes)


def test_keys_within_keys_never_merge_two_tags(read):
    content = json.dumps({tag: {"monday": [{"t": 1, "x": x, "y": 2}]} for x, tag in enumerate("ab")})
    assert read(content).readings.tag.tolist() == ["a/monday", "b/monday"]


@pytest.mark.parametrize("heading", ["# 10 fps\nt,x,y", "frame (10 Hz),x,y", "Rate: 10\nFrame,X,Y", "# at 10 Hz"])
def test_a_stated_rate_times_the_frames(read, heading):
    assert read(heading + "".join(f"\n{i},1.5,2" for i in range(4))).readings.t.tolist() == [0, 0.1, 0.2, 0.3]


def test_a_tag_may_begin_with_a_comment_mark(read):
    assert set(read(CLEAN.replace("007", "#7")).readings.tag) == {"#7", "Łódź"}


def test_a_failed_pozyx_fix_and_a_cut_line_are_skipped(read):
    failed = POZYX[0] | {"success": False, "timestamp": 5}
    log = read("\n".join(map(json.dumps, [*POZYX, failed])) + '\n{"tagId": "0')
    assert_clean(log)
    assert len(log.notes) == 2


def test_clock_times_run_on_past_midnight(read):
    assert read("t,x,y\n23:59:59.9,1,1\n00:00:00.1,1,1\n").readings.t.tolist() == [86399.9, 86400.1]


def test_a_workbook_with_dates_and_a_cover_sheet(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["Recorded in hall 2"])
    sheet = book.create_sheet("log")
    sheet.append(["Tag", "Time", "X", "Y"])
    for tag, ms, x, y in ROWS:
        moment = datetime.fromtimestamp(ms / 1000, UTC).replace(tzinfo=None)
        sheet.append([7 if tag == "007" else tag, moment, x / 1000, y / 1000])
        sheet.cell(sheet.max_row, 1).number_format = "000"
    book.save(tmp_path / "log.xlsx")
    assert_clean(log := read_log(tmp_path / "log.xlsx"))
    assert "only the sheet 'log' was read" in log.notes[0]


@pytest.mark.parametrize(
    ("name", "count", "first"),
    [
        ("ubisense-activity.txt", 16_486, ("010-000-024-033", 1243425805128033, 4.0629310607910165)),
        ("pozyx-mqtt.json", 35, ("27196", 1589960921200000, 11.68)),
        ("pozyx-flattened.xlsx", 195, ("26437", 1609248855409000, 5.222)),
        ("dwm1001-logger.csv", 299, ("tag", 1779984373212456, -0.13)),
    ],
)
def test_vendors_logs_need_no_options(name, count, first):
    readings = read_log(shared(f"recordings/vendor/{name}")).readings
    assert len(readings) == count
    assert (readings.tag[0], readings.t_us[0], readings.x[0]) == first


@pytest.mark.parametrize(
    "name",
    [
        "tabs",
        "day first",
        "ticks",
        "no header",
        "pozyx",
        "json lines",
        "json frames",
        "json columns under their tags",
        "row of units",
        "header in a comment, spaces",
    ],
)
@given(st.lists(st.tuples(st.integers(0, 600), st.integers(0, 9), st.binary(max_size=3)), max_size=5))
def test_a_garbled_file_gives_valid_readings_or_a_message(tmp_path_factory, name, damage):
    content = bytearray(VARIANTS[name].encode())
    for where, length, junk in damage:
        content[where : where + length] = junk
    path = tmp_path_factory.getbasetemp() / "garbled"
    path.write_bytes(content)
    try:
        readings = read_log(path).readings
    except InputError as error:
        message = str(error)
    else:
        message = f"{path}: " if np.isfinite([readings.x, readings.y]).all() else ""
    assert message.startswith(f"{path}: ")
