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


def postgres_program(name):
    return program(name, *sorted(Path("/usr/lib/postgresql").glob("*/bin")))


class Postgres(OwnServer):
    def __init__(self, folder):
        # PostgreSQL refuses to run as root.
        as_user = ["setpriv", "--reuid=postgres", "--regid=postgres", "--clear-groups"] if os.geteuid() == 0 else []
        if as_user:
            shutil.chown(folder, "postgres")
        initdb = [
            postgres_program("initdb"),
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
        server = [postgres_program("postgres"), "-D", folder / "data", "-p", self.port, "-h", "127.0.0.1", "-k", ""]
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
    def __init__(self, folder, *settings):
        self.port, self.config = free_port(), folder / "nats.conf"
        self.url = f"nats://127.0.0.1:{self.port}"
        self.own = [f"listen: 127.0.0.1:{self.port}", f'jetstream {{ store_dir: "{folder}" }}']
        self.config.write_text("\n".join([*self.own, *settings]))
        super().__init__([program("nats-server"), "-c", self.config], folder / "nats.log")

    def reload(self, *settings):
        self.config.write_text("\n".join([*self.own, *settings]))
        self.process.send_signal(signal.SIGHUP)


class Nginx(OwnServer):
    """`server` is a configuration's server block, with PORT for the port that it listens on."""

    def __init__(self, folder, server):
        self.port = free_port()
        kinds = "client_body", "proxy", "fastcgi", "uwsgi", "scgi"
        paths = "".join(f"{kind}_temp_path {folder}/{kind};" for kind in kinds)
        own = f"daemon off; master_process off; pid {folder}/nginx.pid; events {{}}"
        server = server.replace("PORT", f"127.0.0.1:{self.port}")
        (folder / "nginx.conf").write_text(f"{own} http {{ access_log off; {paths} {server} }}")
        super().__init__([program("nginx"), "-e", "stderr", "-c", folder / "nginx.conf"], folder / "nginx.log")
