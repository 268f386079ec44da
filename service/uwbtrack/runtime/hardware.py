"""The sources that a service's settings ask for."""

import hashlib
import logging
import socket
from collections.abc import Callable
from contextlib import AbstractAsyncContextManager
from importlib.util import find_spec
from typing import NamedTuple, Protocol

from uwbtrack.errors import InputError
from uwbtrack.outputs.duty import Duty
from uwbtrack.outputs.mqtt import MqttOutput, own_topics
from uwbtrack.pipeline.intake import Intake
from uwbtrack.runtime.settings import Settings
from uwbtrack.sources.mqtt_config import Broker, parse_routes
from uwbtrack.sources.sewio import SewioSource
from uwbtrack.sources.status import Sources
from uwbtrack.sources.udp import UdpSource
from uwbtrack.wording import missing_extra

log = logging.getLogger(__name__)


class Source(Protocol):
    rooms: list[str]

    def running(self) -> AbstractAsyncContextManager[None]: ...


class Hardware(NamedTuple):
    sources: list[Source]
    outputs: list[MqttOutput]


def connect_hardware(
    settings: Settings, store: str, intake: Intake, statuses: Sources, duty: Callable[[str], Duty]
) -> Hardware:
    hardware = Hardware([], [])
    if settings.mqtt:
        _add_mqtt(hardware, Broker.parse(settings.mqtt.get_secret_value()), settings, store, intake, statuses, duty)
    elif settings.mqtt_topic or settings.mqtt_publish:
        raise InputError("--mqtt-topic and --mqtt-publish need a broker. Pass --mqtt URL.")
    if bool(settings.sewio) != bool(settings.sewio_key):
        raise InputError("--sewio and --sewio-key go together. Pass RTLS Studio's websocket URL and an API key.")
    for url in settings.sewio:
        key = settings.sewio_key.get_secret_value() if settings.sewio_key else ""
        hardware.sources.append(SewioSource(url, key, settings.sewio_ca, intake, statuses))
    if settings.ubisense_udp and not settings.udp_allow:
        log.warning("UDP has no token, so packets from any sender are accepted; --udp-allow limits the senders")
    hardware.sources.extend(UdpSource(at, settings.udp_allow, intake, statuses) for at in settings.ubisense_udp)
    return hardware


def _add_mqtt(
    hardware: Hardware,
    broker: Broker,
    settings: Settings,
    store: str,
    intake: Intake,
    statuses: Sources,
    duty: Callable[[str], Duty],
) -> None:
    if not find_spec("paho"):
        raise InputError(missing_extra("MQTT", "paho-mqtt", "mqtt"))
    from uwbtrack.sources.mqtt import MqttSource
    from uwbtrack.sources.mqtt_link import MqttLink

    # The broker finds the session by this, so it must be the same after a restart, and no other service's.
    own_id = "uwbtrack-" + hashlib.sha256(f"{socket.gethostname()} {store}".encode()).hexdigest()[:12]
    link = MqttLink(broker, settings.mqtt_client_id or own_id, settings.mqtt_ca)
    routes = parse_routes(settings.mqtt_topic, broker.room)
    hardware.sources.append(MqttSource(link, routes, intake, statuses, own_topics(settings.mqtt_publish)))
    if settings.mqtt_publish:
        status = statuses.status(routes[0].room, link.name)
        hardware.outputs.append(MqttOutput(link, settings.mqtt_publish, status, duty))
