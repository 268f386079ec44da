"""Real services on loopback: in a thread where that will do, and as a process where it must be killed."""

import json
import os
import signal
import ssl
import subprocess
import sys
import threading

import httpx
from websockets.sync.client import connect

from tests.support import eventually, free_port
from tests.support.forking import Forked
from uwbtrack.api.server import Server
from uwbtrack.runtime.settings import Settings

COMMAND = [sys.executable, "-m", "uwbtrack"]
# Each client would otherwise load the certificates again, which takes longer than many a test.
_TLS = ssl.create_default_context()


class Client:
    def __init__(self, url, token=None):
        self.url = url
        self.headers = {"Authorization": f"Bearer {token}"} if token else {}
        self.http = httpx.Client(base_url=url, headers=self.headers, timeout=30, trust_env=False, verify=_TLS)

    def send(self, readings, room="default"):
        return self.http.post(f"/v1/rooms/{room}/readings", content=json.dumps(readings))

    def post(self, readings, room="default"):
        response = self.send(readings, room)
        assert response.status_code == 200, response.text
        assert response.json()["rejected"] == []

    def post_each(self, readings):
        for reading in readings:
            self.post(reading)

    def get(self, path, **params):
        response = self.http.get(path if path.startswith("/") else f"/v1/rooms/default/{path}", params=params or None)
        assert response.status_code == 200, response.text
        return response.json()

    def put(self, path, body=None):
        response = self.http.put(path if path.startswith("/") else f"/v1/rooms/default/{path}", json=body)
        assert response.is_success, response.text
        return response.json()

    def latest(self, tag="a"):
        (estimate,) = self.get("tags", tag=tag)["tags"]
        return as_estimate(estimate)

    def track(self, tag="a", **params):
        return self.get(f"tags/{tag}/track", **params)["estimates"]

    def export(self, room="default", **params):
        response = self.http.get(f"/v1/rooms/{room}/export", params={"format": "ndjson", **params})
        assert response.status_code == 200, response.text
        return json.loads(b"[%b]" % b",".join(response.content.splitlines()))

    def metric(self, name):
        lines = self.http.get("/metrics").text.splitlines()
        return next(float(line.rpartition(" ")[2]) for line in lines if line.startswith(f"{name} "))

    def websocket(self, path, **options):
        return connect(f"ws{self.url[4:]}{path}", additional_headers=self.headers, proxy=None, **options)

    def live(self, query="", room="default", **options):
        return self.websocket(f"/v1/rooms/{room}/live?{query}", **{"max_queue": None, **options})

    def is_ready(self):
        try:
            return self.http.get("/readyz").status_code == 200
        except httpx.TransportError:
            return False


def as_estimate(entry):
    """Take the name and the group off an entry of `GET /tags`."""
    return {key: value for key, value in entry.items() if key not in ("name", "group")}


def receive(socket):
    return json.loads(socket.recv(timeout=30))


def collect(socket, count):
    estimates = []
    while len(estimates) < count:
        message = receive(socket)
        assert message["type"] == "estimates", message
        estimates += message["estimates"]
    return estimates


class ThreadService(Client):
    def __init__(self, **settings):
        self.settings = {"port": free_port(), **settings}
        super().__init__(f"http://127.0.0.1:{self.settings['port']}", next(iter(settings.get("token", [])), None))
        self.start()

    def start(self):
        ready = threading.Event()
        self.server = Server(Settings(**self.settings), lambda _: ready.set())
        self.thread = threading.Thread(target=self.server.serve_until_stopped, daemon=True)
        self.thread.start()
        assert ready.wait(60)

    def stop(self):
        self.server.should_exit = True
        self.thread.join(20)
        assert not self.thread.is_alive()

    def restart(self):
        self.stop()
        self.start()


class Process:
    def __init__(self, arguments, log, env=None):
        self.arguments, self.log, self.env = list(map(str, arguments)), log, env or {}

    def launch(self):
        if self.arguments[: len(COMMAND)] == COMMAND and not self.env:
            self.process = Forked(self.arguments[len(COMMAND) :], self.log)
            return
        with self.log.open("ab") as log:
            self.process = subprocess.Popen(self.arguments, stdout=log, stderr=log, env=os.environ | self.env)

    def stop(self, how=signal.SIGTERM):
        self.process.send_signal(how)
        return self.process.wait(15)

    def kill(self):
        self.stop(signal.SIGKILL)

    def wait_until(self, check, seconds=120):
        def running_and_so():
            assert self.process.poll() is None, self.log.read_text()
            return check()

        return eventually(running_and_so, seconds)


class ProcessService(Client, Process):
    def __init__(self, log, *arguments, command="serve", env=None, token=None):
        self.port = free_port()
        Client.__init__(self, f"http://127.0.0.1:{self.port}", token)
        Process.__init__(self, [*COMMAND, command, "--port", self.port, *arguments], log, env)

    def start(self):
        self.launch()
        self.wait_until(self.is_ready)
