"""Gives stationary tags their true places, and finds the places that look wrong."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from uwbtrack.arrays import Floats
from uwbtrack.errors import InputError
from uwbtrack.formats.logs import read_log, read_points
from uwbtrack.formats.options import ReadOptions
from uwbtrack.wording import counted, listed
from uwbtrack_calibration.recordings.alignment import fit_frame
from uwbtrack_calibration.recordings.sample import lengths
from uwbtrack_calibration.recordings.series import Series, in_fixed_order, split_by_tag
from uwbtrack_calibration.recordings.stops import find_stops, moves, walks

_NEIGHBOURS = 6
_SHORTEST_STOP = 2.0
_FARTHEST_STOP = 1.2


class Survey(NamedTuple):
    source: str
    places: dict[str, Floats]


def load_stationary(
    paths: Sequence[str], options: ReadOptions, survey: Survey | None, own_frame: bool, notes: list[str]
) -> tuple[list[Series], bool]:
    """Return one series for each point, and whether they were surveyed. If not, each is at its own median."""
    places = survey.places if survey else {}
    points: list[Series] = []
    for path in paths:
        log = read_log(path, options, truth=not survey)
        notes += log.notes
        own = list(split_by_tag(log))
        # One tag may be carried from point to point, with a file for each that is named after the point.
        if len(own) == 1 and Path(path).stem in places:
            own = [replace(own[0], tag=Path(path).stem)]
        for series in own:
            if series.tag in places:
                points.append(_at(series, places[series.tag]))
            else:
                points += _stops_at_points(series, places, own_frame, notes) if places and moves(series) else [series]
    surveyed = [_at_rest(part, notes) for point in points for part in _split_by_place(point.with_truth())]
    if survey and not surveyed:
        raise InputError(
            f"{survey.source}: none of its names ({', '.join(list(places)[:5])}) is a stationary tag's or file's, and "
            "no tag stops at its points. If they are measured from an origin of your own, pass --fit-frame."
        )
    if not surveyed:
        still = [_at_rest(point, notes) for point in points]
        return in_fixed_order(_at(point, np.median(point.measured, axis=0)) for point in still), False
    if unknown := [point.tag for point in points if not len(point.with_truth())]:
        notes.append(f"Left out {counted(len(unknown), 'stationary tag')} with no surveyed place: {listed(unknown)}.")
    surveyed = in_fixed_order(surveyed)
    if own_frame:
        frame = fit_frame(*_medians(surveyed))[0]
        notes.append(f"Frame: the survey was {frame}. Any constant bias is now part of that shift.")
        surveyed = [replace(point, truth=frame.apply(point.truth)) for point in surveyed]
    if (miss := np.median(lengths(np.subtract(*_medians(surveyed))))) > 3:
        raise InputError(
            f"stationary tags are typically {miss:,.1f} m from their surveyed places. "
            "Check --truth-unit, and if the survey has an origin of its own, pass --fit-frame."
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


def read_survey(path: str, options: ReadOptions, notes: list[str]) -> Survey:
    names, positions, own_notes = read_points(path, options)
    notes += own_notes
    places: dict[str, Floats] = {}
    for name, position in zip(names, positions, strict=True):
        if np.any(places.setdefault(name, position) != position):
            raise InputError(f"{path}: {name!r} is listed at two places. Give each point a name of its own.")
    return Survey(str(path), places)


def _stops_at_points(tour: Series, places: dict[str, Floats], own_frame: bool, notes: list[str]) -> list[Series]:
    """Match each stop to the point that it is near. In a frame of their own, the points must be visited in turn."""
    stops, names, positions = find_stops(tour, _SHORTEST_STOP), list(places), np.array(list(places.values()))
    if not stops:
        notes.append(
            f"{tour.source}: tag {tour.tag!r} moves and never stops. Stand still for 5 s or more at each point."
        )
        return []
    seen = np.array([stop.place for stop in stops])
    if own_frame:
        if len(stops) != len(names):
            raise InputError(
                f"{tour.source}: tag {tour.tag!r} makes {counted(len(stops), 'stop')}, and the survey has "
                f"{len(names)} points. With --fit-frame, stop once at each, in the survey's order."
            )
        distances, nearest = lengths(seen - fit_frame(seen, positions)[0].apply(positions)), np.arange(len(names))
    else:
        distances, nearest = map(np.asarray, KDTree(positions).query(seen))
    spacing = np.asarray(KDTree(positions).query(positions, 2)[0])[nearest, 1]
    closest = np.array([distances[nearest == point].min() for point in nearest])
    # A pause on the way to a point may be near it too, but not as near as the stop on it.
    kept = np.flatnonzero((distances < np.minimum(_FARTHEST_STOP, 0.4 * spacing)) & (distances < closest + 0.2))
    if 2 * len(set(nearest[kept])) <= min(len(stops), len(names)):
        kept = kept[:0]  # So few may be near by chance.
    missed = [name for number, name in enumerate(names) if number not in nearest[kept]]
    notes.append(
        f"{tour.source}: tag {tour.tag!r} makes {counted(len(stops), 'stop')}, {len(kept)} of them at surveyed points."
        + f" It has none at {', '.join(missed[:8])}." * bool(missed and len(kept))
    )
    found = ((tour[stops[index].first : stops[index].end], names[nearest[index]]) for index in kept.tolist())
    return [_at(replace(stood, tag=name), places[name]) for stood, name in found]


def _at_rest(point: Series, notes: list[str]) -> Series:
    """A recording of one point may include the way there. One that is mostly motion is a mistake."""
    if not walks(point):
        return point
    stops = find_stops(point, _SHORTEST_STOP)
    longest = max(stops, key=lambda stop: stop.end - stop.first, default=None)
    if longest is None or longest.end - longest.first < 0.4 * len(point):
        remedy = "With --survey its stops are matched to the surveyed points, and with --runs it needs its true path."
        raise InputError(f"{point.source}: tag {point.tag!r} moves, but it was given as stationary. {remedy}")
    notes.append(f"{point.source}: tag {point.tag!r} moves for part of the time, and only its longest stop is used.")
    return point[longest.first : longest.end]


def _medians(points: list[Series]) -> tuple[Floats, Floats]:
    return np.array([np.median(one.measured, axis=0) for one in points]), np.array([one.truth[0] for one in points])


def _at(point: Series, place: Floats) -> Series:
    return replace(point, truth=np.broadcast_to(place, point.measured.shape))


def _split_by_place(point: Series) -> Iterator[Series]:
    moves = np.flatnonzero(np.hypot(*np.diff(point.truth, axis=0).T) > 0.02) + 1
    if len(moves) > max(1, len(point) / 5):
        raise InputError(f"{point.source}: the truth of tag {point.tag!r} keeps moving. Pass this file with --runs.")
    yield from (point[rows] for rows in np.split(np.arange(len(point)), moves) if len(rows))
