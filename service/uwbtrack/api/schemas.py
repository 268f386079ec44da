"""The shapes of readings and estimates, for the API description. msgspec handles them at run time."""

from collections.abc import Callable, Sequence
from typing import Any

from numpy.typing import NDArray
from pydantic import BaseModel, Field
from starlette.responses import Response

from uwbtrack.formats.output import csv_sheet, encode_json
from uwbtrack.tracking.records import MAX_TAG_LENGTH, Status


class Reading(BaseModel):
    tag: str | int = Field(description=f"Up to {MAX_TAG_LENGTH} characters.", examples=["010-000-024-033"])
    t: float | str | None = Field(
        default=None,
        description="Epoch seconds, seconds on any steady clock, or ISO 8601. If absent, the arrival time.",
        examples=[1766200000.108],
    )
    x: float = Field(description="Metres.", examples=[4.06])
    y: float = Field(description="Metres.", examples=[1.89])
    z: float | None = Field(default=None, description="Metres. It passes through unfiltered.", examples=[0.5])


class Range(BaseModel):
    """Give `anchor` and `range`, or several ranges of one moment under `ranges`."""

    tag: str | int = Field(description=f"Up to {MAX_TAG_LENGTH} characters.", examples=["cart"])
    t: float | str | None = Field(default=None, description="As a reading's.", examples=[1766200000.108])
    anchor: str | int | None = Field(default=None, description="One of the room's anchors.", examples=["A1"])
    range: float | None = Field(default=None, description="The slant distance in metres.", examples=[5.22])
    ranges: dict[str, float | None] | None = Field(default=None, description="A range for each anchor's name.")


class Estimate(BaseModel):
    seq: int = Field(description="Rises by one through the room's life, and is never reused.")
    tag: str
    t: float = Field(description="The reading's time in seconds, to the microsecond.")
    x: float
    y: float
    vx: float
    vy: float
    r95: float = Field(description="The true position is within this many metres 95% of the time.")
    raw_x: float
    raw_y: float
    z: float | None
    status: Status = Field(
        description="`start`: the track began or restarted. `outlier`: the reading was distrusted. "
        "`late`: kept, but not part of the live track."
    )
    model: int = Field(description="The version of the room's model that made it. 0 is the generic model.")


def json_response(content: Any, status: int = 200) -> Response:
    return Response(encode_json(content), status, media_type="application/json")


def csv_response(header: Sequence[str], columns: Sequence[NDArray[Any]], name: str) -> Response:
    headers = {"Content-Disposition": f'attachment; filename="{name}.csv"'}
    return Response(csv_sheet(header, columns), media_type="text/csv", headers=headers)


def without(*fields: str) -> Callable[[object], object]:
    """Make a validator that drops what only `GET` adds, so that its answer can be sent back."""
    return lambda body: {key: body[key] for key in body if key not in fields} if isinstance(body, dict) else body
