"""Everything that a person recorded in a room, read and checked."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from uwbtrack.errors import InputError
from uwbtrack.formats.options import ReadOptions
from uwbtrack_calibration.recordings.series import Series
from uwbtrack_calibration.recordings.survey import load_stationary, suspect_points
from uwbtrack_calibration.recordings.truth import TruthSource, load_runs

FEWEST_READINGS = 50


@dataclass(frozen=True)
class Recordings:
    """Every reading here has truth. Stationary tags that were not `surveyed` have their own median for it."""

    stationary: list[Series]
    runs: list[Series]
    surveyed: bool
    from_waypoints: bool
    suspects: dict[int, float]
    notes: list[str]

    @property
    def has_truth(self) -> bool:
        return self.surveyed or bool(self.runs)

    @property
    def trusted_points(self) -> list[Series]:
        """The stationary tags to learn from. Unsurveyed ones would teach a map that there is no bias."""
        if self.runs and not self.surveyed:
            return []
        return [point for index, point in enumerate(self.stationary) if index not in self.suspects]

    @property
    def measured_runs(self) -> list[Series]:
        """The runs whose truth shows real motion. Between waypoints it is only a straight line."""
        return [] if self.from_waypoints else self.runs


def load_recordings(
    stationary: Sequence[str],
    runs: Sequence[str],
    options: ReadOptions = ReadOptions(),  # noqa: B008 (frozen)
    truth: TruthSource = TruthSource(),  # noqa: B008
    survey: str | None = None,
) -> Recordings:
    if not stationary and not runs:
        raise InputError("there is nothing to calibrate from. Pass --stationary, --runs or both.")
    if survey and not stationary:
        raise InputError("--survey gives the places of stationary tags. Pass their readings with --stationary.")
    if len({Path(path).resolve() for path in (*stationary, *runs)}) < len(stationary) + len(runs):
        raise InputError("a file is given twice, so it could not be left out to check the fit. Give each once.")
    notes: list[str] = []
    try:
        points, surveyed = load_stationary(stationary, options, survey, truth.options, notes)
        moving = [known for run in load_runs(runs, options, truth, notes) if len(known := run.with_truth())]
        _check_enough("--stationary", points)
        _check_enough("--runs", moving)
    except InputError as error:
        # What was skipped on the way is often the real cause.
        raise InputError("\n".join([str(error), *notes])) from None
    return Recordings(points, moving, surveyed, truth.are_waypoints, suspect_points(points) if surveyed else {}, notes)


def _check_enough(option: str, series: list[Series]) -> None:
    if series and (count := sum(map(len, series))) < FEWEST_READINGS:
        raise InputError(
            f"too little data: {option} has {count} usable readings, and needs at least {FEWEST_READINGS}. "
            "Record for a few minutes."
        )
