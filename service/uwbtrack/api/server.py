"""Runs the application on uvicorn."""

import socket
import sys
from collections.abc import Callable

import uvicorn

from uwbtrack.api.app import create_app
from uwbtrack.api.http_protocol import HttpProtocol
from uwbtrack.api.sockets import STALL_SECONDS
from uwbtrack.errors import InputError
from uwbtrack.runtime.service import Service
from uwbtrack.runtime.settings import Settings

_DRAIN_SECONDS = 3


class Server(uvicorn.Server):
    """Takes the port and opens the store when it is made. `on_ready` is called once it answers."""

    def __init__(self, settings: Settings, on_ready: Callable[["Server"], None] = lambda _: None) -> None:
        self._listener = bind(settings.host, settings.port)
        try:
            self.service = Service(settings)
        except BaseException:
            self._listener.close()
            raise
        self._on_ready = on_ready
        config = uvicorn.Config(
            create_app(self.service),
            http=HttpProtocol,
            # The default loop on Windows cannot watch a socket, as the UDP and MQTT sources do.
            loop="asyncio:SelectorEventLoop" if sys.platform == "win32" else "auto",
            log_config=None,
            log_level="warning",
            access_log=False,
            proxy_headers=False,
            server_header=False,
            timeout_keep_alive=75,
            timeout_graceful_shutdown=_DRAIN_SECONDS,
            ws_per_message_deflate=False,
            ws_max_size=1 << 20,
        )
        super().__init__(config)

    @property
    def url(self) -> str:
        host = self.service.settings.host
        host = {"0.0.0.0": "127.0.0.1", "::": "::1"}.get(host, host)
        return f"http://{f'[{host}]' if ':' in host else host}:{self._listener.getsockname()[1]}"

    def serve_until_stopped(self) -> None:
        try:
            self.run([self._listener])
        finally:
            self._listener.close()
            self.service.close()

    async def startup(self, sockets: list[socket.socket] | None = None) -> None:
        await super().startup(sockets)
        self._on_ready(self)


def bind(host: str, port: int) -> socket.socket:
    listener = socket.socket(socket.AF_INET6 if ":" in host else socket.AF_INET, proto=socket.IPPROTO_TCP)
    listener.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
    if hasattr(socket, "TCP_USER_TIMEOUT"):
        # Connections inherit this. Without it, a peer that never reads keeps its socket and buffers for good.
        listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_USER_TIMEOUT, 2 * STALL_SECONDS * 1000)
    try:
        listener.bind((host, port))
    except OSError as error:
        listener.close()
        raise InputError(f"cannot listen on {host}:{port}: {error.strerror}. Pass another --host or --port.") from None
    return listener
