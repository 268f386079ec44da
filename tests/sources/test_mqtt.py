import json
import os
import resource
import sqlite3
import subprocess
import time
from contextlib import contextmanager

import pytest
from paho.mqtt.client import CallbackAPIVersion, Client

from tests.formats.test_devices import DWM, POZYX
from tests.support import eventually, free_port, program, shared
from tests.support.certificates import self_signed
from tests.support.servers import Mosquitto
from tests.support.walks import walk


@pytest.fixture
def start_broker(tmp_path, processes):
    def start(*settings):
        processes.append(Mosquitto(tmp_path, *settings))
        return processes[-1].start()

    return start


@contextmanager
def connected(broker):
    client = Client(CallbackAPIVersion.VERSION2)
    client.connect("127.0.0.1", broker.port)
    client.loop_start()
    yield client
    client.disconnect()


def publish(broker, topic, payloads, **options):
    with connected(broker) as client:
        for sent in [client.publish(topic, payload, qos=1, **options) for payload in payloads]:
            sent.wait_for_publish(20)


def source(service):
    return service.get("/v1/rooms/default")["sources"][0]


def subscribed(service, broker):
    """Junk is counted, so sending some shows when the subscription is in place."""
    eventually(lambda: publish(broker, "tags", [b"{"]) or source(service)["dropped"].get("not valid JSON"))
    return service


def test_each_format_reaches_its_room_and_a_stale_retained_message_does_not(start_broker, start_service):
    broker = start_broker()
    publish(broker, "dwm/node/dead/uplink/location", [DWM], retain=True)
    service = subscribed(start_service(mqtt=broker.url, mqtt_topic=["json:plant/+/in=hall"]), broker)
    publish(broker, "tags", [POZYX])
    publish(broker, "dwm/node/4c2a/uplink/location", [b'{"position":{"x":1,"y":2,"z":0,"quality":50}}'])
    publish(broker, "plant/7/in", [json.dumps(walk(3))])
    eventually(lambda: len(service.export("hall")) == 3 and len(service.export()) == 2)
    assert [(estimate["tag"], estimate["raw_x"]) for estimate in service.export()] == [("007", 2.418), ("4C2A", 1)]
    assert source(service)["dropped"]["retained and stale"] == 1


def test_killing_the_service_or_restarting_the_broker_loses_nothing(start_broker, start_process, sqlite_url):
    broker, messages = start_broker(), list(map(json.dumps, walk(1500)))
    service = subscribed(start_process("--db", sqlite_url, "--mqtt", broker.url, "--mqtt-topic", "json:in"), broker)
    for first in (0, 500):
        with connected(broker) as client:
            sent = [client.publish("in", message, qos=1) for message in messages[first : first + 500]]
            eventually(lambda first=first: service.get("/v1/rooms/default")["seq"] > 1.2 * first)
            if not first:
                service.kill()
            sent[-1].wait_for_publish(20)
        if not first:
            service.start()
    broker.stop()
    eventually(lambda: not source(service)["connected"])
    broker.start()
    publish(broker, "in", messages[1000:])
    eventually(lambda: service.get("/v1/rooms/default")["seq"] >= 1500)
    assert [estimate["t"] for estimate in service.track()] == [reading["t"] for reading in walk(1500)]


def test_a_message_is_not_acknowledged_before_its_commit(start_broker, start_process, sqlite_url, tmp_path):
    broker = start_broker()
    service = subscribed(start_process("--db", sqlite_url, "--mqtt", broker.url), broker)
    lock = sqlite3.connect(tmp_path / "store.db")
    lock.execute("BEGIN IMMEDIATE")
    publish(broker, "tags", [POZYX])
    time.sleep(0.5)
    service.kill()
    lock.close()
    service.start()
    eventually(lambda: len(service.export()) == 1)


def test_a_password_and_tls(start_broker, start_service, tmp_path):
    (key, certificate), passwords = self_signed(tmp_path), tmp_path / "passwords"
    subprocess.run([program("mosquitto_passwd"), "-c", "-b", passwords, "plant", "p@ss"], check=True)
    broker = start_broker(f"certfile {certificate}", f"keyfile {key}", f"password_file {passwords}")
    for password, ca, problem in ("p%40ss", certificate, None), ("no", certificate, "refused"), ("p%40ss", None, "TLS"):
        service = start_service(mqtt=f"mqtts://plant:{password}@127.0.0.1:{broker.port}", mqtt_ca=ca and str(ca))
        eventually(lambda s=service, p=problem: p in (source(s)["problem"] or "") if p else source(s)["connected"])
        assert "ss@" not in json.dumps(source(service))
        service.stop()


def test_estimates_and_events_are_published_back(start_broker, start_service):
    broker, heard = start_broker(), {}
    service = subscribed(start_service(mqtt=broker.url, mqtt_publish="out", mqtt_topic=["json:out/#"]), broker)
    service.put("zones/all", {"polygon": [[0, 0], [9, 0], [9, 9], [0, 9]]})
    with connected(broker) as client:
        client.on_message = lambda _, __, message: heard.update({message.topic: json.loads(message.payload)})
        client.on_subscribe = lambda *_: service.post(walk(3))
        client.subscribe("out/#")
        eventually(lambda: len(heard) == 2)
    assert heard == {"out/default/estimates": service.export(), "out/default/events": service.get("events")["events"]}


def test_events_and_alerts_that_a_crash_left_unpublished_are_published_after_it(
    start_broker, start_process, sqlite_url
):
    broker, heard = start_broker(), []
    options = "--db", sqlite_url, "--mqtt", broker.url, "--mqtt-publish", "out"
    service = subscribed(start_process(*options), broker)
    service.put("/v1/rooms/a+%23")
    service.put("/v1/rooms/a+%23/zones/all", {"polygon": [[0, 0], [9, 0], [9, 9], [0, 9]]})
    service.put("/v1/rooms/a+%23/rules/full", {"kind": "occupancy", "zone": "all", "limit": 0})
    broker.stop()
    eventually(lambda: not source(service)["connected"])
    service.post(walk(3), "a+%23")
    service.kill()
    broker.start()
    with connected(broker) as client:
        client.on_message = lambda _, __, message: heard.append((message.topic, json.loads(message.payload)))
        client.on_subscribe = lambda *_: service.launch()
        client.subscribe("out/#", qos=1)
        eventually(lambda: len(heard) == 2)
    assert heard == [
        (f"out/a%2B%23/{kind}", service.get(f"/v1/rooms/a+%23/{kind}")[kind]) for kind in ("events", "alerts")
    ]


def test_shared_subscriptions_leaps_and_topics_under_the_published_prefix(start_broker, start_service):
    broker = start_broker()
    topics = ["json:$share/group/in/+", "json:plant/#"]
    service = subscribed(start_service(mqtt=broker.url, mqtt_topic=topics, mqtt_publish="plant"), broker)
    publish(broker, "in/1", [json.dumps(walk(1, "shared"))])
    publish(broker, "plant/hall/readings", [json.dumps(walk(1, "under"))])
    publish(broker, "leaps/0001/node/uplink/location/0a0b", [shared("cases/leaps_location.json").read_bytes()])
    eventually(lambda: len(service.export()) == 3)
    assert {estimate["tag"] for estimate in service.export()} == {"shared", "under", "0A0B"}
    assert [(e["t"], e["raw_x"], e["raw_y"]) for e in service.track("0A0B")] == [(1767000000.123456, 4.5, 2.25)]
    eventually(lambda: source(service)["dropped"].get("this service publishes on the topic"))


@pytest.mark.parametrize("scheme", ["ws", "wss"])
def test_a_broker_behind_websockets(start_broker, start_service, tmp_path, scheme):
    port, (key, certificate) = free_port(), self_signed(tmp_path)
    tls = [f"certfile {certificate}", f"keyfile {key}"] * (scheme == "wss")
    broker = start_broker(
        "allow_anonymous true", f"listener {port} 127.0.0.1", "protocol websockets", "socket_domain ipv4", *tls
    )
    url = f"{scheme}://tenant:key@127.0.0.1:{port}/mqtt?room=hall"
    service = start_service(mqtt=url, mqtt_ca=str(certificate), mqtt_topic=["pozyx:tenant/tags", "json:in"])
    eventually(lambda: service.get("/v1/rooms/hall")["sources"][0]["connected"])
    publish(broker, "tenant/tags", [POZYX])
    publish(broker, "in", [json.dumps(walk(2000)), *map(json.dumps, walk(300, "b"))])
    eventually(lambda: len(service.export("hall")) == 2301)


def test_it_connects_again_with_over_a_thousand_descriptors_open(start_broker, start_service):
    soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    resource.setrlimit(resource.RLIMIT_NOFILE, (max(soft, 2048), hard))
    broker = start_broker()
    service = subscribed(start_service(mqtt=broker.url), broker)
    broker.stop()
    eventually(lambda: not source(service)["connected"])
    held = [os.open(os.devnull, os.O_RDONLY) for _ in range(1100)]
    try:
        broker.start()
        eventually(lambda: source(service)["connected"])
    finally:
        for descriptor in held:
            os.close(descriptor)
    publish(broker, "tags", [POZYX])
    eventually(service.export)


def test_events_get_through_a_broker_that_takes_only_small_messages(start_broker, start_service):
    broker, heard = start_broker("allow_anonymous true", "max_packet_size 20000"), set()
    service = subscribed(start_service(mqtt=broker.url, mqtt_publish="out"), broker)
    service.put("zones/all", {"polygon": [[0, 0], [9, 0], [9, 9], [0, 9]]})
    with connected(broker) as client:
        client.on_message = lambda _, __, message: heard.update(event["id"] for event in json.loads(message.payload))
        client.on_subscribe = lambda *_: service.post([r for tag in range(900) for r in walk(1, f"t{tag}", shift=2)])
        client.subscribe("out/+/events", qos=1)
        eventually(lambda: len(heard) == 900)
    publish(broker, "tags", [POZYX])
    eventually(lambda: service.track("007") if len(service.export()) > 900 else None)


def test_an_event_that_can_never_be_published_is_counted_and_readings_go_on(start_broker, start_service):
    broker = start_broker("allow_anonymous true", "max_packet_size 200")
    service = subscribed(start_service(mqtt=broker.url, mqtt_publish="out", mqtt_topic=["json:in"]), broker)
    service.put("zones/all", {"polygon": [[0, 0], [9, 0], [9, 9], [0, 9]]})
    service.post(walk(1, "long" * 30, shift=2))
    eventually(lambda: source(service)["dropped"].get("the broker does not accept the message"))
    publish(broker, "in", [json.dumps(walk(1))])
    eventually(lambda: len(service.export()) == 2)
