import os
import subprocess
import time

from tests.support import eventually, shared
from tests.support.services import COMMAND, Process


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
