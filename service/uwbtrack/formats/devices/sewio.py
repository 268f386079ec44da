"""The updates of Sewio's RTLS Studio: a feed for each tag, with a stream of text for each coordinate."""

import json
from typing import Any

from uwbtrack.formats.items import Item, Reading, json_items

# With a `clr` above this there is no fix, and the coordinates are an anchor's.
_HIGHEST_CLR = 9990


def subscription(key: str) -> str:
    return json.dumps({"headers": {"X-ApiKey": key}, "method": "subscribe", "resource": "/feeds/"})


def flatten_update(value: Any) -> dict[str, str] | None:
    """Return an update as the cells `tag`, `t`, `x`, `y`, `z` and `success`, or None if it is not an update."""
    body = value.get("body", value) if isinstance(value, dict) else None
    if not isinstance(body, dict) or not isinstance(body.get("datastreams"), list):
        return None
    streams = {str(stream.get("id")): stream for stream in body["datastreams"] if isinstance(stream, dict)}

    def cell(stream: str, field: str = "current_value") -> str:
        found = streams.get(stream, {}).get(field)
        return "" if found is None else str(found).strip()

    try:
        lost = float(cell("clr") or 0) > _HIGHEST_CLR
    except ValueError:
        lost = False
    place = {"x": cell("posX"), "y": cell("posY"), "z": cell("posZ")}
    return {"tag": str(body.get("id", "")), "t": cell("posX", "at"), **place, "success": str(not lost)}


def decode_message(payload: bytes) -> list[Item]:
    return json_items(payload, _decode_update)


def refusal(payload: bytes) -> str | None:
    """Return what the server objects to, if the message is an error. Its shape is not documented."""
    try:
        message = json.loads(payload)
        return f"it answered {int(message['status'])}" if int(message["status"]) >= 400 else None
    except (ValueError, TypeError, KeyError, OverflowError, RecursionError):
        return None


def _decode_update(value: Any) -> Item:
    if not (cells := flatten_update(value)):
        return "not a Sewio update"
    if not (cells["x"] and cells["y"]):
        return "not a position message"
    if cells["success"] == "False":
        return "no fix"
    try:
        z = float(cells["z"]) if cells["z"] else None
        return Reading(cells["tag"], float(cells["x"]), float(cells["y"]), cells["t"] or None, z)
    except ValueError:
        return "not a Sewio update"
