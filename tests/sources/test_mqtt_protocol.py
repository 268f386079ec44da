"""What only a scripted broker can show: refused subscriptions, and the order of acknowledgements."""

import json
import socket
import struct

import pytest

from tests.support import eventually
from tests.support.walks import walk
from uwbtrack.sources import mqtt

PUBACK, SUBSCRIBE, GRANTED, REFUSED = 0x40, 0x82, 1, 0x80


class ScriptedBroker:
    def __init__(self, listener):
        self.listener, self.url = listener, f"mqtt://127.0.0.1:{listener.getsockname()[1]}"

    def accept(self):
        self.socket = self.listener.accept()[0]
        self.socket.settimeout(30)
        self.stream = self.socket.makefile("rb")
        self.expect(0x10)
        self.socket.sendall(packet(0x20, b"\0\0"))

    def expect(self, kind):
        found, length, shift = self.stream.read(1)[0], 0, 0
        while (byte := self.stream.read(1)[0]) & 0x80:
            length, shift = length | (byte & 0x7F) << shift, shift + 7
        assert found == kind
        return self.stream.read(length | byte << shift)

    def answer_subscription(self, granted):
        body = self.expect(SUBSCRIBE)
        codes, at = [], 2
        while at < len(body):
            end = at + 2 + int.from_bytes(body[at : at + 2])
            codes.append(GRANTED if granted(body[at + 2 : end].decode()) else REFUSED)
            at = end + 1
        self.socket.sendall(packet(0x90, body[:2] + bytes(codes)))


def packet(kind, body):
    head, length = [kind], len(body)
    while length > 0x7F:
        head, length = [*head, length & 0x7F | 0x80], length >> 7
    return bytes([*head, length]) + body


@pytest.fixture
def broker():
    with socket.create_server(("127.0.0.1", 0)) as listener:
        listener.settimeout(30)
        yield ScriptedBroker(listener)


def state(service, room="default"):
    (source,) = service.get(f"/v1/rooms/{room}")["sources"]
    return source["connected"], source["problem"]


def test_refused_subscriptions_show_until_they_are_granted(broker, start_service, caplog, monkeypatch):
    monkeypatch.setattr(mqtt, "_SUBSCRIBE_AGAIN_SECONDS", 0.1)
    service = start_service(mqtt=broker.url)
    broker.accept()
    broker.answer_subscription(lambda topic: False)
    eventually(lambda: "refused the subscription to tags, dwm" in state(service)[1])
    gauge = f'uwbtrack_source_connected{{room="default",source="mqtt {broker.url[7:]}"}}'
    assert (state(service)[0], service.metric(gauge)) == (False, 0)
    assert "refused the subscription" in caplog.text
    broker.answer_subscription(lambda topic: topic == "tags")
    eventually(lambda: state(service) == (True, None))


def test_a_room_is_not_healthy_on_topics_that_nobody_asked_for(broker, start_service):
    service = start_service(mqtt=broker.url, mqtt_topic=["json:secret", "json:open=hall"])
    broker.accept()
    broker.answer_subscription(lambda topic: topic != "secret")
    eventually(lambda: state(service, "hall") == (True, None))
    assert state(service) == (False, "the broker refused the subscription to secret; check its access rules")


def test_acknowledgements_keep_the_order_of_the_messages_with_two_rooms(broker, start_service):
    start_service(mqtt=broker.url, mqtt_topic=["json:a", "json:b=hall"])
    broker.accept()
    broker.answer_subscription(lambda topic: True)
    messages = [(b"a", walk(5000)), *((b"ba"[i % 2 :][:1], walk([i], "other")) for i in range(30))]
    broker.socket.sendall(
        b"".join(
            packet(0x32, b"\0\1" + topic + struct.pack(">H", number) + json.dumps(readings).encode())
            for number, (topic, readings) in enumerate(messages, start=1)
        )
    )
    assert [int.from_bytes(broker.expect(PUBACK)) for _ in messages] == list(range(1, 32))
