"""Two gateways, two workers, PostgreSQL and NATS, as real processes."""

import json
import signal
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from operator import itemgetter

import numpy as np
import pytest
from websockets.exceptions import WebSocketException

from tests.support import eventually
from tests.support.cluster import ROOMS, Cluster
from tests.support.guided_walks import record_guided_walk
from tests.support.ranges import post_ranges, send_ranges, set_anchors, stored_ranges, wander
from tests.support.services import Client
from tests.support.walks import walk, without_seq
from uwbtrack import load_model
from uwbtrack.formats.body import encode_body
from uwbtrack.simulation.room import SimulatedRoom
from uwbtrack.simulation.walks import Walkers

ZONE = {"polygon": [[0, 0], [10, 0], [10, 12], [0, 12]], "timeout": 3600}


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


def test_a_calibration_goes_on_at_either_gateway_and_a_worker_watches_the_references(tmp_path, postgres_url, processes):
    first, second = Cluster(tmp_path, postgres_url, processes).gateways
    record_guided_walk(first, SimulatedRoom(width=12, depth=8))
    eventually(lambda: second.get("tags")["tags"])
    assert second.http.post("/v1/rooms/default/calibration/run").status_code == 202
    eventually(lambda: first.get("calibration")["state"] != "running", 180)
    assert first.http.post("/v1/rooms/default/calibration/install").json()["calibrated"]
    second.put("tags/pillar", {"reference": [4, 4]})
    first.post([{"tag": "pillar", "t": t / 10, "x": 5, "y": 4} for t in range(300)])
    eventually(lambda: second.get("/v1/rooms/default")["drifted"])


def test_ranges_go_through_either_gateway_and_outlast_a_worker(tmp_path, postgres_url, processes, start_service):
    cluster, alone = Cluster(tmp_path, postgres_url, processes), start_service()
    assert send_ranges(cluster.gateways[1], {"tag": "a", "anchor": "A1", "range": 1}).status_code == 422
    set_anchors(cluster.gateways[0])
    set_anchors(alone)
    ranges = wander(seconds=20, tags=5).ranges
    for second in range(20):
        if second == 10:
            for worker in cluster.workers:
                worker.kill()
            cluster.workers[0].launch()
        for service in alone, cluster.gateways[second % 2], cluster.gateways[0]:
            post_ranges(service, ranges[ranges.t // 1 == second])
    eventually(lambda: len(cluster.gateways[1].export()) >= len(alone.export()), 40)
    for read in Client.export, stored_ranges:
        own, wanted = (sorted(without_seq(read(each)), key=itemgetter("tag")) for each in (cluster.gateways[1], alone))
        assert own == wanted
    eventually(lambda: cluster.gateways[1].get("anchors")["anchors"][0]["last_heard"])
