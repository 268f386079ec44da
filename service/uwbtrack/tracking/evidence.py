"""What a calibration says of its own model. It travels in the model file, and the tracker does not use it."""

from typing import Self

from pydantic import BaseModel, ConfigDict, Field, ValidationError

from uwbtrack.tracking.model import RoomModel

_KEY = "evidence"


class LeftOutFigures(BaseModel):
    """In metres, on data that was left out of the fit."""

    model_config = ConfigDict(allow_inf_nan=False)

    rmse: float
    p95: float
    coverage: float = Field(description="The share of true positions within `r95`.")
    raw_rmse: float
    uncalibrated_rmse: float


class MisplacedAnchor(BaseModel, allow_inf_nan=False):
    """An anchor, and where it seems to be."""

    anchor: str
    x: float
    y: float


class Evidence(BaseModel):
    fitted_on: str = Field(max_length=1000)
    accepted: bool = Field(description="Whether it was shown to be better than the uncalibrated model.")
    verdict: str = Field(max_length=2000)
    left_out: LeftOutFigures | None
    misplaced: MisplacedAnchor | None = None

    @classmethod
    def of(cls, model: RoomModel) -> Self | None:
        """Models may have keys of their users' own, so one that is called the same and does not fit is no error."""
        try:
            return cls.model_validate((model.model_extra or {}).get(_KEY))
        except ValidationError:
            return None

    def added_to(self, model: RoomModel) -> RoomModel:
        return model.model_copy(update={_KEY: self.model_dump(exclude_defaults=True)})
