import csv
import math
import shlex
import socket
import subprocess
import time

import pytest

from tests.support import eventually, free_port, program, shared
from tests.support.services import collect, receive


def test_the_ubisense_log_reaches_the_websocket_and_survives_a_restart(uwbtrack, start_process, sqlite_url):
    log = shared("recordings/vendor/ubisense-activity.txt")
    service = start_process("--db", sqlite_url)
    with service.live() as live:
        assert receive(live)["estimates"] == []
        assert uwbtrack("replay", log, "--url", service.url, "--speed", 0).status == 0
        streamed = collect(live, 16_486)
    assert (len(streamed), len({estimate["tag"] for estimate in streamed})) == (16_486, 4)
    assert service.stop() == 0
    service.start()
    exported = csv.DictReader(service.http.get("/v1/rooms/default/export").text.splitlines())
    assert list(exported) == [{name: str(value) for name, value in estimate.items()} for estimate in streamed]


def test_replay_keeps_the_logs_pace(uwbtrack, service, tmp_path):
    (tmp_path / "log.csv").write_text("tag,t,x,y\na,100,1,1\na,102,1,1\n")
    began = time.monotonic()
    done = uwbtrack("replay", tmp_path / "log.csv", "--url", service.url, "--speed", 4)
    assert done.status == 0
    assert "Stored 2 readings of 1 tag in 'default'." in done.err
    assert time.monotonic() - began >= 0.5
    assert [estimate["t"] for estimate in service.track()] == [100, 102]


def test_simulate_streams_tags_to_a_service(uwbtrack, service):
    assert uwbtrack("simulate", "--url", service.url, "--tags", 3, "--duration", 1).status == 0
    assert [estimate["tag"] for estimate in service.get("tags")["tags"]] == ["tag-1", "tag-2", "tag-3"]


def test_simulate_writes_the_same_files_for_a_seed_and_overwrites_none(uwbtrack, site, tmp_path):
    assert uwbtrack("simulate", "--out", tmp_path).status == 0
    assert (tmp_path / "runs/run2.csv").read_text() == (site / "runs/run2.csv").read_text()
    assert "exists" in uwbtrack("simulate", "--out", tmp_path).err


def test_the_demo_is_calibrated_and_moving_and_its_curl_lines_work(start_process, tmp_path):
    program("curl")
    (scratch := tmp_path / "scratch").mkdir()
    demo = start_process(command="demo", env={"TMPDIR": str(scratch)})
    assert demo.get("/v1/rooms/default")["calibrated"]
    eventually(lambda: demo.get("/v1/rooms/default")["seq"] > 30)
    assert {tag["group"] for tag in demo.get("tags")["tags"]} == {"forklifts", "people", "pallets"}
    assert eventually(lambda: demo.get("alerts")["alerts"], 60)[0]["t"] < demo.export()[0]["t"] + 60
    lines = [line[line.index("curl") :] for line in demo.log.read_text().splitlines() if "curl" in line]
    answers = [subprocess.check_output([*shlex.split(line), "-sf", "--noproxy", "*"], text=True) for line in lines]
    assert '"tag":"tag-1"' in answers[0]
    assert '"accepted":1' in answers[1]
    marks = [{"x": x, "y": y} for x, y in ((6, 4), (9, 4), (9, 7))]
    (carried,) = eventually(lambda: demo.get("/v1/rooms/practice/tags")["tags"])
    demo.put("/v1/rooms/practice/calibration", {"tag": carried["tag"], "marks": marks})

    def stands_on_the_mark():
        (now,) = demo.get("/v1/rooms/practice/tags")["tags"]
        return math.dist((now["x"], now["y"]), (6, 4)) < 0.6 and math.hypot(now["vx"], now["vy"]) < 0.05

    eventually(stands_on_the_mark)
    assert demo.stop() == 0
    assert not list(scratch.iterdir())


def test_serve_reads_its_options_from_the_environment(start_process, sqlite_url):
    env = {"UWBTRACK_DB": sqlite_url, "UWBTRACK_MODEL": "ubisense-lab", "UWBTRACK_TOKEN": "one,two"}
    service = start_process(env=env, token="two")
    assert service.get("/v1/rooms/default")["calibrated"]
    assert service.http.get("/v1/rooms", headers={"Authorization": "Bearer three"}).status_code == 401


@pytest.mark.parametrize(
    ("line", "remedy"),
    [
        ("", "COMMAND"),
        ("track nothing.csv", "No such file"),
        ("track .", "Is a directory"),
        ("track {run} --model nothing.json", "uwbtrack calibrate"),
        ("track {run} --model {run}", "not a valid model"),
        ("track {run} --filter best", "ammse-remove"),
        ("track {run} --columns x", "FIELD=COLUMN"),
        ("track {run} --columns x=east", "true_x"),
        ("replay {run} --url http://127.0.0.1:{port}", "uwbtrack serve"),
        ("replay {run} --url ftp://127.0.0.1", "http://"),
        ("replay {run} --url http://127.0.0.1 --speed -1", "from 0"),
        ("simulate", "--out"),
        ("calibrate --out m.json", "--runs"),
        ("serve --port 70000", "65535"),
        ("serve --port 0 --db mysql://x/y", "SQLite or PostgreSQL"),
        ("serve --port 0 --db sqlite://", "in memory"),
        ("serve --port 0 --db sqlite:///no/such/folder.db", "folder does not exist"),
        ("serve --port 0 --db text.db", "not a database"),
        ("serve --port 0 --db postgresql://u:hunter2@127.0.0.1:{port}/x", "u:***@"),
        ("serve --port {busy}", "--port"),
        ("serve --retention 30", "30d"),
        ("serve --retention 0s", "--retention"),
    ],
)
def test_a_mistake_ends_in_a_message_with_the_remedy(uwbtrack, site, tmp_path, monkeypatch, line, remedy):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "text.db").write_text("not SQLite, " * 20)
    with socket.create_server(("127.0.0.1", 0)) as busy:
        values = {"run": site / "runs/run1.csv", "port": free_port(), "busy": busy.getsockname()[1]}
        result = uwbtrack(*line.format(**values).split())
    assert result.status not in (0, None)
    assert remedy in result.err


@pytest.mark.parametrize("mistake", ["--mqtt http://broker", "--sewio ws://studio", "--ubisense-udp nowhere"])
def test_a_mistake_in_a_source_does_not_wait_for_the_compiler(uwbtrack, sqlite_url, monkeypatch, mistake):
    for name in ("warm_kernels", "warm_api_kernels"):
        monkeypatch.setattr(f"uwbtrack.runtime.service.{name}", lambda: pytest.fail("it compiled first"))
    assert uwbtrack("serve", "--port", 0, "--db", sqlite_url, *mistake.split()).status == 1


def test_the_demo_finds_a_busy_port_or_an_open_address_before_it_calibrates(uwbtrack):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        busy = uwbtrack("demo", "--port", taken.getsockname()[1])
    exposed = uwbtrack("demo", "--host", "0.0.0.0")
    assert (busy.status, exposed.status) == (1, 1)
    assert busy.err.startswith("uwbtrack: cannot listen on 127.0.0.1")
    assert exposed.err.startswith("uwbtrack: listening on 0.0.0.0 with no token")
