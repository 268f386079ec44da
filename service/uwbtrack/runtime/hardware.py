"""The sources that a service's settings ask for."""

import hashlib
import logging
import socket
from importlib.util import find_spec
from typing import TYPE_CHECKING

from uwbtrack.errors import InputError
from uwbtrack.pipeline.intake import Intake
from uwbtrack.runtime.settings import Settings
from uwbtrack.sources.mqtt_config import Broker, parse_routes
from uwbtrack.sources.status import Sources
from uwbtrack.sources.udp import UdpSource

if TYPE_CHECKING:
    from uwbtrack.sources.mqtt import MqttSource

log = logging.getLogger(__name__)


def udp_sources(settings: Settings, intake: Intake, sources: Sources) -> list[UdpSource]:
    if settings.ubisense_udp and not settings.udp_allow:
        log.warning("UDP has no token, and any sender is believed; --udp-allow limits them")
    return [UdpSource(address, settings.udp_allow, intake, sources) for address in settings.ubisense_udp]


def mqtt_source(settings: Settings, store: str, intake: Intake, sources: Sources) -> "MqttSource | None":
    if not settings.mqtt:
        if settings.mqtt_topic or settings.mqtt_publish:
            raise InputError("--mqtt-topic and --mqtt-publish need a broker. Pass --mqtt URL.")
        return None
    if not find_spec("paho"):
        raise InputError("MQTT needs paho-mqtt. Install uwbtrack with its `mqtt` extra.")
    from uwbtrack.sources.mqtt import MqttSource

    broker = Broker.parse(settings.mqtt.get_secret_value())
    # The broker finds the session by this, so it must be the same after a restart, and no other service's.
    own_id = "uwbtrack-" + hashlib.sha256(f"{socket.gethostname()} {store}".encode()).hexdigest()[:12]
    return MqttSource(
        broker,
        parse_routes(settings.mqtt_topic, broker.room),
        intake,
        sources,
        client_id=settings.mqtt_client_id or own_id,
        ca_file=settings.mqtt_ca,
        publish_to=settings.mqtt_publish,
    )
