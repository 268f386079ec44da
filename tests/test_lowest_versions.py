"""The main job, on the oldest version of every library that `pyproject.toml` allows."""

import json
import re
import subprocess
import sys
import tomllib

import pytest

from tests.support import ROOT, eventually, free_port
from tests.support.servers import Mosquitto, Nats
from tests.support.services import Client, Process, collect
from tests.support.walks import walk

PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
EXTRAS = "cluster", "mqtt", "parquet", "postgres", "serial", "xlsx"

pytestmark = [pytest.mark.xdist_group("lowest"), pytest.mark.timeout(600)]


@pytest.fixture(scope="module")
def command(tmp_path_factory):
    folder = tmp_path_factory.mktemp("lowest")
    wanted = PROJECT["dependencies"] + [one for extra in EXTRAS for one in PROJECT["optional-dependencies"][extra]]
    pinned = [re.sub(r">=([\d.]+)(,<[\d.]+)?", r"==\1", one) for one in wanted if not one.startswith("uwbtrack")]
    subprocess.run([sys.executable, "-m", "venv", "--without-pip", folder], check=True)
    pip = [sys.executable, "-m", "pip", "--python", folder / "bin/python", "install", "--quiet", "--no-compile"]
    subprocess.run([*pip, ROOT, *pinned], check=True)
    return ["env", "-u", "PYTHONDONTWRITEBYTECODE", f"NUMBA_CACHE_DIR={folder}", "PYTHONPATH=", folder / "bin/uwbtrack"]


@pytest.fixture
def start(command, processes, tmp_path):
    def start(name, *arguments):
        port = free_port()
        listening = ["--port", port] * (name == "serve")
        processes.append(process := Process([*command, name, *listening, *arguments], tmp_path / f"{name}.log"))
        process.launch()
        client = Client(f"http://127.0.0.1:{port}")
        if listening:
            process.wait_until(client.is_ready, 450)  # The first start compiles, beside other tests.
        return client

    return start


def test_serving_and_tracking(command, start, processes, sqlite_url, tmp_path):
    processes.append(broker := Mosquitto(tmp_path).start())
    service = start("serve", "--db", sqlite_url, "--mqtt", broker.url)
    service.put("zones/box", {"polygon": [[4, 0], [7, 0], [7, 9], [4, 9]]})
    with service.live("since=0") as live:
        service.post({"tag": "cart", "x": 4.06, "y": -1.89})
        assert collect(live, 1)[0]["tag"] == "cart"
    assert service.send([*walk(90), {"tag": "a"}]).json()["accepted"] == 90
    assert len(service.get("events")["events"]) == 2
    assert service.get("summary")["tags"][0]["distance"] > 5
    assert service.http.get("/v1/rooms/default/export?format=parquet").content.startswith(b"PAR1")
    eventually(lambda: service.get("/v1/rooms/default")["sources"][0]["connected"])
    (tmp_path / "walk.json").write_text(json.dumps(walk(90)))
    rows = subprocess.check_output([*command, "track", tmp_path / "walk.json"], text=True).splitlines()
    assert float(rows[-1].split(",")[3]) == service.latest()["x"]


def test_a_cluster(start, processes, postgres_url, tmp_path):
    processes.append(nats := Nats(tmp_path).start())
    start("worker", "--db", postgres_url, "--nats", nats.url)
    gateway = start("serve", "--db", postgres_url, "--nats", nats.url)
    gateway.post(walk(5))
    eventually(lambda: len(gateway.export()) == 5)


def test_calibrating(command, site, tmp_path):
    run = [*command, "calibrate", "--stationary", site / "stationary.csv", "--out", tmp_path / "model.json"]
    done = subprocess.run(run, cwd=tmp_path, capture_output=True, text=True)
    assert (done.returncode, "Warning" in done.stderr) == (0, False), done.stderr
    assert json.loads((tmp_path / "model.json").read_text())["x"]["measurement"]["variances"]
