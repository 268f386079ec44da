"""Servers of a test's own, on free loopback ports, so that it may kill them."""

import os
import shutil
import signal
import socket
import subprocess
import tempfile
from contextlib import contextmanager
from pathlib import Path

import psycopg

from tests.support import free_port, program
from tests.support.services import Process


class OwnServer(Process):
    def is_up(self):
        with socket.socket() as probe:
            return probe.connect_ex(("127.0.0.1", self.port)) == 0

    def start(self):
        self.launch()
        self.wait_until(self.is_up)
        return self


class Postgres(OwnServer):
    def __init__(self, folder):
        folders = sorted(Path("/usr/lib/postgresql").glob("*/bin"))
        # PostgreSQL refuses to run as root.
        as_user = ["setpriv", "--reuid=postgres", "--regid=postgres", "--clear-groups"] if os.geteuid() == 0 else []
        if as_user:
            shutil.chown(folder, "postgres")
        initdb = [
            program("initdb", *folders),
            "-D",
            folder / "data",
            "-U",
            "postgres",
            "-A",
            "trust",
            "-E",
            "UTF8",
            "-N",
        ]
        subprocess.run([*as_user, *initdb], check=True, capture_output=True, cwd=folder)
        self.port = free_port()
        self.url = f"postgresql://postgres@127.0.0.1:{self.port}/postgres"
        server = [program("postgres", *folders), "-D", folder / "data", "-p", self.port, "-h", "127.0.0.1", "-k", ""]
        super().__init__([*as_user, *server], folder / "log")

    def is_up(self):
        try:
            psycopg.connect(self.url).close()
        except psycopg.OperationalError:
            return False
        return True

    def crash(self):
        self.stop(signal.SIGQUIT)


@contextmanager
def own_postgres():
    with tempfile.TemporaryDirectory() as folder:
        server = Postgres(Path(folder)).start()
        try:
            yield server
        finally:
            server.crash()


class Mosquitto(OwnServer):
    def __init__(self, folder, *settings):
        self.port = free_port()
        self.url = f"mqtt://127.0.0.1:{self.port}"
        own = f"listener {self.port} 127.0.0.1", "persistence true", f"persistence_location {folder}/", "user root"
        (folder / "mosquitto.conf").write_text("\n".join([*own, *(settings or ["allow_anonymous true"])]) + "\n")
        super().__init__([program("mosquitto"), "-c", folder / "mosquitto.conf"], folder / "mosquitto.log")


class Nats(OwnServer):
    def __init__(self, folder):
        self.port = free_port()
        self.url = f"nats://127.0.0.1:{self.port}"
        super().__init__(
            [program("nats-server"), "-a", "127.0.0.1", "-p", self.port, "-js", "-sd", folder], folder / "nats.log"
        )
