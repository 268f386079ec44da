"""Turns a walk between marks into what it truly tells: stops at marks, and straight legs between them.

A watch or a button is good to some tenths of a second, which at a walking pace is more than the bias. So the times
only say which readings belong to which leg. A stop gives the whole error, and a leg gives the error across it.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from uwbtrack.arrays import Floats, Integers
from uwbtrack_calibration.recordings.alignment import TruePath
from uwbtrack_calibration.recordings.sample import lengths
from uwbtrack_calibration.recordings.series import Series
from uwbtrack_calibration.recordings.stops import Smoothed, find_stops, smooth

_USUAL_CLOCK_ERROR = 6.0
_STEP, _MOST_PROBES = 0.05, 4_000_000
_FARTHEST_FROM_MARK = 1.2
_TIMING_REACH, _METRES_PER_SECOND_OFF = 4.0, 0.15
_SHORTEST_PAUSE, _LONGEST_STOP = 1.0, 30.0
_CORNER, _NEXT_TO_MARK = 0.4, 0.65
_DETOUR = 0.45


class Walk(NamedTuple):
    """`parts` are the stops and the legs. The counts are of the marks within the recording, and what was left out."""

    parts: list[Series]
    marks: int
    missed: int
    detours: int


def find_offset(run: Series, marks: TruePath, *, anywhere: bool, own_frame: bool) -> tuple[float, float]:
    """Return the seconds to add to the marks' times, and how far the tag then typically is from each mark."""
    path = smooth(run)
    if anywhere:
        low, high = run.t[0] - np.quantile(marks.t, 0.25), run.t[-1] - np.quantile(marks.t, 0.75)
        low, high = min(low, high) - _USUAL_CLOCK_ERROR, max(low, high) + _USUAL_CLOCK_ERROR
    else:
        low, high = -_USUAL_CLOCK_ERROR, _USUAL_CLOCK_ERROR
        inside = (marks.t > run.t[0] + low) & (marks.t < run.t[-1] + high)
        marks = replace(marks, t=marks.t[inside], positions=marks.positions[inside])
    if len(marks.t) < 2:
        return 0.0, np.inf
    offsets = np.arange(low, high, max(_STEP, (high - low) * len(marks.t) / _MOST_PROBES))
    at_marks = _misses(path, marks.t + offsets[:, None], marks.positions, own_frame)
    # Where the tag paused at every mark, many offsets fit the marks alike. The points half way choose among them.
    halves = (marks.t[1:] + marks.t[:-1]) / 2
    between = _misses(path, halves + offsets[:, None], marks.at(halves), own_frame)
    best = int(np.argmin(np.minimum(at_marks, 2).mean(axis=1) + 0.1 * np.minimum(between, 2).mean(axis=1)))
    return float(offsets[best]), float(np.median(at_marks[best]))


def follows(miss: float) -> bool:
    return miss < _FARTHEST_FROM_MARK


def seen_at_marks(run: Series, marks: TruePath) -> tuple[Floats, Floats]:
    """Return the tag's positions at the marks' times, and those marks."""
    inside = (marks.t >= run.t[0] - 1) & (marks.t <= run.t[-1] + 1)
    return smooth(run).at(marks.t[inside]), marks.positions[inside]


def split_walk(run: Series, marks: TruePath) -> Walk:
    """`marks` are on the readings' clock to within a second or two, and in their frame."""
    path, inside = smooth(run), (marks.t > run.t[0] - 2) & (marks.t < run.t[-1] + 2)
    places, (rows, misses) = marks.positions[inside], _arrivals(path, marks.t[inside], marks.positions[inside])
    reached = misses < min(_FARTHEST_FROM_MARK, max(0.6, 4 * float(np.median(misses)))) + 3 * path.noise
    parts, free = [], np.ones(len(run), bool)
    for stop in find_stops(run, _SHORTEST_PAUSE):
        free[stop.first : stop.end] = False
        # By the time that was noted, since any pause near a mark would otherwise pass for a stop on it.
        noted = (marks.t[inside] > run.t[stop.first] - 2) & (marks.t[inside] < run.t[stop.end - 1] + 2)
        near = np.flatnonzero(noted & reached & (lengths(places - stop.place) < misses + 0.25 + 3 * path.noise))
        if len(near):
            stood = run[stop.first : min(stop.end, int(run.t.searchsorted(run.t[stop.first] + _LONGEST_STOP)))]
            mark = places[near[0]]
            parts.append(replace(stood, truth=np.broadcast_to(mark, stood.measured.shape), mark=tuple(mark)))
    detours = 0
    for k in np.flatnonzero(reached[1:] & reached[:-1] & (lengths(np.diff(places, axis=0)) > 3 * _CORNER)).tolist():
        between = np.arange(rows[k], rows[k + 1] + 1)
        pieces, straight = _leg(run, path, between[free[between]], places[k], places[k + 1])
        parts += [piece for piece in pieces if straight and len(piece)]
        detours += not straight
    return Walk(parts, len(places), int(np.count_nonzero(~reached)), detours)


def _misses(path: Smoothed, t: Floats, places: Floats, own_frame: bool) -> Floats:
    """For each row of times, return how far the tag is from each place, after the best rigid motion if that is free."""
    seen, wanted = path.at(t) @ [1, 1j], places @ [1, 1j]
    outside = 2.0 * ((t < path.t[0] - 1) | (t > path.t[-1] + 1))
    if not own_frame:
        return np.asarray(np.abs(seen - wanted) + outside)
    seen, wanted = seen - seen.mean(axis=1, keepdims=True), wanted - wanted.mean()
    fits = [np.abs(seen - np.exp(1j * np.angle(seen @ one.conj()))[:, None] * one) for one in (wanted, wanted.conj())]
    return np.asarray(np.where((fits[0].sum(axis=1) < fits[1].sum(axis=1))[:, None], *fits) + outside)


def _arrivals(path: Smoothed, t: Floats, places: Floats) -> tuple[list[int], Floats]:
    """Return the reading at which the tag was at each mark, and how far from the mark that is."""
    rows, misses = [0], []
    for noted, following, place in zip(t, [*t[1:], np.inf], places, strict=True):
        first = max(rows[-1], min(int(path.t.searchsorted(noted - _TIMING_REACH)), len(path.t) - 1))
        end = max(first + 1, int(path.t.searchsorted(min(noted + _TIMING_REACH, following))))
        distances = lengths(path.positions[first:end] - place)
        best = int(np.argmin(np.hypot(distances, _METRES_PER_SECOND_OFF * (path.t[first:end] - noted))))
        rows.append(first + best)
        # A slow source may have no reading at the moment when the tag passed.
        around = np.linspace(path.t[max(0, rows[-1] - 1)], path.t[min(len(path.t) - 1, rows[-1] + 1)], 9)
        misses.append(min(distances[best], lengths(path.at(around) - place).min()))
    return rows[1:], np.array(misses)


def _leg(run: Series, path: Smoothed, rows: Integers, start: Floats, end: Floats) -> tuple[list[Series], bool]:
    """Return the readings that are clear of both marks, and whether the tag kept to a straight line.

    The ends are pieces of their own. They stay in the fit while the middle is left out, so that the check is one of
    filling a gap, which is what the map must do between the legs.
    """
    length = float(np.hypot(*(end - start)))
    along = (end - start) / length
    across = np.array([-along[1], along[0]])
    progress, aside = ((path.positions[rows] - start) @ np.column_stack([along, across])).T
    straight = len(rows) < 3 or np.ptp(aside) < _DETOUR + 0.03 * length + 5 * path.noise
    truth = start + progress[:, None] * along
    leg = replace(run[rows], truth=truth, across=(float(across[0]), float(across[1])))
    section = np.digitize(progress, np.sort([_CORNER, _NEXT_TO_MARK, length - _NEXT_TO_MARK, length - _CORNER]))
    marks = {1: tuple(start), 2: (), 3: tuple(end)}
    return [replace(leg[section == number], mark=mark) for number, mark in marks.items()], bool(straight)
