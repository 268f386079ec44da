"""The connection to an MQTT broker, and the readings that come from it.

The session is persistent and a message is acknowledged only after its commit, so with QoS 1 the broker
keeps whatever this service has not stored.
"""

import asyncio
import logging
import ssl
import time
from collections.abc import AsyncIterator, Callable, Sequence
from contextlib import asynccontextmanager
from functools import partial
from typing import Any

from paho.mqtt.client import Client, MQTTMessage, topic_matches_sub
from paho.mqtt.enums import CallbackAPIVersion

from uwbtrack.errors import InputError
from uwbtrack.formats.body import Item
from uwbtrack.pipeline.intake import Intake
from uwbtrack.sources.mqtt_config import DECODERS, Broker, Route
from uwbtrack.sources.pump import Pump
from uwbtrack.sources.status import Sources

log = logging.getLogger(__name__)

_FRESH_SECONDS = 5
_MOST_UNSENT = 200


class MqttSource:
    def __init__(
        self,
        broker: Broker,
        routes: Sequence[Route],
        intake: Intake,
        sources: Sources,
        *,
        client_id: str,
        ca_file: str | None,
        publish_to: str | None,
    ) -> None:
        self.rooms = list(dict.fromkeys(route.room for route in routes))
        self._name, self._broker, self._routes = f"mqtt {broker.host}:{broker.port}", broker, routes
        self._pumps = {room: Pump(intake, room, sources.status(room, self._name)) for room in self.rooms}
        self.status = self._pumps[self.rooms[0]].status
        self.publish_prefix = publish_to and publish_to.rstrip("/") + "/"
        self._connection = self._unsent = 0
        self._problem: str | None = "connecting"
        self._set_state(self._problem)
        self._client = client = Client(CallbackAPIVersion.VERSION2, client_id, clean_session=False, manual_ack=True)
        client.reconnect_delay_set(1, 4)
        client.max_queued_messages_set(10_000)
        if broker.user:
            client.username_pw_set(broker.user, broker.password)
        if broker.tls:
            try:
                client.tls_set_context(ssl.create_default_context(cafile=ca_file))
            except OSError as error:
                raise InputError(f"cannot use --mqtt-ca {ca_file}: {error.strerror}.") from None

    @asynccontextmanager
    async def running(self) -> AsyncIterator[None]:
        client, loop = self._client, asyncio.get_running_loop()

        def soon(handler: Callable[..., None], *arguments: object) -> None:
            loop.call_soon_threadsafe(handler, *arguments)

        # paho calls back on its own thread, and all state is the event loop's.
        client.on_connect = lambda _, __, ___, reason, ____: soon(self._connected, reason)
        client.on_connect_fail = lambda *_: soon(self._set_state, "cannot connect; check the address, and TLS")
        client.on_disconnect = lambda *_: soon(self._disconnected)
        client.on_subscribe = lambda _, __, ___, reasons, ____: soon(self._subscribed, reasons)
        client.on_message = lambda _, __, message: soon(self._receive, message)
        client.on_publish = lambda *_: soon(self._sent)
        pumping = [asyncio.create_task(pump.run()) for pump in self._pumps.values()]
        client.connect_async(self._broker.host, self._broker.port, keepalive=15)
        client.loop_start()
        try:
            yield
        finally:
            await asyncio.gather(*(pump.drain(1) for pump in self._pumps.values()))
            client.on_connect = client.on_connect_fail = client.on_disconnect = None
            client.on_subscribe = client.on_message = client.on_publish = None
            client.disconnect()
            for task in pumping:
                task.cancel()

    @property
    def keeps_up(self) -> bool:
        """Whether the broker is connected, and takes messages as fast as they are sent."""
        return not self._problem and self._unsent <= _MOST_UNSENT

    def send(self, topic: str, payload: bytes, qos: int) -> None:
        self._unsent += 1
        self._client.publish(topic, payload, qos)

    def _sent(self) -> None:
        self._unsent = max(0, self._unsent - 1)

    def _connected(self, reason: Any) -> None:
        self._set_state(f"refused: {reason}".lower() if reason.is_failure else None)
        if not reason.is_failure:
            self._client.subscribe([(topic, 1) for topic in dict.fromkeys(route.topic for route in self._routes)])

    def _subscribed(self, reasons: list[Any]) -> None:
        if any(reason.is_failure for reason in reasons):
            log.warning("%s refused the subscription to a topic; check its access rules", self._name)

    def _disconnected(self) -> None:
        self._connection += 1
        self._unsent = 0
        self._set_state(self._problem or "the connection was lost")

    def _set_state(self, problem: str | None) -> None:
        if problem != self._problem:
            log.log(logging.WARNING if problem else logging.INFO, "%s: %s", self._name, problem or "connected")
        self._problem = problem
        for pump in self._pumps.values():
            pump.status.connected, pump.status.problem = not problem, problem

    def _receive(self, message: MQTTMessage) -> None:
        on_stored = partial(self._acknowledge, self._connection, message.mid, message.qos) if message.qos else None
        route = next((route for route in self._routes if topic_matches_sub(route.topic, message.topic)), None)
        items: list[Item] = ["no format is set for the topic"]
        if self.publish_prefix and message.topic.startswith(self.publish_prefix):
            items = []
        elif route:
            items = DECODERS[route.format](message.topic, bytes(message.payload))
        if message.retain:
            items = [item if isinstance(item, str) or _is_fresh(item.t) else "retained and stale" for item in items]
        self._pumps[route.room if route else self.rooms[0]].offer(items, on_stored)

    def _acknowledge(self, connection: int, number: int, qos: int) -> None:
        # On a later connection the number may be another message's. The broker sends this one again.
        if connection == self._connection:
            self._client.ack(number, qos)


def _is_fresh(t: float | str | None) -> bool:
    return isinstance(t, float) and abs(time.time() - t) < _FRESH_SECONDS
