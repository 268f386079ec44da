"""Two gateways, two workers, PostgreSQL and NATS, as real processes."""

import json
import signal
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress

import httpx
import numpy as np
import pytest
import sqlalchemy as sa
from websockets.exceptions import WebSocketException

from tests.support import eventually, free_port
from tests.support.servers import Nats
from tests.support.services import COMMAND, Client, Process, ProcessService
from tests.support.walks import walk
from uwbtrack import load_model
from uwbtrack.formats.body import encode_body
from uwbtrack.simulation.room import SimulatedRoom
from uwbtrack.simulation.walks import Walkers

# With two partitions, these rooms fall in different ones.
ROOMS = "default", "yard"
ZONE = {"polygon": [[0, 0], [10, 0], [10, 12], [0, 12]], "timeout": 3600}


class Cluster:
    def __init__(self, folder, database_url, processes, *options):
        self.database_url = database_url
        processes.append(nats := Nats(folder))
        self.nats = nats.start()
        common = ["--nats", nats.url, "--db", database_url, "--partitions", 2, *options]
        self.gateways = [
            ProcessService(folder / f"gateway{n}.log", *common, "--token", "t", token="t") for n in range(2)
        ]
        self.workers = [
            Process([*COMMAND, "worker", *common, "--metrics-port", free_port()], folder / f"worker{n}.log")
            for n in range(2)
        ]
        # All at once on an empty database, so that they race to migrate it.
        for process in self.gateways + self.workers:
            process.launch()
            processes.append(process)
        for gateway in self.gateways:
            gateway.wait_until(gateway.is_ready)
        self.wait_until_spread()

    def held(self, worker):
        with suppress(httpx.TransportError):
            return Client(f"http://127.0.0.1:{worker.arguments[-1]}").metric("uwbtrack_partitions_held")

    def wait_until_spread(self):
        for worker in self.workers:
            worker.wait_until(lambda worker=worker: self.held(worker) == 1)

    def ask(self, question):
        """Put a question to whichever gateway answers."""
        for attempt in range(600):
            with suppress(httpx.TransportError, AssertionError):
                return question(self.gateways[attempt % 2])
            time.sleep(0.05)
        raise AssertionError("no gateway answered")

    def seqs(self):
        return self.ask(lambda gateway: [gateway.get(f"/v1/rooms/{room}")["seq"] for room in ROOMS])

    def wait_for_progress(self):
        """Return the seconds until both rooms are being tracked."""
        began = time.monotonic()
        time.sleep(0.2)
        before = self.seqs()
        eventually(lambda: all(now > then for now, then in zip(self.seqs(), before, strict=True)))
        return time.monotonic() - began

    def cut_database_connections(self):
        with sa.create_engine(self.database_url, poolclass=sa.NullPool).connect() as connection:
            others = "datname = current_database() AND pid <> pg_backend_pid()"
            connection.exec_driver_sql(f"SELECT pg_terminate_backend(pid) FROM pg_stat_activity WHERE {others}")


def subscribe(cluster, room, heard, stop):
    """Follow a room as a client should: on losing one gateway, go on at the other with `since`."""
    attempt = 0
    while not stop.is_set():
        gateway, attempt = cluster.gateways[attempt % 2], attempt + 1
        with suppress(OSError, WebSocketException), gateway.live(f"since={heard[-1]}", room) as live:
            while not stop.is_set():
                with suppress(TimeoutError):
                    heard += [estimate["seq"] for estimate in json.loads(live.recv(0.2)).get("estimates", ())]
        time.sleep(0.05)


def test_after_every_kind_of_failure_the_store_equals_an_undisturbed_run(
    tmp_path, postgres_url, processes, start_service
):
    cluster, alone = Cluster(tmp_path, postgres_url, processes), start_service()
    for service in (cluster.gateways[0], alone):
        service.put("/v1/rooms/yard")
        service.put("/v1/rooms/yard/zones/west", ZONE)
        service.put("/v1/rooms/yard/model", json.loads(load_model("ubisense-lab").to_json()))
    walkers = Walkers(SimulatedRoom(spike_share=0.05), 10, np.random.default_rng(0))
    sent, heard, stop_posting, stop_listening = [], {room: [0] for room in ROOMS}, threading.Event(), threading.Event()

    def post():
        while not stop_posting.wait(0.05):
            sent.append(json.loads(encode_body(walkers.record(2 * len(sent), 2).readings)))
            for room in ROOMS:
                cluster.ask(lambda gateway, room=room: gateway.post(sent[-1], room))

    with ThreadPoolExecutor(3) as pool:
        posting = pool.submit(post)
        listening = [pool.submit(subscribe, cluster, room, heard[room], stop_listening) for room in ROOMS]
        try:
            cluster.wait_for_progress()
            cluster.workers[0].kill()
            print(f"tracking resumed {cluster.wait_for_progress():.1f} s after a worker was killed")
            cluster.workers[0].launch()
            cluster.wait_until_spread()

            cluster.workers[1].process.send_signal(signal.SIGSTOP)
            print(f"tracking resumed {cluster.wait_for_progress():.1f} s after a worker froze")
            cluster.workers[1].process.send_signal(signal.SIGCONT)
            cluster.wait_for_progress()

            cluster.gateways[0].kill()
            cluster.wait_for_progress()
            cluster.gateways[0].start()

            cluster.nats.kill()
            eventually(lambda: not cluster.gateways[1].is_ready())
            cluster.nats.start()
            cluster.wait_for_progress()

            cluster.cut_database_connections()
            cluster.wait_for_progress()
            stop_posting.set()
            posting.result()
            total = sum(map(len, sent))
            eventually(lambda: all(seqs[-1] == total for seqs in heard.values()))
        finally:
            stop_posting.set()
            stop_listening.set()
    for listener in listening:
        listener.result()

    for room in ROOMS:
        alone.post([reading for batch in sent for reading in batch], room)
        assert cluster.gateways[1].export(room) == alone.export(room)
        assert heard[room] == list(range(total + 1))
    events = alone.get("/v1/rooms/yard/events")
    assert len(events["events"]) > 5
    assert cluster.gateways[0].get("/v1/rooms/yard/events") == events
    assert not any("Traceback" in process.log.read_text() for process in cluster.workers + cluster.gateways)


@pytest.fixture
def small(tmp_path, postgres_url, processes):
    return Cluster(tmp_path, postgres_url, processes, "--log-size", 1)


def test_a_full_log_refuses_and_is_trimmed_only_behind_what_is_committed(small):
    gateway, other = small.gateways
    token = gateway.put("/v1/tokens/wall", {"scopes": ["read"]})["token"]
    eventually(lambda: Client(other.url, token).http.get("/v1/rooms").is_success)
    assert other.send(walk(1), room="nowhere").status_code == 404
    assert [worker.stop() for worker in small.workers] == [0, 0]

    def send(step):
        return gateway.send([{"tag": tag, "t": step / 10, "x": 1, "y": 2} for tag in range(3000)])

    accepted = next(step for step in range(100) if send(step).is_error)
    assert (send(accepted).status_code, "full" in send(accepted).text) == (503, True)
    eventually(lambda: sum(gateway.metric(f'uwbtrack_log_lag{{partition="{n}"}}') for n in range(2)) == accepted)
    small.workers[0].launch()
    eventually(lambda: send(accepted).is_success)
    eventually(lambda: gateway.get("/v1/rooms/default")["seq"] == 3000 * (accepted + 1))
