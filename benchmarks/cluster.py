"""A gateway and a worker on NATS, beside one service, both on PostgreSQL and all on this machine."""

import argparse
import shutil
import subprocess
import sys
import tempfile
import time
import uuid
from collections.abc import Iterator
from contextlib import contextmanager

import httpx
import psutil
import sqlalchemy as sa
import uvloop

from benchmarks.latency import measure
from benchmarks.load import OURS, Running, flood, free_port, running, streams
from benchmarks.tables import print_table
from uwbtrack.storage.engines import parse_url


@contextmanager
def scratch_database(server: str) -> Iterator[str]:
    name, engine = (
        f"uwbtrack_bench_{uuid.uuid4().hex}",
        sa.create_engine(parse_url(server), isolation_level="AUTOCOMMIT"),
    )
    with engine.connect() as connection:
        connection.exec_driver_sql(f"CREATE DATABASE {name}")
        try:
            yield engine.url.set(database=name).render_as_string(hide_password=False)
        finally:
            connection.exec_driver_sql(f"DROP DATABASE {name} WITH (FORCE)")


@contextmanager
def background(*command: str) -> Iterator[psutil.Process]:
    process = subprocess.Popen(command, stderr=subprocess.DEVNULL)
    try:
        yield psutil.Process(process.pid)
    finally:
        process.terminate()
        process.wait()


def figures(service: Running, others: dict[str, psutil.Process]) -> list[str]:
    def stored() -> int:
        return int(httpx.get(f"{service.url}/v1/rooms/default", trust_env=False).json()["seq"])

    median, p99, *_ = uvloop.run(measure(service, 1000, 1000, 1, 10, stalled=False))
    processes, load = {"service": psutil.Process(service.process.pid), **others}, streams(4, 4000, 1000)
    before, first, began = [sum(p.cpu_times()[:2]) for p in processes.values()], stored(), time.perf_counter()
    count, seconds = uvloop.run(flood(service.port, load, 8))
    while stored() < first + count:
        time.sleep(0.1)
    tracked = count / (time.perf_counter() - began)
    costs = (
        f"{name} {(sum(p.cpu_times()[:2]) - then) / count * 1e6:.1f}"
        for (name, p), then in zip(processes.items(), before, strict=True)
    )
    return [f"{count / seconds:,.0f}", f"{tracked:,.0f}", median, p99, ", ".join(costs)]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--postgres", default="postgresql://postgres@127.0.0.1/postgres", help="to make databases on")
    server, port = parser.parse_args().postgres, str(free_port())
    with scratch_database(server) as db, running(*OURS, db=db) as service:
        rows = [["one service", *figures(service, {})]]
    nats_server, url = shutil.which("nats-server") or "/usr/sbin/nats-server", f"nats://127.0.0.1:{port}"
    with (
        tempfile.TemporaryDirectory() as folder,
        scratch_database(server) as db,
        background(nats_server, "-a", "127.0.0.1", "-p", port, "-js", "-sd", folder) as nats,
        background(sys.executable, "-m", "uwbtrack", "worker", "--nats", url, "--db", db) as worker,
        running(*OURS, "--nats", url, db=db) as gateway,
    ):
        time.sleep(4)
        rows.append(["cluster", *figures(gateway, {"worker": worker, "NATS": nats})])
    header = ["Mode", "Acknowledged/s", "Stored/s", "Median latency (ms)", "p99 (ms)", "CPU µs a reading"]
    print_table("One room on PostgreSQL", header, rows)


if __name__ == "__main__":
    main()
