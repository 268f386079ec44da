"""A receiver of webhooks on loopback, which checks each signature with the `standardwebhooks` package."""

import threading
import time
from collections import defaultdict
from contextlib import suppress
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from typing import NamedTuple

from standardwebhooks import Webhook, WebhookVerificationError

SECRET = "whsec_" + "MfKQ9r8G" * 4


class Call(NamedTuple):
    id: str
    body: dict
    answer: object
    at: float
    content: bytes
    headers: dict


class Receiver(ThreadingHTTPServer):
    """Each path first gives its `answers`: a status, a status with headers, or "stall". After those it gives 204."""

    def __init__(self):
        super().__init__(("127.0.0.1", 0), Handler)
        self.host = f"127.0.0.1:{self.server_port}"
        self.secret, self.answers, self.calls = SECRET, defaultdict(list), defaultdict(list)
        self.closing = threading.Event()
        threading.Thread(target=self.serve_forever, args=[0.02], daemon=True).start()

    def __exit__(self, *_):
        self.closing.set()
        self.shutdown()
        self.server_close()

    def hook(self, path="/", **more):
        return {"url": f"http://{self.host}{path}", "secret": SECRET, **more}

    def delivered(self, path="/"):
        """Return the bodies that were accepted, each once."""
        return list({call.id: call.body for call in self.calls[path] if call.answer == 204}.values())


class Handler(BaseHTTPRequestHandler):
    protocol_version = "HTTP/1.1"

    def do_POST(self):
        server, content = self.server, self.rfile.read(int(self.headers["content-length"]))
        try:
            body = Webhook(server.secret).verify(content, dict(self.headers))
            answer = server.answers[self.path].pop(0) if server.answers[self.path] else 204
        except WebhookVerificationError:
            body, answer = None, 401
        call = Call(self.headers["webhook-id"], body, answer, time.monotonic(), content, dict(self.headers))
        server.calls[self.path].append(call)
        if answer == "stall":
            server.closing.wait()
            self.close_connection = True
            return
        status, headers = answer if isinstance(answer, tuple) else (answer, {})
        self.send_response(status)
        for name, value in {"content-length": "0", **headers}.items():
            self.send_header(name, value)
        self.end_headers()

    def handle(self):
        with suppress(ConnectionError):
            super().handle()

    def log_message(self, *_):
        pass
