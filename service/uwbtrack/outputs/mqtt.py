"""Estimates and events to the MQTT broker that readings come from."""

from typing import TYPE_CHECKING
from urllib.parse import quote

from uwbtrack.formats.output import encode_json
from uwbtrack.pipeline.batches import Outcome

if TYPE_CHECKING:
    from uwbtrack.sources.mqtt import MqttSource

_AT_ONCE = 1000


def publish_outcome(broker: "MqttSource", outcome: Outcome) -> None:
    """Events wait for the broker to come back. Estimates do not, since newer ones replace them."""
    if not broker.publish_prefix:
        return
    topic = broker.publish_prefix + quote(outcome.room, safe="")
    for first in range(0, len(outcome.events), _AT_ONCE):
        broker.send(f"{topic}/events", encode_json(outcome.events[first : first + _AT_ONCE]), qos=1)
    for first in range(0, len(outcome.estimates or ()), _AT_ONCE):
        estimates = list((outcome.estimates or [])[first : first + _AT_ONCE])
        if broker.keeps_up:
            broker.send(f"{topic}/estimates", encode_json(estimates), qos=0)
        else:
            broker.status.drop("an estimate could not be published", len(estimates))
