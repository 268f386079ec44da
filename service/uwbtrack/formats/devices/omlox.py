"""A subset of the omlox hub API's locations. A location's `source` is our room, and its provider our tag."""

import math
from datetime import UTC, datetime, timedelta
from typing import Annotated, Any, Literal

import msgspec

from uwbtrack.errors import InputError
from uwbtrack.formats.items import Reading
from uwbtrack.tracking.records import Estimate

_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)


class _Point(msgspec.Struct):
    type: Literal["Point"]
    coordinates: Annotated[list[float], msgspec.Meta(min_length=2, max_length=3)]


class _Location(msgspec.Struct):
    position: _Point
    source: str
    provider_type: str
    provider_id: str
    crs: str | None = None
    timestamp_generated: str | None = None


def check_crs(crs: object) -> None:
    if crs not in (None, "", "local"):
        raise InputError(f"the crs is not supported: {str(crs)[:50]!r}. Use the room's own coordinates, as 'local'")


def decode_location(value: Any) -> tuple[str, Reading]:
    """Return the room and the reading."""
    try:
        location = msgspec.convert(value, _Location)
    except ValueError as error:
        raise InputError(f"not a valid location: {str(error)[:200]}") from None
    check_crs(location.crs)
    x, y, *z = location.position.coordinates
    return location.source, Reading(location.provider_id, x, y, location.timestamp_generated, next(iter(z), None))


def encode_location(room: str, estimate: Estimate) -> dict[str, Any]:
    moment = _EPOCH + timedelta(seconds=max(estimate.t, -6e10))
    return {
        "position": {
            "type": "Point",
            "coordinates": [estimate.x, estimate.y, *[estimate.z] * (estimate.z is not None)],
        },
        "source": room,
        "provider_type": "uwb",
        "provider_id": estimate.tag,
        "timestamp_generated": moment.isoformat(timespec="microseconds").replace("+00:00", "Z"),
        "crs": "local",
        "accuracy": estimate.r95,
        "speed": round(math.hypot(estimate.vx, estimate.vy), 4),
    }
