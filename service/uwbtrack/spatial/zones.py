"""Zones, and the events of tags that enter and leave them."""

from typing import Annotated, Literal, Self

import msgspec
import shapely
from pydantic import Field, model_validator

from uwbtrack.tracking.model import Metres, Section

MAX_CORNERS = 1000
DEFAULT_TIMEOUT, DEFAULT_SLEEP = 30.0, 360.0
# A tag that is slower than this when it falls silent may be asleep.
RESTING_SPEED = 0.5


class Zone(Section):
    polygon: list[Annotated[list[Metres], Field(min_length=2, max_length=2)]] = Field(
        min_length=3, max_length=MAX_CORNERS, description="Its corners as [x, y].", examples=[[[0, 0], [4, 0], [4, 3]]]
    )
    confidence: float = Field(
        default=0.95, ge=0.5, le=0.9999, description="How probable a tag's side must be, to enter or to exit."
    )
    margin: float = Field(default=0.15, ge=0, le=100, description="Metres of extra uncertainty at the edge.")
    dwell: float = Field(default=0.0, ge=0, le=86_400, description="Seconds inside before an entry counts.")
    timeout: float = Field(default=DEFAULT_TIMEOUT, ge=1, le=1e7, description="Seconds of silence that are an exit.")
    sleep: float | None = Field(
        default=None,
        ge=1,
        le=1e7,
        description=f"The same for a tag that fell silent at rest. If null, it is {DEFAULT_SLEEP:.0f} while `timeout` "
        "has its default, and otherwise `timeout`.",
    )

    @model_validator(mode="after")
    def _check_polygon(self) -> Self:
        if len(set(map(tuple, self.polygon))) < 3:
            raise ValueError("the polygon needs three different corners")
        if not self.shape.convex_hull.area:
            raise ValueError("the polygon has no area, because its corners are on one line")
        if not self.shape.is_valid:
            raise ValueError(f"the polygon is not valid: {shapely.is_valid_reason(self.shape).lower()}")
        return self

    @property
    def timeout_at_rest(self) -> float:
        return max(self.timeout, self.sleep or (DEFAULT_SLEEP if self.timeout == DEFAULT_TIMEOUT else 0))

    @property
    def shape(self) -> shapely.Polygon:
        return shapely.Polygon(self.polygon)


class Event(msgspec.Struct, frozen=True, gc=False):
    """`id` rises through a room's events. `seq` is that of the estimate behind it, or the room's last."""

    id: int
    seq: int
    type: Literal["enter", "exit"]
    zone: str
    tag: str
    t: float
    reason: Literal["moved", "timeout", "deleted"]

    @property
    def tags(self) -> list[str]:
        return [self.tag]
