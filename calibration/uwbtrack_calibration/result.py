"""What a calibration gives: the model, and the evidence for it."""

from dataclasses import dataclass, field
from typing import NamedTuple

from uwbtrack.arrays import Floats
from uwbtrack.tracking.model import AxisNoise, RoomModel
from uwbtrack_calibration.fitting.noise import NoiseSamples
from uwbtrack_calibration.recordings.sample import Sample
from uwbtrack_calibration.validation.figures import Accuracy


class Step(NamedTuple):
    name: str
    kept: bool
    evidence: str


class Validation(NamedTuple):
    """Readings that were tracked by a model which had not seen them. `scheme` says what was left out.

    If that was `places`, and not runs, the errors were laid on simulated walks.
    """

    scheme: str
    sample: Sample
    estimates: Floats
    scores: dict[str, Accuracy]
    places: int | None = None


@dataclass(frozen=True)
class Calibration:
    """`fitted` is the noise of x and y as EM found it in `samples`, before any tuning."""

    method: str
    model: RoomModel
    samples: NoiseSamples
    fitted: tuple[AxisNoise, AxisNoise]
    validation: Validation | None = None
    steps: list[Step] = field(default_factory=list)
