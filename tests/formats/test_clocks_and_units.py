from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo

import numpy as np
import pytest

from tests.support import shared
from uwbtrack import InputError, read_log
from uwbtrack.formats.options import ReadOptions

AUTUMN, SPRING = datetime(2025, 10, 26, 1, tzinfo=UTC), datetime(2025, 3, 30, 1, tzinfo=UTC)
NOISE = np.random.default_rng(1).normal(0, 0.04, (4000, 2))


def log_of(times, pace=0.1, scale=1, digits=3, tag="a", header="tag,t,x,y\n"):
    turn = pace * np.arange(len(times)) / 4
    places = scale * (np.column_stack([6 + 4 * np.cos(turn), 5 + 4 * np.sin(turn)]) + NOISE[: len(times)])
    return header + "".join(
        f"{tag},{t},{x:.{digits}f},{y:.{digits}f}\n" for t, (x, y) in zip(times, places, strict=True)
    )


def local_times(change, seconds):
    moments = [change + timedelta(seconds=second) for second in seconds]
    return [m.astimezone(ZoneInfo("Europe/Berlin")).strftime("%Y-%m-%d %H:%M:%S") for m in moments], [
        m.timestamp() for m in moments
    ]


@pytest.mark.parametrize("pace", [0, 0.5])
@pytest.mark.parametrize("seconds", [range(-4000, 4000, 5), range(-100, 100)])
def test_local_time_across_the_autumn_change_is_refused_until_its_zone_is_given(read, seconds, pace):
    text, true = local_times(AUTUMN, seconds)
    content = log_of(text, pace) + log_of(text, pace, tag="b", header="")
    with pytest.raises(InputError, match=r"clock of tag 'a' steps back .* --timezone"):
        read(content)
    assert read(content, timezone="Europe/Berlin").readings.t.tolist() == true * 2
    assert read(log_of(text[::-1]), timezone="Europe/Berlin").readings.t.tolist() == true[::-1]


def test_the_spring_change_is_noted(read):
    text, true = local_times(SPRING, range(-50, 50))
    assert "--timezone" in read(log_of(text)).notes[0]
    assert read(log_of(text), timezone="Europe/Berlin").readings.t.tolist() == true


def test_a_zone_in_the_file_wins_and_an_unknown_one_is_refused(read):
    content = log_of(["2025-07-01T10:00:00+01:00"])
    assert read(content, timezone="Asia/Tokyo").readings.t[0] == datetime(2025, 7, 1, 9, tzinfo=UTC).timestamp()
    with pytest.raises(InputError, match="no time zone 'Berlin'"):
        read(content, timezone="Berlin")


def test_a_restarted_clock_is_refused_and_a_late_backlog_is_not(read):
    with pytest.raises(InputError, match="steps back by 10 s at line 102"):
        read(log_of([*np.arange(100) / 10, *np.arange(100) / 10 + 0.03]))
    header, *rows = log_of(np.arange(400) / 10).splitlines(True)
    late = [*rows[100:150], *rows[200:300:7]]
    assert len(read("".join([header, *(row for row in rows if row not in late), *late])).readings) == 400


@pytest.mark.parametrize(
    ("start", "step", "pace", "unit"),
    [
        (15 * 10**8, 100, 0, "ms"),
        (17 * 10**8, 108, 0.1, "ms"),
        (3 * 10**9, 100, 0, "ms"),
        (17 * 10**11, 10**5, 0.1, "us"),
    ],
)
def test_an_uptime_does_not_pass_for_a_date(read, start, step, pace, unit):
    content = log_of(start + step * np.arange(100), pace)
    with pytest.raises(InputError, match="--time-unit"):
        read(content)
    assert np.diff(read(content, time_unit=unit).readings.t) == pytest.approx(0.1, abs=0.01)


@pytest.mark.parametrize("pace", [0, 7])
def test_a_tag_that_reports_once_a_minute_is_believed(read, pace):
    log = read(log_of(1_767_000_000 + 60 * np.arange(30), pace))
    assert set(np.diff(log.readings.t)) == {60}
    assert "about 60 s apart" in log.notes[0]


@pytest.mark.parametrize(("step", "pace"), [(1, 0), (5, 0), (2, 0.2), (0.1, 0.1)])
def test_whole_centimetres_are_not_taken_for_metres(read, step, pace):
    content = log_of(step * np.arange(40), pace, scale=30, digits=0)
    with pytest.raises(InputError, match="--unit cm"):
        read(content)
    assert read(content, unit="cm").readings.x[0] == pytest.approx(3, abs=0.05)


def test_made_up_whole_metres_are_read(read):
    assert read("t,x,y\n" + "".join(f"{i},{i},3\n" for i in range(200))).readings.x[-1] == 199


@pytest.mark.parametrize(
    ("name", "seconds", "metres"), [("t (min),x (ft),y (ft)", 90, 0.6096), ("t_h,x (in),y (in)", 5400, 0.0508)]
)
def test_other_units(read, name, seconds, metres):
    readings = read(f"{name}\n1.5,2,2\n").readings
    assert (readings.t[0], readings.x[0]) == pytest.approx((seconds, metres))


@pytest.mark.parametrize(
    ("name", "cause", "options", "count", "span"),
    [
        ("millis_no_unit.csv", "--time-unit", {"time_unit": "ms"}, 100, 9.9),
        ("dst_fall_back.csv", "clock .* --timezone", {"timezone": "Europe/Berlin"}, 480, 3719.63),
        ("dwm_capture.txt", "--rate", {"rate": 10}, 200, 19.9),
    ],
)
def test_following_the_advice_gives_the_right_result(name, cause, options, count, span):
    with pytest.raises(InputError, match=cause):
        read_log(shared(f"cases/{name}"))
    readings = read_log(shared(f"cases/{name}"), ReadOptions(**options)).readings
    assert (len(readings), readings.t[-1] - readings.t[0]) == pytest.approx((count, span))


def test_a_capture_counts_its_lost_fixes_or_uses_the_terminals_times(read):
    fixes = ["POS,0,1A2B,1.00,2.00,1.00,0,x03", "POS,0,1A2B,nan,nan,nan,0,x03", "POS,0,1A2B,1.20,2.00,1.00,70,x03"]
    assert read("\n".join(["dwm> lec", *fixes]), rate=2).readings.t.tolist() == [0, 1]
    stamped = (f"[1970-01-02 00:00:0{i}.500] {fix}" for i, fix in enumerate(fixes))
    assert read("\n".join(stamped)).readings.t.tolist() == [86400.5, 86402.5]


@pytest.mark.parametrize(
    ("name", "firsts"), [("pozyx_by_tag.json", {"101": (10, 1), "102": (12, 5)}), ("sewio_feed.jsonl", {"17": (20, 4)})]
)
def test_vendors_json(name, firsts):
    readings = read_log(shared(f"cases/{name}")).readings
    assert {tag: (len(x := readings.x[readings.tag == tag]), x[0]) for tag in set(readings.tag)} == firsts
