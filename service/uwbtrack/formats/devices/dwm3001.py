"""The command line of Qorvo's DWM3001CDK: a notification of several lines, or the older SDK's line of JSON."""

import re

import msgspec

from uwbtrack.formats.items import RangeSet

NOTIFICATION_START = re.compile(r"SESSION_INFO_NTF")
JSON_START = re.compile(r'\{\s*"Block"')

_NOTIFICATION = re.compile(r"SESSION_INFO_NTF:?\s*\{([^{}]*)\}.*")
_MEASUREMENT = re.compile(r"\[((?:[^\[\]]|\[\w*\])*)\]")
_FIELD = re.compile(r'([\w\[\]]+)\s*=\s*"?([^,"\s;]*)')
_ADDRESS = re.compile(r"0x(?:[0-9A-Fa-f]{4}|[0-9A-Fa-f]{16})")


class _Result(msgspec.Struct):
    address: str = msgspec.field(name="Addr")
    status: str = msgspec.field(name="Status")
    centimetres: float | None = msgspec.field(name="D_cm", default=None)


class _Block(msgspec.Struct):
    results: list[_Result]


def decode_notification(text: str, own_tag: str) -> RangeSet | None:
    """`text` is all of its lines. A measurement that is cut or missing spoils the notification."""
    if not (match := _NOTIFICATION.fullmatch(text)):
        return None
    measurements = [dict(_FIELD.findall(part)) for part in _MEASUREMENT.findall(match[1])]
    if (count := re.search(r"n_measurements\s*=\s*(\d+)", match[1])) and count[1] != str(len(measurements)):
        return None
    ranges = {}
    for fields in measurements:
        address, centimetres = fields.get("mac_address", ""), fields.get("distance[cm]", "")
        if not _ADDRESS.fullmatch(address) or "status" not in fields:
            return None
        if fields["status"] == "SUCCESS":
            if not re.fullmatch(r"-?[0-9]{1,7}(\.[0-9]+)?", centimetres):
                return None
            ranges[address] = float(centimetres) / 100
    return RangeSet(own_tag, ranges)


def decode_json(line: str, own_tag: str) -> RangeSet | None:
    try:
        results = msgspec.json.decode(line, type=_Block).results
    except (ValueError, RecursionError):
        return None
    if not all(_ADDRESS.fullmatch(each.address) for each in results):
        return None
    found = (each for each in results if each.status.lower() == "ok")
    return RangeSet(own_tag, {each.address: each.centimetres / 100 for each in found if each.centimetres is not None})
