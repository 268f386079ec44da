"""What is known of a room's ranges. It travels in the model file, beside what is known of its positions."""

from typing import Annotated, Self

from pydantic import Field, ValidationError

from uwbtrack.errors import InputError
from uwbtrack.ranging.anchors import MAX_ANCHORS, Anchors
from uwbtrack.tracking.model import RoomModel, Section, Uncertainty
from uwbtrack.wording import describe_faults

KEY = "range_model"

Share = Annotated[float, Field(ge=1e-4, le=0.45)]
Sigma = Annotated[float, Field(ge=1e-3, le=100)]
Bias = Annotated[float, Field(ge=-1000, le=1000)]


class RangeNoise(Section):
    """The mixture of a range's error, and the part of it that lasts. Sizes are standard deviations in metres."""

    clear: Sigma = Field(default=0.08, description="With a line of sight. Each tag learns its own from this start.")
    blocked_share: Share = Field(default=0.1, description="Of ranges after a clear one.")
    blocked_mean: float = Field(default=0.25, ge=0, le=100, description="How much too long a blocked range is.")
    blocked: Sigma = Field(default=0.4, description="What a blocked path adds to the scatter.")
    wild_share: Share = Field(default=0.01, description="Of ranges that say nothing about the tag.")
    correlated: Sigma = Field(default=0.07, description="The error on the path to one anchor that lasts.")
    seconds: float = Field(default=15.0, ge=0.01, le=1e6, description="It fades to 1/e in this time,")
    metres: float = Field(default=2.0, ge=0.01, le=1e6, description="or when the tag has gone this far.")


class RangeModel(Section):
    """A range is (1 + `scale`) · distance + `offset` + its anchor's entry in `anchor_offsets`, plus noise."""

    layout: Anchors | None = Field(default=None, description="The anchors and the height that it was fitted with.")
    offset: Bias = 0.0
    scale: float = Field(default=0.0, ge=-0.5, le=0.5)
    anchor_offsets: dict[str, Bias] = Field(default={}, max_length=MAX_ANCHORS)
    offset_spread: Sigma = Field(default=0.2, description="How far one tag's own offset may be from `offset`.")
    scale_spread: float = Field(default=0.02, ge=1e-5, le=0.2, description="The same for the scale, in a large room.")
    noise: RangeNoise = RangeNoise()
    lead: float = Field(default=0.0, ge=-10, le=10, description="Seconds that a live estimate is predicted ahead.")
    uncertainty: Uncertainty = Uncertainty(scale=1.25, floor=0.05)

    @classmethod
    def of(cls, model: RoomModel) -> Self:
        """Return a model's part for ranges. Without a valid one, ranges are tracked uncalibrated."""
        try:
            return cls.checked(model)
        except InputError:
            return cls()

    @classmethod
    def checked(cls, model: RoomModel) -> Self:
        """As `of`, but a part that has anchors and is not valid raises. Any other is a key of the user's own."""
        part = (model.model_extra or {}).get(KEY)
        try:
            return cls.model_validate(part) if isinstance(part, dict) and "layout" in part else cls()
        except ValidationError as error:
            raise InputError(f"not a valid model: {KEY}.{describe_faults(error.errors())}") from None

    def added_to(self, model: RoomModel) -> RoomModel:
        return model.model_copy(update={KEY: self.model_dump(mode="json")})
