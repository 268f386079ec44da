"""What a person should know or do next, in plain words."""

from collections.abc import Iterator
from itertools import product

import numpy as np
from scipy.spatial import KDTree

from uwbtrack.estimation.names import FILTER_NAMES
from uwbtrack.wording import counted
from uwbtrack_calibration.fitting.area import Area
from uwbtrack_calibration.recordings.inputs import Recordings
from uwbtrack_calibration.result import Calibration
from uwbtrack_calibration.validation.figures import RAW

# This is under the three minutes that are asked for, because a run's readings span less time than it took to record.
_ENOUGH_SECONDS = 170
_CLEARLY_BETTER = 0.93


def advise(recordings: Recordings, calibration: Calibration) -> list[str]:
    return [*_on_data(recordings), *_on_survey(recordings), *_on_coverage(recordings), *_on_filters(calibration)]


def _on_data(recordings: Recordings) -> Iterator[str]:
    if not recordings.has_truth:
        yield (
            "With no survey, bias cannot be learned, and it is usually the largest error. r95 assumes a typical one. "
            "Measure where the tags stood, and pass --survey."
        )
    if not recordings.runs:
        yield (
            "Tags at rest show little of the errors of tags that move. A walk from mark to mark, in the console or "
            "with --waypoints, teaches more."
        )
    elif (seconds := sum(run.t[-1] - run.t[0] for run in recordings.runs)) < _ENOUGH_SECONDS:
        yield f"Too little data: the runs last {seconds:.0f} s in all. Record for three minutes or more."
    elif len({run.source for run in recordings.measured_runs}) == 1:
        yield "With one run, blocks of time were left out in place of whole runs. A second run is a stricter check."
    if recordings.from_waypoints and not recordings.trusted_delay:
        yield (
            "Marks cannot show the source's delay, so none is corrected. If one clock timed both the marks and the "
            "readings, pass --trust-clock."
        )
    places = len({tuple(point.truth[0].round(1)) for point in recordings.stationary})
    if recordings.surveyed and not recordings.runs and places < 9:
        yield f"Too little data: a bias map needs nine or more surveyed points, and there are {places}."
    if still := [
        one.tag
        for one in recordings.stationary + recordings.runs
        if len(one) > 20 and not np.ptp(one.measured, axis=0).any()
    ]:
        yield f"The readings of {still[0]!r} never change. The source may freeze tags at rest, which hides its noise."


def _on_survey(recordings: Recordings) -> Iterator[str]:
    worst = sorted(recordings.suspects.items(), key=lambda suspect: -suspect[1])
    for index, distance in worst[:5]:
        point = recordings.stationary[index]
        yield (
            f"Point {point.tag!r} at ({point.truth[0, 0]:.2f}, {point.truth[0, 1]:.2f}) looks mis-surveyed: "
            f"its error is {distance:.2f} m from its neighbours'. The tuned method leaves it out. Measure it again."
        )
    if len(worst) > 5:
        yield f"The same holds for {counted(len(worst) - 5, 'more point')}."


def _on_coverage(recordings: Recordings) -> Iterator[str]:
    if not recordings.has_truth:
        return
    visited = np.concatenate([one.truth[::5] for one in recordings.trusted_points + recordings.runs])
    area, tree = Area.around(visited), KDTree(visited)
    for x, y in product(*zip(area.low, area.high, strict=True)):
        if (distance := tree.query([x, y])[0]) > max(1.0, 0.17 * area.extent):
            yield (
                f"The corner at ({x:.1f}, {y:.1f}) is not covered: the nearest data is {distance:.1f} m away, "
                "so r95 is wider there. If tags go there, record there too."
            )


def _on_filters(calibration: Calibration) -> Iterator[str]:
    if calibration.validation is None:
        return
    scores, own = calibration.validation.scores, calibration.model.filter
    best = min(FILTER_NAMES, key=lambda name: scores[name].rmse)
    if scores[best].rmse < _CLEARLY_BETTER * scores[own].rmse:
        gain = 1 - scores[best].rmse / scores[own].rmse
        yield f"{best} does clearly better than {own} here, by {gain:.0%}. Calibrate again with --filter {best}."
    if scores[own].rmse > scores[RAW].rmse:
        remedy = "Use --method tuned." if calibration.method == "paper" else "Check the truth, and record more."
        yield f"On data that was left out, this model is no better than the raw readings. {remedy}"
