import os
import subprocess
import threading
import time
from contextlib import suppress
from itertools import islice

import numpy as np
import pytest

from tests.support import eventually, shared
from tests.support.services import COMMAND, Process
from uwbtrack.sources import serial_input
from uwbtrack.sources.kit_stream import KitStream


def forwarder_state(service):
    return next((s for s in service.get("/v1/rooms/default")["sources"] if s["name"].startswith("dwm1001")), {})


def test_real_listener_output_from_standard_input(service):
    with shared("recordings/vendor/dwm1001-listener.txt").open() as lines:
        done = subprocess.run([*COMMAND, "forward", "--url", service.url], stdin=lines, capture_output=True, text=True)
    assert "Forwarded 22 readings" in done.stderr
    assert len(service.export()) == 22
    assert set(forwarder_state(service)["dropped"]) >= {"no fix", "not a position line"}


def test_a_serial_port_is_forwarded_through_an_outage(service, processes, tmp_path):
    device, port = os.openpty()
    processes.append(
        Process([*COMMAND, "forward", os.ttyname(port), "--url", service.url, "--tag", "me"], tmp_path / "log")
    )
    processes[0].launch()
    processes[0].wait_until(lambda: forwarder_state(service).get("connected"))
    os.write(device, b"\xff\x00junk\r\ndwm> POS,1.00,2.00,0.50,70\r\nPOS,1.1")
    eventually(service.export)
    service.stop()
    os.write(device, b"0,2.00,0.50,70\r\nPOS,1.20,2.00,0.50,70\r\n")
    time.sleep(1)
    back = time.time()
    service.start()
    eventually(lambda: len(service.export()) == 3)
    assert [(e["raw_x"], e["t"] < back) for e in service.track("me")] == [(1, True), (1.1, True), (1.2, True)]
    os.close(device)
    eventually(lambda: "gone" in (forwarder_state(service).get("problem") or ""))
    assert processes[0].stop() == 0
    os.close(port)


def forward(service, case, *options):
    with shared(f"cases/{case}").open() as lines:
        command = [*COMMAND, "forward", "--url", service.url, *options]
        return subprocess.run(command, stdin=lines, capture_output=True, text=True).stderr


def test_a_poor_fix_is_kept_and_a_capture_asks_for_its_rate(service):
    said = forward(service, "dwm_quality_zero.txt")
    assert "Forwarded 20 readings" in said
    assert "--rate" in said


def test_a_capture_is_timed_by_its_rate(service):
    assert "--rate" not in forward(service, "dwm_capture.txt", "--rate", "10")
    assert np.diff([estimate["t"] for estimate in service.export()]) == pytest.approx([0.1] * 199, abs=1e-5)


@pytest.mark.parametrize("printing", [True, False])
def test_start_leaves_the_output_on_whatever_state_it_finds(monkeypatch, printing):
    monkeypatch.setattr(serial_input, "_FIRST_LISTEN_SECONDS", 0.5)
    (device, port), done, commands = os.openpty(), threading.Event(), bytearray()
    os.set_blocking(device, False)

    def act_as_device():
        while not done.wait(0.02):
            with suppress(BlockingIOError):
                commands.extend(os.read(device, 100))
            if printing != commands.count(b"lec") % 2:
                os.write(device, b"POS,1.00,2.00,0.50,70\r\n")

    kit = KitStream()
    chunks = serial_input.serial_port(os.ttyname(port), 115_200, "lec", lambda: kit.messages, lambda problem: None)
    (thread := threading.Thread(target=act_as_device)).start()
    heard = list(islice((item for chunk in chunks for item in kit.feed(chunk)), 60))
    done.set()
    thread.join()
    chunks.close()
    os.close(device)
    os.close(port)
    assert ({(item.x, item.y) for item in heard}, commands.count(b"lec")) == ({(1, 2)}, int(not printing))
