"""A room's model: the schema of the model file, and the models that ship with the package."""

from importlib.resources import files
from os import PathLike
from pathlib import Path
from typing import Annotated, Self

from pydantic import BaseModel, ConfigDict, Field, ValidationError, field_validator, model_validator

from uwbtrack.errors import InputError
from uwbtrack.estimation.mixtures import Mixture, scalar_mixture
from uwbtrack.estimation.names import DEFAULT_FILTER, FilterName
from uwbtrack.tracking.records import MAX_COORDINATE
from uwbtrack.wording import describe_faults

FORMAT = 1
MAX_COMPONENTS = 32
MAX_GRID = 256
BUILT_IN = ("generic", "ubisense-lab")

# The bounds are far outside any real room. They keep every product in the kernel finite.
Weight = Annotated[float, Field(ge=0, le=1e9)]
Offset = Annotated[float, Field(ge=-1e6, le=1e6)]
Variance = Annotated[float, Field(ge=1e-14, le=1e8)]
Scatter = Annotated[float, Field(ge=0, le=100)]
Metres = Annotated[float, Field(ge=-MAX_COORDINATE, le=MAX_COORDINATE)]
Coordinate = Annotated[float, Field(ge=-2e9, le=2e9)]
Layer = Annotated[
    list[Annotated[list[Offset], Field(min_length=2, max_length=MAX_GRID, fail_fast=True)]],
    Field(min_length=2, max_length=MAX_GRID, fail_fast=True),
]


class Section(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)


class Noise(Section):
    """A scalar Gaussian mixture. The weights need not sum to 1."""

    weights: list[Weight] = Field(min_length=1, max_length=MAX_COMPONENTS)
    means: list[Offset] = Field(max_length=MAX_COMPONENTS)
    variances: list[Variance] = Field(max_length=MAX_COMPONENTS)

    @model_validator(mode="after")
    def _check_components(self) -> Self:
        if not len(self.weights) == len(self.means) == len(self.variances):
            raise ValueError("weights, means and variances must have the same length")
        if not any(self.weights):
            raise ValueError("at least one weight must be above 0")
        return self

    @classmethod
    def of(cls, mixture: Mixture) -> Self:
        weights, means, variances = (part.ravel().tolist() for part in mixture)
        return cls(weights=weights, means=means, variances=variances)

    def mixture(self) -> Mixture:
        whole = scalar_mixture(self.weights, self.means, self.variances)
        kept = whole.weights > 1e-15
        return whole if kept.all() else Mixture(*(part[kept] for part in whole))


class AxisNoise(Section):
    process: Noise = Field(description="The change of velocity in one slot, in m/s.")
    measurement: Noise = Field(description="The reading minus the true position, in metres.")


class Guards(Section):
    """When a reading is distrusted, and when a track begins again."""

    gate: float = Field(
        default=5.0, ge=1, le=1e6, description="Within this many sigmas of the prediction, outliers are unlikely."
    )
    patience: float = Field(
        default=1.0,
        gt=0,
        le=3600,
        description="Seconds for which a track waits out a steady offset, or coasts with no fix.",
    )
    max_gap: float = Field(
        default=3.0, gt=0, le=3600, description="Seconds of silence that end a track, unless it has not moved."
    )


class CorrelatedError(Section):
    """The part of a reading's error that lasts from one reading to the next."""

    ratio: float = Field(default=0.6, ge=0, le=100, description="Its variance over that of the white part.")
    seconds: float = Field(default=2.5, ge=1e-3, le=3600, description="The time in which it fades to 1/e.")


class Uncertainty(Section):
    """How `r95` follows from the filter's own 95% radius r: it is √((scale·r)² + floor²)."""

    scale: float = Field(default=1.0, ge=0, le=1e4)
    floor: float = Field(default=0.0, ge=0, le=1e4)


class Smoothing(Section):
    """How the backward pass differs from live tracking."""

    agility: float = Field(default=1.0, ge=1e-4, le=1e4, description="A factor on the process variances.")
    shift: float = Field(default=0.0, ge=-10, le=10, description="Seconds that are added to `delay`.")
    blur: float = Field(
        default=0.0, ge=-10, le=10, description="In s². Averaging cuts corners by this times the acceleration."
    )


class PlaceMap(Section):
    """What depends on place, on a square grid. Each layer has a row for every y and a column for every x.

    Values between nodes are bilinear, and beyond the grid they are those of its edge.
    """

    origin: tuple[Coordinate, Coordinate] = Field(description="The first node's x and y.")
    step: float = Field(ge=1e-3, le=1e9, description="Metres between nodes.")
    bias_x: Layer = Field(description="Subtracted from a reading at this place, before the filter sees it.")
    bias_y: Layer
    floor: Layer = Field(description="Added to `r95` in quadrature.")

    @model_validator(mode="after")
    def _check_shape(self) -> Self:
        layers = self.bias_x, self.bias_y, self.floor
        if len({(len(layer), len(row)) for layer in layers for row in layer}) != 1:
            raise ValueError("the layers must be rectangles of one size")
        return self


class RoomModel(Section):
    """Everything that the tracker knows about a room. Keys of your own at this level are kept."""

    model_config = ConfigDict(extra="allow")

    format: int = Field(default=FORMAT, ge=1)
    calibrated: bool = Field(default=True, description="False for a model that was not fitted to any room.")
    filter: FilterName = DEFAULT_FILTER
    slot: float = Field(default=0.108, ge=1e-4, le=3600, description="The Δt that the process noise is given for.")
    x: AxisNoise
    y: AxisNoise
    guards: Guards = Guards()
    correlated_error: CorrelatedError = CorrelatedError()
    least_noise: tuple[Scatter, Scatter] = Field(
        default=(0.0, 0.0), description="In x and in y, the least standard deviation that a tag's noise is given."
    )
    uncertainty: Uncertainty = Uncertainty()
    map: PlaceMap | None = None
    delay: float = Field(default=0.0, ge=-10, le=10, description="Seconds by which the source's positions lag.")
    lead: float | None = Field(
        default=None, ge=-10, le=10, description="Seconds that a live estimate is predicted ahead. By default, `delay`."
    )
    follow: float = Field(
        default=0.0,
        ge=0,
        le=1,
        description="Written by earlier calibrations. It no longer moves estimates.",
    )
    smoothing: Smoothing = Smoothing()
    drift_threshold: float = Field(
        default=4.6, gt=0, description="The level of noise that 10% of readings exceeded in calibration."
    )

    @field_validator("format")
    @classmethod
    def _check_format(cls, number: int) -> int:
        if number > FORMAT:
            raise ValueError(f"{number} is from a newer uwbtrack, and this one reads up to {FORMAT}; upgrade it")
        return number

    def to_json(self) -> str:
        """Return the text of the model file, with just the keys that were given."""
        return self.model_dump_json(exclude_unset=True)


def load_model(source: str | PathLike[str] = "generic") -> RoomModel:
    """Read a model file, or the built-in model `generic` or `ubisense-lab`."""
    if source in BUILT_IN:
        return parse_model(files("uwbtrack.tracking").joinpath(f"models/{source}.json").read_bytes())
    try:
        return parse_model(Path(source).read_bytes())
    except OSError as error:
        remedy = f"Give a file from `uwbtrack calibrate`, or one of: {', '.join(BUILT_IN)}."
        raise InputError(f"{source}: {error.strerror}. {remedy}") from None
    except InputError as error:
        raise InputError(f"{source}: {error}") from None


def parse_model(content: bytes) -> RoomModel:
    # Windows editors and shells save JSON with a byte-order mark, or as UTF-16.
    encoding = "utf-16" if content[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig"
    try:
        return RoomModel.model_validate_json(content.decode(encoding, errors="replace"))
    except ValidationError as error:
        raise InputError(f"not a valid model: {describe_faults(error.errors())}") from None
