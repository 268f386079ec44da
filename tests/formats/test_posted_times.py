import json

import pytest

from uwbtrack.formats.body import decode_body, json_readings
from uwbtrack.tracking.records import UNTIMED

T = 1_767_000_000.5
STEPS = [0, 0.25, 0.5]


def csv_body(name, times):
    return f"tag,{name},x,y\n".encode() + "".join(f"a,{t},1,2\n" for t in times).encode()


def json_body(name, times, **others):
    return json.dumps([{"tag": "a", name: t, "x": 1, "y": 2} | others for t in times]).encode()


def json_lines(name, times):
    return b"\n".join(json_body(name, [t])[1:-1] for t in times)


BODIES = {"text/csv": csv_body, "application/json": json_body, "application/x-ndjson": json_lines, "": json_lines}


@pytest.mark.parametrize("media_type", BODIES)
@pytest.mark.parametrize(
    ("name", "spell", "start"),
    [
        ("t (ms)", lambda t: round(t * 1000), 7),
        ("millis", lambda t: round(t * 1000), 7),
        ("time_us", lambda t: round(t * 1e6), T),
        ("timestamp", lambda t: t, T),
        ("timestamp", lambda t: t, 7),
        ("Time", lambda t: round(t * 1000), T),
        ("ts", lambda t: round(t * 1000) * 10**6, T),
        ("T", lambda t: t / 86_400 + 25_569, T),
        ("createdAt", lambda t: f"1970-01-01T00:00:{t:05.2f}Z", 7),
        ("datetime", lambda t: f"13.01.1970 00:00:{t % 60:05.2f}", 12 * 86_400),
    ],
)
def test_a_posted_time_is_read_as_in_a_file(read, media_type, name, spell, start):
    body = BODIES[media_type](name, [spell(start + step) for step in STEPS])
    readings, rejected = decode_body(body, media_type)
    assert (readings.t.tolist(), rejected) == ([start + step for step in STEPS], {})
    assert read(body).readings.t.tolist() == readings.t.tolist()


@pytest.mark.parametrize(
    ("body", "reason"),
    [
        (csv_body("timestamp", [5000, 5100, 5200]), "the unit of timestamp is not clear"),
        (json_body("timestamp", [5000]), "Name it, as in t_s or t_ms"),
        (json_body("ts", range(15 * 10**8, 15 * 10**8 + 900, 100)), "like an uptime"),
        (json_body("time", ["03/04/2026 10:00:00"]), "either the day or the month"),
        (json_body("time", ["soon"]), "time is neither seconds nor ISO 8601"),
    ],
)
def test_a_time_that_could_mean_two_things_is_rejected_with_the_reason(body, reason):
    readings, rejected = decode_body(body, "")
    assert not len(readings)
    assert reason in rejected[0]


def test_plain_t_stays_seconds_and_no_time_stays_the_arrival():
    assert decode_body(csv_body("t", [0, 108, 216]), "").readings.t.tolist() == [0, 108, 216]
    assert decode_body(json_body("t", [5], timestamp=T), "").readings.t.tolist() == [5]
    for body in csv_body("t", [""]), json_body("battery", [80]), json_body("date", ["2026-01-05"]):
        assert decode_body(body, "").readings.t_us.tolist() == [UNTIMED]


def test_stated_units_are_applied():
    for body in json_body("t", [1500], unit="mm", time_unit="ms"), b"tag,t,x,y\n,ms,mm,mm\na,1500,1,2\n":
        readings = decode_body(body, "").readings
        assert (readings.t[0], readings.x[0], readings.y[0]) == (1.5, 0.001, 0.002)


def test_messages_from_a_broker_follow_the_same_rules():
    assert [reading.t for reading in json_readings(json_body("timestamp", [T * 1000]))] == [T]
    assert "not clear" in json_readings(json_body("timestamp", [5000]))[0]
