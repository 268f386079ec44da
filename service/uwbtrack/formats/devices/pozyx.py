"""Pozyx's MQTT messages: an array of tags' updates, in millimetres."""

from typing import Any

import msgspec

from uwbtrack.formats.items import Item, Reading, json_items


class _Coordinates(msgspec.Struct):
    x: float
    y: float
    z: float | None = None


class _Data(msgspec.Struct):
    coordinates: _Coordinates | None = None


class _Update(msgspec.Struct, rename="camel"):
    tag_id: str | int
    success: bool = False
    timestamp: float | None = None
    data: _Data | None = None


def decode_message(topic: str, payload: bytes) -> list[Item]:
    return json_items(payload, _decode_update)


def _decode_update(value: Any) -> Item:
    try:
        update = msgspec.convert(value, _Update, strict=False)
    except ValueError:
        return "not a Pozyx update"
    if not (update.success and update.data and (at := update.data.coordinates)):
        return "no fix"
    return Reading(update.tag_id, at.x / 1000, at.y / 1000, update.timestamp, None if at.z is None else at.z / 1000)
