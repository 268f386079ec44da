import json
from collections import Counter

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from tests.support import shared
from uwbtrack import InputError
from uwbtrack.formats.body import decode_body, to_columns
from uwbtrack.formats.devices import dwm1001, omlox, ubisense
from uwbtrack.formats.items import Reading, json_items
from uwbtrack.sources.mqtt_config import DECODERS

NEW = ubisense.encode_packet(0x0011CE000000ABCD, 3.5, 7.25, 12.5)
OLD = ubisense.encode_packet(0x14004D05, 3.5, 7.25, 0.27, older=True)
POZYX = b'[{"tagId":"007","timestamp":17.25,"success":true,"data":{"coordinates":{"x":2418,"y":-503,"z":1000}}}]'
DWM = b'{"position":{"x":"2.5","y":5.0,"z":0.9,"quality":71},"timestamp":"17250000"}'
OURS = b'[{"tag":"a","t":"2026-01-01T00:00:00Z","x":1,"y":2,"z":3}]'
OMLOX = b'{"position":{"type":"Point","coordinates":[1,2]},"source":"r","provider_type":"uwb","provider_id":"a"}'
TOPIC = "site/node/4c2a/uplink/location"


def test_the_documented_ubisense_packets_decode():
    samples = [
        line.strip() for line in shared("formats.md").read_text().splitlines() if line.strip().startswith("e298")
    ]
    new, old = ubisense.decode_datagram(bytes.fromhex("".join(samples)))
    assert new[:4] == ("00:11:CE:00:00:00:AB:CD", 3.5, 7.25, 1.125)
    assert (*old[:4], old.counter.tick, old.ticks) == ("020-000-077-005", 3.5, 7.25, 1.125, 0.027029, 400_000)


def test_other_messages_in_a_datagram_are_passed_over():
    invalid = NEW[:12] + bytes(4) + NEW[16:]
    found = list(ubisense.decode_datagram(b"\xe2\x98\x01\xb1abc" + NEW + invalid + OLD + NEW[:20]))
    assert [item if isinstance(item, str) else item.x for item in found] == [
        "not a position message",
        3.5,
        "no fix",
        3.5,
        "cut short",
    ]


@pytest.mark.parametrize(
    ("name", "payload", "expected"),
    [
        ("pozyx", POZYX, Reading("007", 2.418, -0.503, 17.25, 1.0)),
        ("pozyx", POZYX.replace(b"true", b"false"), "no fix"),
        ("pozyx", b'[{"tagId":1,"success":true}]', "no fix"),
        ("dwm1001", DWM, Reading("4C2A", 2.5, 5.0, 17.25, 0.9)),
        *(("dwm1001", DWM.replace(b'"2.5"', lost), "no fix") for lost in (b'"NaN"', b"NaN", b"null")),
        ("dwm1001", DWM.replace(b"71", b"0"), Reading("4C2A", 2.5, 5.0, 17.25, 0.9)),
    ],
)
def test_mqtt_messages(name, payload, expected):
    assert DECODERS[name](TOPIC, payload) == [expected]


@pytest.mark.parametrize(
    ("line", "expected"),
    [
        ("dwm> POS,1.25,-4.00,0.50,60", "own"),
        ("DIST,1,AN0,0B01,0.00,0.00,2.00,4.10,POS,1.25,-4.00,0.50,60", "own"),
        ("0B01[0.00,0.00,2.00]=4.10 le_us=2500 est[1.25,-4.00,0.50,60]", "own"),
        ("lecPOS,0,5d1e,1.25,-4.00,0.50,60,x0A", "5D1E"),
        ("12) 5D1E[1.25,-4.00,0.50,60,x0A]", "5D1E"),
        ("POS,0,5D1E,nan,nan,nan,0,x0A", "no fix"),
        ("POS,0,5D1E,125,-4.00,0.50,60,x0A", "garbled"),
        ("0B01[0.00,0.00,2.00]=4.10", "not a position line"),
    ],
)
def test_shell_lines(line, expected):
    assert dwm1001.decode_line(line, "own") in (expected, Reading(expected, 1.25, -4.0, None, 0.5))


def test_real_listener_output_has_22_positions():
    lines = shared("recordings/vendor/dwm1001-listener.txt").read_text().splitlines()
    assert Counter(type(dwm1001.decode_line(line, "own")) for line in lines)[Reading] == 22


def from_udp(data):
    return [p if isinstance(p, str) else Reading(p.tag, p.x, p.y, 0.0, p.z) for p in ubisense.decode_datagram(data)]


def from_omlox(value):
    try:
        return omlox.decode_location(value)[1]
    except InputError as error:
        return str(error)


CASES = {
    "udp": (NEW + OLD, from_udp),
    **{
        name: (good, lambda data, name=name: DECODERS[name](TOPIC, data))
        for name, good in {"pozyx": POZYX, "dwm1001": DWM, "json": OURS}.items()
    },
    "shell": (b"POS,0,5D1E,1.25,-4.00,0.50,60,x0A", lambda data: [dwm1001.decode_line(data.decode("latin-1"), "a")]),
    "omlox": (OMLOX, lambda data: json_items(data, from_omlox)),
}
JUNK = st.binary(max_size=4) | st.sampled_from(
    [b"NaN", b"1e999", b"null", b'"', b"\\ud800", b"9" * 400, b"[", b"\x7f\xc0"]
)
DAMAGE = st.lists(st.tuples(st.integers(0, 110), st.sampled_from([0, 1, 3, 4, 200]), JUNK), max_size=3)


def damaged(good, damage):
    data = bytearray(good)
    for where, length, junk in damage:
        data[where : where + length] = junk
    return bytes(data)


@pytest.mark.parametrize("name", CASES)
@given(DAMAGE, st.binary(max_size=60))
def test_damaged_and_random_input_is_a_valid_reading_or_a_reason(name, damage, noise):
    good, decode = CASES[name]
    for data in (damaged(good, damage), noise):
        items = decode(data)
        assert items or json.loads(data) == []
        readings, rejected = to_columns([item for item in items if not isinstance(item, str)], {})
        reasons = [*rejected.values(), *(item for item in items if isinstance(item, str))]
        assert len(readings) + len(list(filter(None, reasons))) == len(items)
        assert np.isfinite([readings.x, readings.y]).all()


@pytest.mark.parametrize("good", [OURS, b"tag,t,x,y\na,1.5,1,2\nb,2026-01-01T00:00:00Z,1,2\n"])
@given(DAMAGE)
def test_a_damaged_body_is_valid_readings_or_a_refusal(good, damage):
    try:
        readings = decode_body(damaged(good, damage), "").readings
    except InputError:
        return
    assert np.isfinite([readings.x, readings.y]).all()
    assert all(tag.encode() for tag in readings.tag)
