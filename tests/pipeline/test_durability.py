import json
import random
import resource
import signal
import socket
import sqlite3
import subprocess
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing

import httpx
import numpy as np
import pytest

from tests.support import ROOT, eventually, missing, program
from tests.support.servers import own_postgres
from tests.support.services import collect
from tests.support.walks import walk
from uwbtrack import Tracker
from uwbtrack.errors import UwbtrackError
from uwbtrack.formats.body import encode_body
from uwbtrack.formats.output import encode_json
from uwbtrack.pipeline import commit_queue, load
from uwbtrack.simulation.room import SimulatedRoom
from uwbtrack.simulation.walks import Walkers


def assert_refused(service, readings, status=503):
    response = service.send(readings)
    assert (response.status_code, response.headers["Retry-After"]) == (status, "1")


def assert_recovers(service, readings):
    """The whole walk is stored once and in order, as if nothing had happened."""
    eventually(service.is_ready)
    eventually(lambda: service.send(readings).status_code == 200)
    tracker = Tracker()
    assert service.export() == json.loads(encode_json([tracker.update(**reading) for reading in readings]))


def test_killed_twenty_times_under_load_the_store_equals_an_undisturbed_run(start_process, sqlite_url):
    service, rng = start_process("--db", sqlite_url), random.Random(0)
    crowds = [Walkers(SimulatedRoom(spike_share=0.05), 100, np.random.default_rng(n), f"c{n}") for n in range(3)]
    sent = [[] for _ in crowds]
    unacknowledged = [None] * len(crowds)

    def post(number, until_killed):
        with httpx.Client(base_url=service.url, trust_env=False) as http:
            while unacknowledged[number] or until_killed:
                if not unacknowledged[number]:
                    sent[number].append(crowds[number].record(3 * len(sent[number]), 3).readings)
                    unacknowledged[number] = encode_body(sent[number][-1])
                try:
                    http.post("/v1/rooms/default/readings", content=unacknowledged[number]).raise_for_status()
                except httpx.TransportError:
                    return
                unacknowledged[number] = None

    with ThreadPoolExecutor(len(crowds)) as pool:
        for _ in range(20):
            posting = pool.map(post, range(len(crowds)), [True] * len(crowds))
            time.sleep(rng.uniform(0.1, 0.7))
            service.kill()
            list(posting)
            service.start()
        list(pool.map(post, range(len(crowds)), [False] * len(crowds)))

    stored, tracker = service.export(), Tracker()
    assert [estimate.pop("seq") for estimate in stored] == list(range(1, len(stored) + 1))
    expected = json.loads(encode_json([e for batches in sent for batch in batches for e in tracker.track(batch)]))
    assert len(expected) > 5000
    assert sorted(stored, key=lambda e: e["tag"]) == sorted(
        ({name: value for name, value in e.items() if name != "seq"} for e in expected), key=lambda e: e["tag"]
    )


@pytest.mark.skipif(not hasattr(resource, "prlimit"), reason="needs Linux's prlimit")
def test_a_full_disk_gives_503_and_the_service_recovers(start_process, sqlite_url):
    service = start_process("--db", sqlite_url)
    service.post(walk(10))
    resource.prlimit(service.process.pid, resource.RLIMIT_FSIZE, (4096, -1))
    assert_refused(service, walk(range(10, 20)))
    time.sleep(1.2)
    assert not service.is_ready()
    assert len(service.track()) == 10
    resource.prlimit(service.process.pid, resource.RLIMIT_FSIZE, (-1, -1))
    assert_recovers(service, walk(30))


def test_a_locked_file_gives_503_and_the_service_recovers(service, tmp_path):
    service.post(walk(10))
    with closing(sqlite3.connect(tmp_path / "store.db")) as other, service.live("since=10") as live:
        other.execute("BEGIN IMMEDIATE")
        assert_refused(service, walk(range(10, 20)))
        other.rollback()
        assert_recovers(service, walk(30))
        assert collect(live, 20) == service.export()[10:]


def test_a_file_that_is_moved_away_is_never_written_to_blindly(service, tmp_path):
    service.post(walk(10))
    (tmp_path / "store.db").rename(tmp_path / "moved.db")
    assert_refused(service, walk(range(10, 20)))
    (tmp_path / "moved.db").rename(tmp_path / "store.db")
    assert_recovers(service, walk(30))


def test_a_lost_postgresql_gives_503_and_the_service_recovers(start_service):
    with own_postgres() as postgres:
        service = start_service(db=postgres.url)
        service.post(walk(10))
        postgres.crash()
        assert_refused(service, walk(range(10, 20)))
        assert service.http.get("/v1/rooms/default/tags").status_code == 503
        assert (service.is_ready(), service.get("/healthz")) == (False, {"status": "ok"})
        postgres.start()
        assert_recovers(service, walk(30))
        service.stop()


def test_the_service_is_not_locked_out_by_its_own_session_after_a_network_break():
    isolated = [program("unshare"), "--net"]
    if subprocess.run([*isolated, program("nft"), "list ruleset"], capture_output=True).returncode:
        missing("the right to make a network namespace")
    script = [sys.executable, "-m", "tests.support.network_break"]
    done = subprocess.run([*isolated, *script], cwd=ROOT, capture_output=True, text=True)
    print(done.stdout)
    assert done.stdout.startswith("3 readings"), done.stderr


def test_overload_is_refused_and_a_hung_store_is_not_waited_for(service, monkeypatch):
    monkeypatch.setattr(load, "MAX_QUEUED_READINGS", 100)
    monkeypatch.setattr(commit_queue, "_STUCK_SECONDS", 1.5)
    with ThreadPoolExecutor(8) as pool, service.server.service.channel.transaction():
        statuses = {response.status_code for response in pool.map(service.send, [walk(10)] * 8)}
    assert statuses == {429, 503}
    assert_recovers(service, walk(30))


def test_sigterm_drains_and_exits_despite_a_stalled_subscriber(start_process, sqlite_url):
    service, acknowledged = start_process("--db", sqlite_url), []

    def post_until_refused():
        for step in range(10_000):
            try:
                if service.send([{"tag": i, "t": step / 10, "x": i, "y": 0} for i in range(2000)]).is_error:
                    return
            except httpx.TransportError:
                return
            acknowledged.append(step)

    raw = socket.create_connection(("127.0.0.1", service.port))
    with service.live(sock=raw, max_queue=1, close_timeout=0.1):
        (poster := threading.Thread(target=post_until_refused)).start()
        eventually(lambda: len(acknowledged) > 40)
        service.process.send_signal(signal.SIGTERM)
        assert service.process.wait(10) == 0
    poster.join()
    service.start()
    assert service.get("/v1/rooms/default")["seq"] >= 2000 * len(acknowledged)
    assert "Traceback" not in service.log.read_text()


def test_a_second_service_on_the_same_store_is_refused(start_service, database_url):
    first = start_service(db=database_url)
    with pytest.raises(UwbtrackError, match="another uwbtrack service is using it"):
        start_service(db=database_url)
    first.post(walk(1))
    first.stop()


def test_retention_deletes_while_the_service_runs_and_since_names_the_gap(start_service):
    service = start_service(retention=1)
    service.post(walk(10))
    eventually(lambda: not service.export() and not service.get("tags")["tags"])
    with service.live("since=3") as live:
        assert json.loads(live.recv(10)) == {"type": "gap", "from_seq": 4, "to_seq": 10, "reason": "expired"}


def test_a_backup_taken_while_running_can_be_served(service, start_service, uwbtrack, sqlite_url, tmp_path):
    service.post(walk(30))
    assert uwbtrack("backup", tmp_path / "copy.db", "--db", sqlite_url).status == 0
    assert "exists" in uwbtrack("backup", tmp_path / "copy.db", "--db", sqlite_url).err
    assert_recovers(start_service(db=f"sqlite:///{tmp_path}/copy.db"), walk(40))


def test_metrics_count_readings_by_outcome(service):
    service.send([*walk(20), *walk([20], shift=9), {}])
    service.post(walk([-1, 5]))
    counts = {"start": 1, "ok": 19, "outlier": 1, "late": 1, "repeat": 1, "rejected": 1, "unacknowledged": 0}
    assert {name: service.metric(f'uwbtrack_readings_total{{outcome="{name}"}}') for name in counts} == counts
    assert service.metric("uwbtrack_commit_seconds_count") == service.metric("uwbtrack_latency_seconds_count") == 2
