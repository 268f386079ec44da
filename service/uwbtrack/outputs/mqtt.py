"""Estimates and events to the MQTT broker that readings come from."""

import re
from collections import deque
from collections.abc import Callable, Sequence
from itertools import islice, takewhile
from typing import TYPE_CHECKING, NamedTuple
from urllib.parse import quote

from uwbtrack.formats.output import encode_json
from uwbtrack.formats.splitting import split_to_fit
from uwbtrack.outputs.size_limit import SizeLimit
from uwbtrack.pipeline.batches import Outcome
from uwbtrack.sources.status import SourceStatus
from uwbtrack.spatial.zones import Event

if TYPE_CHECKING:
    from uwbtrack.sources.mqtt_link import MqttLink

MAX_WAITING_EVENTS = 200_000
_AT_ONCE = 1000
_EVENT_MESSAGES_IN_FLIGHT = 10
_ESTIMATE_MESSAGES_UNSENT = 1000
_TOO_LARGE = "the broker does not accept the message"


class _InFlight(NamedTuple):
    events: list[tuple[str, Event]]
    size: int


def own_topics(prefix: str | None) -> Callable[[str], bool]:
    """Return a test for the topics that are published to under a prefix."""
    pattern = re.compile(re.escape((prefix or "").rstrip("/")) + "/[^/]+/(estimates|events)")
    return lambda topic: bool(prefix and pattern.fullmatch(topic))


class MqttOutput:
    """Events wait for the broker to come back. Estimates do not, since newer ones replace them."""

    def __init__(self, link: "MqttLink", prefix: str, status: SourceStatus) -> None:
        self._link, self._prefix, self._status = link, prefix.rstrip("/"), status
        self._limit = SizeLimit()
        self._connected = False
        self._waiting: deque[tuple[str, Event]] = deque()
        self._in_flight: dict[int, _InFlight] = {}
        self._unsent: set[int] = set()
        link.on_state.append(self._state_changed)
        link.on_published.append(self._published)

    def publish(self, outcome: Outcome) -> None:
        topic = f"{self._prefix}/{quote(outcome.room, safe='')}"
        space = max(0, MAX_WAITING_EVENTS - len(self._waiting))
        self._waiting.extend((f"{topic}/events", event) for event in outcome.events[:space])
        if len(outcome.events) > space:
            self._status.drop("an event could not be published", len(outcome.events) - space)
        self._send_events()
        estimates = outcome.estimates
        for first in range(0, len(estimates or ()), _AT_ONCE):
            self._send_estimates(f"{topic}/estimates", list((estimates or [])[first : first + _AT_ONCE]))

    def _send_estimates(self, topic: str, estimates: Sequence[object]) -> None:
        for payload, count in split_to_fit(
            len(estimates), self._limit.largest(), lambda part: encode_json(estimates[part])
        ):
            if not self._connected or len(self._unsent) > _ESTIMATE_MESSAGES_UNSENT:
                self._status.drop("an estimate could not be published", count)
            elif self._admits(payload, count):
                self._unsent.add(self._link.publish(topic, payload, qos=0))

    def _send_events(self) -> None:
        while self._connected and self._waiting and len(self._in_flight) < _EVENT_MESSAGES_IN_FLIGHT:
            topic = self._waiting[0][0]
            payload, count = self._next_events(topic)
            taken = [self._waiting.popleft() for _ in range(count)]
            if self._admits(payload, count):
                self._in_flight[self._link.publish(topic, payload, qos=1)] = _InFlight(taken, len(payload))

    def _next_events(self, topic: str) -> tuple[bytes, int]:
        events = [event for _, event in takewhile(lambda pair: pair[0] == topic, islice(self._waiting, _AT_ONCE))]
        return next(split_to_fit(len(events), self._limit.largest(), lambda part: encode_json(events[part])))

    def _admits(self, payload: bytes, count: int) -> bool:
        if self._limit.refuses(len(payload)):
            self._status.drop(_TOO_LARGE, count)
            return False
        self._limit.sent(len(payload), count)
        return True

    def _published(self, number: int) -> None:
        self._unsent.discard(number)
        if message := self._in_flight.pop(number, None):
            self._limit.acknowledged(message.size)
            self._send_events()

    def _state_changed(self, problem: str | None) -> None:
        if problem and self._connected:
            self._limit.connection_lost()
            for message in reversed(self._in_flight.values()):
                self._waiting.extendleft(reversed(message.events))
            self._in_flight, self._unsent = {}, set()
        self._connected = not problem
        self._send_events()
