import json
import sqlite3
import subprocess
import time
from contextlib import contextmanager

import pytest
from paho.mqtt.client import CallbackAPIVersion, Client

from tests.formats.test_devices import DWM, POZYX
from tests.support import eventually, program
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
            eventually(lambda first=first: service.get("/v1/rooms/default")["seq"] > first)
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
    key, certificate, passwords = (tmp_path / name for name in ("key", "certificate", "passwords"))
    request = ["-x509", "-newkey", "rsa:2048", "-nodes", "-subj", "/CN=test", "-addext", "subjectAltName=IP:127.0.0.1"]
    subprocess.run(
        [program("openssl"), "req", *request, "-keyout", key, "-out", certificate], check=True, capture_output=True
    )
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
