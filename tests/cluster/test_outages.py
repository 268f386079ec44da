"""Ways in which acknowledged readings could be lost or stuck without a word."""

import subprocess
import time

import pytest
import sqlalchemy as sa

from tests.support import eventually
from tests.support.cluster import Cluster
from tests.support.servers import Nats, postgres_program
from tests.support.services import collect
from tests.support.walks import walk


@pytest.fixture
def start_cluster(tmp_path, postgres_url, processes):
    return lambda *options, **more: Cluster(tmp_path, postgres_url, processes, *options, size=1, **more)


def crowd(step, tags):
    return [{"tag": tag, "t": step / 10, "x": 1, "y": 2} for tag in range(tags)]


def wait_for_seq(gateway, seq, room="default"):
    eventually(lambda: gateway.get(f"/v1/rooms/{room}")["seq"] >= seq)
    assert gateway.get(f"/v1/rooms/{room}")["seq"] == seq


def test_a_full_log_evicts_nothing_for_small_messages_and_a_stall_shows(start_cluster):
    cluster = start_cluster("--log-size", 1)
    (gateway,), (worker,), acknowledged = cluster.gateways, cluster.workers, 0
    worker.stop()
    steps = iter(range(10_000))
    for size in 3000, 200, 1, 1, 1:
        while gateway.send(crowd(next(steps), size)).is_success:
            acknowledged += size
    eventually(lambda: "has stalled" in (gateway.get("/v1/rooms/default")["problem"] or ""))
    assert sum(gateway.metric(f'uwbtrack_partition_stalled{{partition="{n}"}}') for n in range(2)) == 1
    assert "has stalled" in gateway.log.read_text()
    worker.launch()
    wait_for_seq(gateway, acknowledged)
    eventually(lambda: gateway.get("/v1/rooms/default")["problem"] is None)


def test_every_process_comes_back_after_nats_has_refused_it(start_cluster):
    cluster = start_cluster()
    (gateway,), (worker,) = cluster.gateways, cluster.workers
    for number in range(4):
        cluster.nats.reload("max_connections: 1")
        time.sleep(1)
        cluster.nats.reload()
        eventually(lambda number=number: gateway.send(walk([number])).is_success)
        wait_for_seq(gateway, number + 1)
    assert "maximum connections" in (gateway.log.read_text() + worker.log.read_text()).lower()


def test_a_large_batch_passes_a_server_with_a_small_payload_limit(start_cluster, tmp_path, processes):
    processes.append(nats := Nats(tmp_path, "max_payload: 20000").start())
    (gateway,) = start_cluster(nats=nats).gateways
    with gateway.live("since=0") as live:
        gateway.post(crowd(0, 5000))
        assert len(collect(live, 5000)) == 5000


def test_a_commit_that_takes_longer_than_a_frozen_worker_is_given_still_ends(start_cluster, postgres_url):
    cluster = start_cluster()
    with sa.create_engine(postgres_url, poolclass=sa.NullPool).begin() as connection:
        slow = "RETURNS trigger AS 'BEGIN PERFORM pg_sleep(4); RETURN NEW; END' LANGUAGE plpgsql"
        connection.exec_driver_sql(f"CREATE FUNCTION slow() {slow}")
        connection.exec_driver_sql("CREATE TRIGGER slow BEFORE INSERT ON journal FOR EACH ROW EXECUTE FUNCTION slow()")
    cluster.gateways[0].post(walk(5))
    wait_for_seq(cluster.gateways[0], 5)
    assert "let partition" not in cluster.workers[0].log.read_text()


def test_a_room_that_is_made_again_does_not_get_the_old_ones_backlog(start_cluster):
    cluster = start_cluster()
    (gateway,), (worker,) = cluster.gateways, cluster.workers
    worker.stop()
    gateway.put("/v1/rooms/yard")
    gateway.post(walk(5, "old"), "yard")
    assert gateway.http.delete("/v1/rooms/yard").is_success
    gateway.put("/v1/rooms/yard")
    gateway.post(walk(3, "new"), "yard")
    worker.launch()
    wait_for_seq(gateway, 3, "yard")
    assert {estimate["tag"] for estimate in gateway.export("yard")} == {"new"}


def test_a_restored_copy_takes_the_originals_readings_only_when_told_to(
    start_cluster, postgres_url, new_postgres_url, tmp_path, processes
):
    live, copy_url = start_cluster(), new_postgres_url()
    live.gateways[0].post(walk(3))
    wait_for_seq(live.gateways[0], 3)
    live.workers[0].stop()
    dump = subprocess.check_output([postgres_program("pg_dump"), postgres_url.replace("+psycopg", "")])
    subprocess.run([postgres_program("psql"), "-q", copy_url.replace("+psycopg", "")], input=dump, check=True)
    live.gateways[0].post(walk(range(3, 8)))

    (tmp_path / "copy").mkdir()
    copy = Cluster(tmp_path / "copy", copy_url, processes, size=1, nats=live.nats)
    copy.gateways[0].post(walk(1, "trial"))
    wait_for_seq(copy.gateways[0], 4)
    assert "--adopt-log" in copy.workers[0].log.read_text()
    live.workers[0].launch()
    wait_for_seq(live.gateways[0], 8)

    live.workers[0].stop()
    live.gateways[0].post(walk(range(8, 10)))
    copy.workers[0].stop()
    copy.workers[0].arguments.append("--adopt-log")
    copy.workers[0].launch()
    eventually(lambda: [estimate["t"] for estimate in copy.gateways[0].track()][-2:] == [r["t"] for r in walk([8, 9])])
