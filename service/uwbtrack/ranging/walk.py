"""A walk around the room, from whose ranges the service learns the offsets."""

from typing import Annotated

from pydantic import BaseModel, Field

from uwbtrack.tracking.records import MAX_TAG_LENGTH

TagNames = Annotated[list[Annotated[str, Field(max_length=MAX_TAG_LENGTH)]], Field(min_length=1, max_length=100)]


class RangeWalk(BaseModel, allow_inf_nan=False):
    """It is a stretch of the room's stored ranges, and is placed by `seq` because a tag's clock may be wrong."""

    tags: TagNames | None = Field(default=None, description="The tags that are carried. By default, all count.")
    after_seq: int | None = Field(
        default=None, ge=0, lt=2**62, description="It begins after this range: by default, now."
    )
    started: float | None = Field(default=None, description="When it was begun, in epoch seconds.")
