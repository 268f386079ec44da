"""Kits that print ranges: their messages, and the way from a port or a broker to a position."""

import os
import re
import subprocess
from collections import Counter

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from tests.formats.test_devices import DAMAGE, damaged
from tests.sources.test_mqtt import publish, source, start_broker, subscribed  # noqa: F401
from tests.support import eventually
from tests.support.ranges import set_anchors, stored_ranges
from tests.support.services import COMMAND, Process, collect, receive
from uwbtrack import Anchors
from uwbtrack.formats.items import RangeSet, Reading
from uwbtrack.formats.posted_ranges import sets_to_columns
from uwbtrack.sources.kit_stream import KitStream

PLACES = {"0": (0, 0, 2.5), "1": (8, 0, 2.5), "2": (8, 6, 2.5), "3": (0, 6, 2.5)}


def summed(frame):
    return frame + bytes([sum(frame) & 0xFF])


def i24(*millimetres):
    return b"".join(each.to_bytes(3, "little", signed=True) for each in millimetres)


def tag_frame(ms=1000):
    return summed(
        (b"\x55\x01\x09\x02".ljust(22, b"\n") + i24(4100, 0, -120, 7250)).ljust(112, b"\0") + ms.to_bytes(15, "little")
    )


def node_frame(role, *peers, mark=5):
    blocks = b"".join(bytes([own, peer]) + i24(size) + b"\xa0\xa1" for own, peer, size in peers)
    return summed(bytes([0x55, mark, 22 + len(blocks), 0, role, 9]).ljust(20, b"\0") + bytes([len(peers)]) + blocks)


NOTIFICATION = (
    b"SESSION_INFO_NTF: {session_handle=1, sequence_number=8, block_index=8, n_measurements=3\r\n"
    b' [mac_address=0x000a, status="SUCCESS", distance[cm]=410, RSSI[dBm]=-70.0];\r\n'
    b' [mac_address=0x000b, status="RX_TIMEOUT"];\r\n [mac_address=0x000c, status="SUCCESS", distance[cm]=725]}\r\n'
)
LEC = b"DIST,2,AN0,1b01,0.00,0.00,2.50,4.10,AN1,1B02,8.00,0.00,2.50,7.25,POS,1.00,2.00,0.50,60\r\n"
MAUWB = b"AT+RANGE=tid:9,mask:05,seq:7,range:(410,0,725,0,0,0,0,0)"
MESSAGES = {
    "lec": (LEC, "dwm1001", {"1B01": 4.1, "1B02": 7.25}),
    "lec with no position": (LEC.split(b",POS")[0] + b"\n", "dwm1001", {"1B01": 4.1, "1B02": 7.25}),
    "les": (
        b"1B01[0.00,0.00,2.50]=4.10 1B02[8.00,0.00,2.50]=7.25 le_us=2500 est[1.00,2.00,0.50,60]\n",
        "dwm1001",
        {"1B01": 4.1, "1B02": 7.25},
    ),
    "arduino": (b"from: C4\t Range: -0.41 m\t RX power: -79.00 dBm\r\n", "dw1000", {"C4": -0.41}),
    "makerfabs": (b'{"links":[{"A":"1781","R":"4.1"},{"A":"C4","R":"0.0"}]}', "dw1000", {"1781": 4.1}),
    "mauwb": (MAUWB + b",rssi:(-79.10,0.00,-80.00,0.00,0.00,0.00,0.00,0.00)\r\n", "9", {"0": 4.1, "2": 7.25}),
    "mauwb with ids": (MAUWB + b",ancid:(12,-1,40,-1,-1,-1,-1,-1)\r\n", "9", {"12": 4.1, "40": 7.25}),
    "mauwb, spaced and masked": (
        b"AT+RANGE=tid: 9, new:x, range:(410, 55, 725), mask:05\n",
        "9",
        {"0": 4.1, "2": 7.25},
    ),
    "dwm3001": (NOTIFICATION, "dwm3001", {"0x000a": 4.1, "0x000c": 7.25}),
    "dwm3001, other layout": (
        NOTIFICATION.replace(b";", b"").replace(b"]}", b"]\r\n}"),
        "dwm3001",
        {"0x000a": 4.1, "0x000c": 7.25},
    ),
    "dwm3001, older": (
        b'{"Block":8, "results":[{"Addr":"0x0001","Status":"Ok","D_cm":410},{"Addr":"0x0002","Status":"Err"}]}\n',
        "dwm3001",
        {"0x0001": 4.1},
    ),
    "tag frame": (tag_frame(), "9", {"0": 4.1, "2": -0.12, "3": 7.25}),
    "node frame": (node_frame(2, (1, 0, 4100), (2, 5, 900), (1, 13, 7250)), "9", {"0": 4.1, "13": 7.25}),
    "an anchor's node frame": (node_frame(1, (2, 5, 4100), (1, 0, 8000)), "5", {"9": 4.1}),
}
each_message = pytest.mark.parametrize("name", MESSAGES)


def decode(*chunks, **options):
    kit = KitStream(**{"ranges": True, **options})
    return [item for chunk in chunks for item in kit.feed(chunk)] + list(kit.finish())


def plain(items):
    return [item if isinstance(item, str) else (item.tag, item.ranges) for item in items]


@each_message
def test_each_kit_is_recognised_however_its_bytes_are_cut(name):
    message, *expected = MESSAGES[name]
    assert (
        plain(decode(message * 3)) == plain(decode(*(bytes([byte]) for byte in message * 3))) == [tuple(expected)] * 3
    )


@each_message
def test_a_truncated_message_is_counted_and_gives_no_wrong_range_nor_costs_the_next(name):
    message, tag, ranges = MESSAGES[name]
    for length in range(1, len(message)):
        *cut, last = plain(decode(message[:length] + b"\n" + message))
        assert (bool(cut), last) == (True, (tag, ranges))
        found = [item for item in cut if not isinstance(item, str)]
        # A MaUWB line that ends just after its ranges is a sound line without the other keys.
        assert all(own.items() <= ranges.items() for _, own in found) or re.search(
            rb"range:\([^)]*\),? ?(mask:0?)?$", message[:length]
        )


@each_message
@given(DAMAGE, st.binary(min_size=1, max_size=300))
def test_garbled_and_random_input_is_ranges_or_a_reason(name, damage, noise):
    message, *expected = MESSAGES[name]
    for data in damaged(message, damage), noise:
        *items, last = decode(data + b"\n" + message)
        assert plain([last]) == [tuple(expected)]
        assert items or not data.decode(errors="replace").strip()
        sets = [item for item in items if isinstance(item, RangeSet)]
        ranges, _, rejected = sets_to_columns(sets)
        assert len(ranges) + len(rejected) == sum(len(each.ranges) for each in sets)


def test_each_drop_has_its_reason():
    interleaved = LEC.replace(b"DIST,2", b"DIST,3")
    assert decode(interleaved, b"hello\n", MAUWB[:30] + MAUWB.replace(b"410,0,725", b"0,0,0") + b"\n") == [
        "garbled",
        "not a position line",
        "garbled",
        "no range",
    ]
    assert "Node_Frame3" in decode(node_frame(2, (1, 0, 4100), mark=4))[0]
    assert set(decode(tag_frame()[:-1] + b"\xff", kit="nooploop")) == {"garbled"}
    assert decode(LEC, kit="mauwb") == ["not a range line"]
    assert Counter(decode(b"x" * 100_000))["garbled"] == 1


def test_a_dwm1001_gives_positions_unless_ranges_are_asked_for():
    assert decode(LEC, ranges=False) == [Reading("dwm1001", 1, 2, None, 0.5)]
    assert decode(b"POS,0,4C2A,1.00,2.00,0.50,71,x03\n") == [Reading("4C2A", 1, 2, None, 0.5)]
    assert decode(LEC)[0].places == {"1B01": (0, 0, 2.5), "1B02": (8, 0, 2.5)}
    assert decode(LEC.replace(b"8.00", b"0.00"))[0].places == {}


def test_frames_are_timed_by_their_counter_unless_it_stands_still():
    assert np.diff([each.t for each in decode(*map(tag_frame, (2**32 - 20, 0, 40)))]) == pytest.approx(
        [0.02, 0.04], abs=1e-4
    )
    assert decode(tag_frame(), tag_frame())[1].t is None


def distances(x, y):
    return np.linalg.norm(np.array(list(PLACES.values())) - [x, y, 1], axis=1)


def mauwb_line(x, y):
    centimetres = ",".join(f"{100 * metres:.0f}" for metres in distances(x, y))
    return f"AT+RANGE=tid:3,mask:0F,seq:1,range:({centimetres},0,0,0,0)\r\n".encode()


def lec_line(x, y):
    groups = (
        f"AN{n},1B0{n},{a:.2f},{b:.2f},{c:.2f},{d:.2f}"
        for (n, (a, b, c)), d in zip(PLACES.items(), distances(x, y), strict=True)
    )
    return f"DIST,4,{','.join(groups)}\r\n".encode()


def test_from_a_serial_port_to_the_right_position_on_a_websocket(service, processes, tmp_path):
    set_anchors(service, Anchors.of(PLACES, 1.0))
    device, port = os.openpty()
    processes.append(Process([*COMMAND, "forward", os.ttyname(port), "--url", service.url], tmp_path / "log"))
    processes[0].launch()
    with service.live() as live:
        receive(live)
        processes[0].wait_until(lambda: os.write(device, mauwb_line(3, 4)) and service.get("tags")["tags"])
        os.write(device, b"AT+RANGE=tid:3,mask:10,seq:1,range:(0,0,0,0,500)\r\n" + mauwb_line(3, 4) * 5)
        estimate = collect(live, 6)[-1]
    assert (estimate["tag"], estimate["x"], estimate["y"]) == (
        "3",
        pytest.approx(3, abs=0.03),
        pytest.approx(4, abs=0.03),
    )
    assert processes[0].stop() == 0
    assert "rejected, because the room has no anchor '4'" in (tmp_path / "log").read_text()
    os.close(device)
    os.close(port)


def test_a_dwm1001_fills_in_the_anchors_and_moves_none(service):
    set_anchors(service, Anchors.of({"1B00": (0.01, 0, 2.5)}, 1.0))
    command = [*COMMAND, "forward", "--ranges", "--tag", "cart", "--rate", "10", "--url", service.url]
    assert b"Forwarded 80 ranges" in subprocess.run(command, input=lec_line(5, 2) * 20, capture_output=True).stderr
    assert [(each["anchor"], each["x"]) for each in service.get("anchors")["anchors"]] == [
        ("1B00", 0.01),
        ("1B01", 8),
        ("1B02", 8),
        ("1B03", 0),
    ]
    assert (service.latest("cart")["x"], service.latest("cart")["y"]) == pytest.approx((5, 2), abs=0.05)


def test_kits_and_our_own_ranges_over_mqtt(start_broker, start_service):  # noqa: F811
    broker = start_broker()
    topics = ["ranges:uwb/+/out", "json:own", "mauwb:modules"]
    service = subscribed(start_service(mqtt=broker.url, mqtt_topic=topics), broker)
    set_anchors(service, Anchors.of(PLACES | {"0x000a": (1, 1, 1)}, 1.0))
    publish(broker, "uwb/cart/out", [lec_line(5, 2).strip()])
    publish(broker, "uwb/robot/out", NOTIFICATION.splitlines())
    publish(broker, "uwb/link/out", [tag_frame()[:50], tag_frame()[50:]])
    publish(broker, "modules", [mauwb_line(3, 4)])
    publish(broker, "own", ['[{"tag": "r", "ranges": {"0": 1, "1": 7}}, {"tag": "p", "x": 1, "y": 2}]'])
    eventually(
        lambda: (
            Counter(each["tag"] for each in stored_ranges(service)) == {"cart": 4, "robot": 1, "9": 3, "3": 4, "r": 2}
        )
    )
    assert [round(service.latest(tag)["x"]) for tag in ("cart", "3", "p")] == [5, 3, 1]
    assert source(service)["dropped"]["the room has no anchor '0x000c'"] == 1
