"""Everything that a person recorded in a room, read and checked."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path

from uwbtrack.errors import InputError
from uwbtrack.formats.options import ReadOptions
from uwbtrack.formats.visits import is_timed
from uwbtrack_calibration.recordings.clock_error import LONGEST_DELAY, gross_lag, longest_delay, without_lag
from uwbtrack_calibration.recordings.series import Series
from uwbtrack_calibration.recordings.survey import load_stationary, read_survey, suspect_points
from uwbtrack_calibration.recordings.truth import TruthSource, load_runs
from uwbtrack_calibration.recordings.waypoints import load_walks

FEWEST_READINGS = 50


@dataclass(frozen=True)
class Recordings:
    """Every reading here has truth. Stationary tags that were not `surveyed` have their own median for it.

    `walked` has the stops and the legs of runs `from_waypoints`, and `trusted_delay` is their lag if the user
    passed --trust-clock. In other runs, a lag over `longest_delay` is an error of the truth's clock.
    """

    stationary: list[Series]
    runs: list[Series]
    surveyed: bool
    from_waypoints: bool
    suspects: dict[int, float]
    notes: list[str]
    inputs: list[str] = field(default_factory=list)
    walked: list[Series] = field(default_factory=list)
    longest_delay: float = 0.0
    trusted_delay: float = 0.0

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
    if len({Path(path).resolve() for path in (*stationary, *runs)}) < len(stationary) + len(runs):
        raise InputError("a file is given twice, so it could not be left out to check the fit. Give each once.")
    if truth.trust_clock and truth.fit_clock:
        raise InputError(
            "--trust-clock says that the truth's clock is right, and --fit-clock that it is not. Pass one."
        )
    notes: list[str] = []
    inputs = sorted({Path(path).name for path in (*stationary, *runs, *truth.files, survey) if path})
    try:
        # A tour of the marks is stationary and a run at once, so either option may name it.
        if truth.are_waypoints and not survey and len(truth.files) == 1 and not is_timed(truth.files[0], truth.options):
            stationary, runs, survey, truth = (
                [*stationary, *runs],
                [],
                truth.files[0],
                replace(truth, files=(), are_waypoints=False),
            )
        elif truth.are_waypoints and not runs:
            stationary, runs = [], stationary
        elif survey and not stationary and not truth.files:
            stationary, runs = runs, []
        return replace(_load(stationary, runs, options, truth, survey, notes), inputs=inputs)
    except InputError as error:
        # What was skipped on the way is often the real cause.
        raise InputError("\n".join([str(error), *notes])) from None


def _load(
    stationary: Sequence[str],
    runs: Sequence[str],
    options: ReadOptions,
    truth: TruthSource,
    survey_path: str | None,
    notes: list[str],
) -> Recordings:
    if survey_path and not stationary and not truth.are_waypoints:
        raise InputError("--survey gives the places of stationary tags. Pass their readings with --stationary.")
    survey = read_survey(survey_path, truth.options, notes) if survey_path else None
    own_frame = truth.fit_frame and not runs
    points, surveyed = load_stationary(stationary, options, survey, own_frame, notes) if stationary else ([], False)
    _check_enough("--stationary", points)
    found = Recordings(points, [], surveyed, truth.are_waypoints, suspect_points(points) if surveyed else {}, notes)
    if truth.are_waypoints:
        walks = load_walks(runs, options, truth, survey.places if survey else {}, notes)
        _check_enough("--runs", walks.parts, required=True)
        if truth.trust_clock and not -0.3 < walks.lag <= LONGEST_DELAY:
            raise InputError(
                f"the marks' times are {walks.lag:+,.1f} s from the readings', which is no delay. "
                "Leave --trust-clock out."
            )
        return replace(
            found, runs=walks.runs, walked=walks.parts, trusted_delay=round(max(0.0, walks.lag), 2) * truth.trust_clock
        )
    moving = [known for run in load_runs(runs, options, truth, notes) if len(known := run.with_truth())]
    _check_enough("--runs", moving)
    longest = 0.0 if truth.fit_clock else longest_delay(moving, truth.trust_clock)
    if not -0.3 < (lag := gross_lag(moving)) <= longest + 0.2:
        notes.append(
            f"The readings {'lag' if lag > 0 else 'lead'} the truth by about {abs(lag):.1f} s. That was taken for an "
            "error of the truth's clock, and not for a delay."
            + " Pass --trust-clock if the source is that slow."
            * (0 < lag <= LONGEST_DELAY)
        )
        moving, longest = without_lag(moving, lag), 0.0
    return replace(found, runs=moving, longest_delay=longest)


def _check_enough(option: str, series: list[Series], *, required: bool = False) -> None:
    if (series or required) and (count := sum(map(len, series))) < FEWEST_READINGS:
        raise InputError(
            f"too little data: {option} has {count} usable readings, and needs at least {FEWEST_READINGS}. "
            "Record for a few minutes."
        )
