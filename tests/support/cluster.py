"""Gateways, workers and NATS as real processes, on a PostgreSQL database."""

import time
from contextlib import suppress

import httpx
import sqlalchemy as sa

from tests.support import eventually, free_port
from tests.support.servers import Nats
from tests.support.services import COMMAND, Client, Process, ProcessService

# With two partitions, these rooms fall in different ones.
ROOMS = "default", "yard"


class Cluster:
    def __init__(self, folder, database_url, processes, *options, size=2, nats=None, gateway_options=()):
        self.database_url = database_url
        if not nats:
            processes.append(nats := Nats(folder).start())
        self.nats = nats
        common = ["--nats", nats.url, "--db", database_url, "--partitions", 2, *options]
        self.gateways = [
            ProcessService(folder / f"gateway{n}.log", *common, *gateway_options, "--token", "t", token="t")
            for n in range(size)
        ]
        self.workers = [
            Process([*COMMAND, "worker", *common, "--metrics-port", free_port()], folder / f"worker{n}.log")
            for n in range(size)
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
            worker.wait_until(lambda worker=worker: self.held(worker) == 2 // len(self.workers))

    def ask(self, question):
        """Put a question to whichever gateway answers."""
        for attempt in range(600):
            with suppress(httpx.TransportError, AssertionError):
                return question(self.gateways[attempt % len(self.gateways)])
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
