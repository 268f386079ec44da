"""A connection to an MQTT broker that is made again whenever it ends.

The event loop drives paho's client, because paho's own loop uses `select`, which fails on a descriptor above 1,023.
Each connection has a new client, so nothing is sent again unless its sender decides so.
"""

import asyncio
import logging
from collections.abc import AsyncIterator, Callable, Sequence
from contextlib import asynccontextmanager, suppress
from typing import Any

from anyio import to_thread
from paho.mqtt.client import Client, MQTTMessage
from paho.mqtt.enums import CallbackAPIVersion

from uwbtrack.sources.addresses import tls_context
from uwbtrack.sources.mqtt_config import Broker

log = logging.getLogger(__name__)

_KEEPALIVE_SECONDS = 15
_RETRY_SECONDS = (1, 2, 4)
_MESSAGES_AT_ONCE = 100


class MqttLink:
    """Its users add to the lists of handlers. A state is None when connected, and otherwise says why not."""

    def __init__(self, broker: Broker, client_id: str, ca_file: str | None) -> None:
        self.name = f"mqtt {broker.host}:{broker.port}"
        self.on_state: list[Callable[[str | None], None]] = []
        self.on_message: list[Callable[[MQTTMessage], None]] = []
        self.on_subscribed: list[Callable[[list[bool]], None]] = []
        self.on_published: list[Callable[[int], None]] = []
        self._broker, self._client_id = broker, client_id
        self._tls = tls_context(ca_file, "--mqtt-ca") if broker.tls else None
        self._client: Client | None = None
        self._accepted = False
        self._problem = ""
        self._received = 0

    @asynccontextmanager
    async def running(self) -> AsyncIterator[None]:
        connecting = asyncio.create_task(self._stay_connected())
        try:
            yield
        finally:
            connecting.cancel()
            await asyncio.wait([connecting])

    def subscribe(self, topics: Sequence[str]) -> None:
        if self._client:
            self._client.subscribe([(topic, 1) for topic in topics])

    def acknowledge(self, message: MQTTMessage) -> None:
        if self._client:
            self._client.ack(message.mid, message.qos)

    def publish(self, topic: str, payload: bytes, qos: int) -> int:
        """Return the number by which `on_published` will know the message."""
        return self._client.publish(topic, payload, qos).mid if self._client else 0

    async def _stay_connected(self) -> None:
        failures = 0
        while True:
            self._accepted, self._problem = False, "it does not answer as an MQTT broker; check the port, and TLS"
            try:
                await self._serve(await to_thread.run_sync(self._connect, abandon_on_cancel=True))
            except (OSError, ValueError) as error:
                self._problem = f"cannot connect ({str(error)[:150] or 'no answer'}); check the address, and TLS"
            _call(self.on_state, self._problem)
            failures = 0 if self._accepted else min(failures + 1, len(_RETRY_SECONDS) - 1)
            await asyncio.sleep(_RETRY_SECONDS[failures])

    def _connect(self) -> Client:
        broker = self._broker
        client = Client(
            CallbackAPIVersion.VERSION2,
            self._client_id,
            clean_session=False,
            transport="websockets" if broker.websocket_path else "tcp",
            manual_ack=True,
        )
        if broker.websocket_path:
            client.ws_set_options(broker.websocket_path)
        if broker.user:
            client.username_pw_set(broker.user, broker.password)
        if self._tls:
            client.tls_set_context(self._tls)
        client.connect(broker.host, broker.port, _KEEPALIVE_SECONDS)
        return client

    async def _serve(self, client: Client) -> None:
        """Return when the connection has ended."""
        loop, ended = asyncio.get_running_loop(), asyncio.Event()

        def watch(_: Client, __: object, socket: Any) -> None:
            # uvloop keeps a dead watcher after a reset connection, until it is removed.
            loop.remove_reader(socket.fileno())
            loop.add_reader(socket.fileno(), self._read, client)
            loop.add_writer(socket.fileno(), self._write, client)

        def unwatch(_: Client, __: object, socket: Any) -> None:
            loop.remove_reader(socket.fileno())
            loop.remove_writer(socket.fileno())
            loop.call_soon(lambda: None if client.socket() else ended.set())

        # paho opens another socket if the broker knows only MQTT 3.1.
        client.on_socket_open, client.on_socket_close = watch, unwatch
        client.on_socket_register_write = watch
        client.on_connect = lambda _, __, ___, reason, ____: self._answered(reason)
        client.on_subscribe = lambda _, __, ___, reasons, ____: _call(
            self.on_subscribed, [not reason.is_failure for reason in reasons]
        )
        client.on_message = lambda _, __, message: self._deliver(message)
        client.on_publish = lambda _, __, number, ___, ____: _call_soon(self.on_published, number)
        self._client = client
        try:
            if socket := client.socket():
                watch(client, None, socket)
            while client.socket():
                with suppress(TimeoutError):
                    async with asyncio.timeout(1):
                        await ended.wait()
                # uvloop reports a reset only once, and packets may still have been waiting ahead of it then.
                self._read(client)
                client.loop_misc()
        finally:
            self._client = None
            client.disconnect()
            client.loop_write()
            if socket := client.socket():
                unwatch(client, None, socket)
                client.on_socket_close = None
                socket.close()

    def _read(self, client: Client) -> None:
        for _ in range(_MESSAGES_AT_ONCE):
            before = self._received
            try:
                client.loop_read()
            except Exception:
                log.exception("%s: a message could not be read", self.name)
                client.disconnect()
                return
            # TLS may hold decrypted bytes that the socket knows nothing of.
            if self._received == before and not getattr(client.socket(), "pending", int)():
                return
        asyncio.get_running_loop().call_soon(self._read, client)

    def _write(self, client: Client) -> None:
        client.loop_write()
        if (socket := client.socket()) and not client.want_write():
            asyncio.get_running_loop().remove_writer(socket.fileno())

    def _answered(self, reason: Any) -> None:
        self._accepted = not reason.is_failure
        self._problem = "the connection was lost" if self._accepted else f"refused: {reason}".lower()
        if self._accepted:
            _call_soon(self.on_state, None)

    def _deliver(self, message: MQTTMessage) -> None:
        self._received += 1
        _call(self.on_message, message)


def _call(handlers: Sequence[Callable[[Any], None]], argument: object) -> None:
    for handler in handlers:
        handler(argument)


def _call_soon(handlers: Sequence[Callable[[Any], None]], argument: object) -> None:
    """For handlers that may publish, which they must not do from within paho's callbacks."""
    asyncio.get_running_loop().call_soon(_call, handlers, argument)
