"""Gives stationary tags their true places, and finds the places that look wrong."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np
from scipy.spatial import KDTree

from uwbtrack.arrays import Floats
from uwbtrack.errors import InputError
from uwbtrack.formats.logs import read_log, read_points
from uwbtrack.formats.options import ReadOptions
from uwbtrack_calibration.recordings.series import Series, split_by_tag

_NEIGHBOURS = 6


def load_stationary(
    paths: Sequence[str], options: ReadOptions, survey: str | None, survey_options: ReadOptions, notes: list[str]
) -> tuple[list[Series], bool]:
    """Return one series for each point, and whether they were surveyed. If not, each is at its own median."""
    places = _read_survey(survey, survey_options, notes) if survey else {}
    points: list[Series] = []
    for path in paths:
        log = read_log(path, options, truth=not survey)
        notes += log.notes
        own = list(split_by_tag(log))
        # One tag may be carried from point to point, with a file for each that is named after the point.
        if len(own) == 1 and Path(path).stem in places:
            own = [replace(own[0], tag=Path(path).stem)]
        points += [_at(point, places[point.tag]) if point.tag in places else point for point in own]
    surveyed = [part for point in points for part in _split_by_place(point.with_truth())]
    if survey and not surveyed:
        raise InputError(
            f"{survey}: none of its names ({', '.join(list(places)[:5])}) is a stationary tag's or file's."
        )
    if not surveyed:
        return [_at(point, np.median(point.measured, axis=0)) for point in points], False
    if unknown := [point.tag for point in points if not len(point.with_truth())]:
        notes.append(f"Left out {len(unknown)} stationary tags with no surveyed place: {', '.join(unknown[:5])}.")
    if (miss := np.median([np.hypot(*np.median(point.errors, axis=0)) for point in surveyed])) > 3:
        raise InputError(
            f"stationary tags are typically {miss:,.1f} m from their surveyed places. "
            "Check the survey's origin, and --truth-unit."
        )
    return surveyed, True


def suspect_points(points: list[Series]) -> dict[int, float]:
    """Return how far each point's error is from its neighbours', for those where it stands out, by index."""
    if len(points) < 4:
        return {}
    places = np.array([point.truth[0] for point in points])
    errors = np.array([np.median(point.errors, axis=0) for point in points])
    # The point itself is among these, which does a median no harm.
    _, near = KDTree(places).query(places, k=min(_NEIGHBOURS + 1, len(points)))
    oddness = np.hypot(*(errors - np.median(errors[near], axis=1)).T)
    return {
        index: float(oddness[index]) for index in np.flatnonzero(oddness > max(0.35, 8 * np.median(oddness))).tolist()
    }


def _read_survey(path: str, options: ReadOptions, notes: list[str]) -> dict[str, Floats]:
    names, positions, own_notes = read_points(path, options)
    notes += own_notes
    places: dict[str, Floats] = {}
    for name, position in zip(names, positions, strict=True):
        if np.any(places.setdefault(name, position) != position):
            raise InputError(f"{path}: {name!r} is listed at two places. Give each point a name of its own.")
    return places


def _at(point: Series, place: Floats) -> Series:
    return replace(point, truth=np.broadcast_to(place, point.measured.shape))


def _split_by_place(point: Series) -> Iterator[Series]:
    moves = np.flatnonzero(np.hypot(*np.diff(point.truth, axis=0).T) > 0.02) + 1
    if len(moves) > max(1, len(point) / 5):
        raise InputError(f"{point.source}: the truth of tag {point.tag!r} keeps moving. Pass this file with --runs.")
    yield from (point[rows] for rows in np.split(np.arange(len(point)), moves) if len(rows))
