"""Readings and ranges from an MQTT broker.

The session is persistent and a message is acknowledged only after its commit, so with QoS 1 the broker
keeps whatever this service has not stored.
"""

import asyncio
import time
from collections import deque
from collections.abc import AsyncIterator, Callable, Sequence
from contextlib import asynccontextmanager
from dataclasses import dataclass
from functools import partial

from paho.mqtt.client import MQTTMessage, topic_matches_sub

from uwbtrack.formats.items import Item
from uwbtrack.formats.tables.times import iso_microseconds
from uwbtrack.pipeline.intake import Intake
from uwbtrack.sources.kit_stream import KitStream
from uwbtrack.sources.mqtt_config import DECODERS, Route
from uwbtrack.sources.mqtt_link import MqttLink
from uwbtrack.sources.pump import Pump
from uwbtrack.sources.status import Sources
from uwbtrack.tracking.records import SECOND

_STALE = "retained and stale"
_MOST_KITS = 10_000
_FRESH_SECONDS = 5
_SUBSCRIBE_AGAIN_SECONDS = 5


@dataclass
class _Unacknowledged:
    message: MQTTMessage
    stored: bool = False


class MqttSource:
    """`is_own` tells the topics on which this service itself publishes."""

    def __init__(
        self, link: MqttLink, routes: Sequence[Route], intake: Intake, sources: Sources, is_own: Callable[[str], bool]
    ) -> None:
        self.rooms = list(dict.fromkeys(route.room for route in routes))
        self._link, self._routes, self._is_own = link, routes, is_own
        self._filters = [(route.delivered_topic, route) for route in routes]
        self._pumps = {room: Pump(intake, room, sources.status(room, link.name)) for room in self.rooms}
        for pump in self._pumps.values():
            pump.status.connected, pump.status.problem = False, "connecting"
        self._unacknowledged: deque[_Unacknowledged] = deque()
        self._kits: dict[str, KitStream] = {}
        self._ungranted: list[str] = []
        self._retry: asyncio.TimerHandle | None = None
        link.on_state.append(self._state_changed)
        link.on_subscribed.append(self._subscribed)
        link.on_message.append(self._receive)

    @asynccontextmanager
    async def running(self) -> AsyncIterator[None]:
        pumping = [asyncio.create_task(pump.run()) for pump in self._pumps.values()]
        try:
            async with self._link.running():
                yield
                await asyncio.gather(*(pump.drain(1) for pump in self._pumps.values()))
        finally:
            for task in pumping:
                task.cancel()

    def _state_changed(self, problem: str | None) -> None:
        if self._retry:
            self._retry.cancel()
        if problem:
            # On the next connection their numbers may be other messages'. The broker sends these again.
            self._unacknowledged.clear()
            for pump in self._pumps.values():
                pump.status.report(problem)
        else:
            self._ungranted = list(dict.fromkeys(route.topic for route in self._routes))
            self._link.subscribe(self._ungranted)

    def _subscribed(self, granted: list[bool]) -> None:
        self._ungranted = [topic for topic, ok in zip(self._ungranted, granted, strict=False) if not ok]
        for room, pump in self._pumps.items():
            routes = [route for route in self._routes if route.room == room]
            needed = [route.topic for route in routes if not route.implicit]
            refused = [topic for topic in needed or [route.topic for route in routes] if topic in self._ungranted]
            some_granted = len(refused) < len(needed or routes)
            problem = f"the broker refused the subscription to {', '.join(refused)}; check its access rules"
            pump.status.report(problem if refused and (needed or not some_granted) else None, connected=some_granted)
        if any(pump.status.problem for pump in self._pumps.values()):
            loop = asyncio.get_running_loop()
            self._retry = loop.call_later(_SUBSCRIBE_AGAIN_SECONDS, self._link.subscribe, self._ungranted)

    def _receive(self, message: MQTTMessage) -> None:
        try:
            topic = message.topic
        except UnicodeDecodeError:
            topic = ""
        route = next((route for wanted, route in self._filters if topic_matches_sub(wanted, topic)), None)
        items: list[Item] = ["no format is set for the topic"]
        if self._is_own(topic):
            items = ["this service publishes on the topic"]
        elif route:
            items = self._decode(route, topic, bytes(message.payload), message.retain)
        if message.retain:
            items = [item if isinstance(item, str) or _is_fresh(item.t) else _STALE for item in items]
        on_stored = None
        if message.qos:
            self._unacknowledged.append(waiting := _Unacknowledged(message))
            on_stored = partial(self._stored, waiting)
        self._pumps[route.room if route else self.rooms[0]].offer(items, on_stored)

    def _decode(self, route: Route, topic: str, payload: bytes, retained: bool) -> list[Item]:
        if route.format in DECODERS:
            return DECODERS[route.format](topic, payload)
        if retained:
            return [_STALE]
        if topic not in self._kits:
            if len(self._kits) >= _MOST_KITS:
                del self._kits[next(iter(self._kits))]
            self._kits[topic] = KitStream(
                None if route.format == "ranges" else route.format, route.sender(topic), ranges=True
            )
        return [*self._kits[topic].feed(payload), *self._kits[topic].end_message()]

    def _stored(self, waiting: _Unacknowledged) -> None:
        """MQTT wants acknowledgements in the order of the messages, though rooms commit in any order."""
        waiting.stored = True
        while self._unacknowledged and self._unacknowledged[0].stored:
            self._link.acknowledge(self._unacknowledged.popleft().message)


def _is_fresh(t: float | str | None) -> bool:
    try:
        seconds = iso_microseconds(t) / SECOND if isinstance(t, str) else t
    except ValueError:
        return False
    return seconds is not None and abs(time.time() - seconds) < _FRESH_SECONDS
