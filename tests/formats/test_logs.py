import json
from datetime import UTC, datetime, timedelta, timezone

import numpy as np
import openpyxl
import pytest
from hypothesis import given
from hypothesis import strategies as st

from tests.support import shared
from uwbtrack import InputError, read_log
from uwbtrack.formats.options import ReadOptions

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
    "pozyx message lines": "\n".join(json.dumps([message]) for message in POZYX),
}


@pytest.fixture
def read(tmp_path):
    def read(content, **options):
        (tmp_path / "log").write_bytes(content if isinstance(content, bytes) else content.encode())
        return read_log(tmp_path / "log", ReadOptions(**options))

    return read


def assert_clean(log):
    readings = log.readings
    found = zip(readings.tag, readings.t_us, readings.x, readings.y, strict=True)
    assert list(found) == [(tag, ms * 1000, x / 1000, y / 1000) for tag, ms, x, y in ROWS]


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
    assert_clean(read_log(tmp_path / "log.xlsx"))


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


@pytest.mark.parametrize("name", ["tabs", "day first", "ticks", "no header", "pozyx", "json lines"])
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
