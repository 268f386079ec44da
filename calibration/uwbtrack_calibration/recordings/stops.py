"""Where a tag stood still, judged from its readings alone."""

from typing import NamedTuple

import numpy as np
from scipy.ndimage import median_filter

from uwbtrack.arrays import Floats
from uwbtrack_calibration.recordings.sample import lengths
from uwbtrack_calibration.recordings.series import Series

_SLOWEST_MOTION, _FASTEST = 0.1, 4.0
_SAME_PLACE = 0.25
_LONGEST_DISTURBANCE = 5.0


class Stop(NamedTuple):
    """The readings from `first` up to `end`, and their median."""

    first: int
    end: int
    place: Floats


class Smoothed(NamedTuple):
    """A running median over a second, and the standard deviation that noise leaves in it on each axis."""

    t: Floats
    positions: Floats
    noise: float

    def at(self, t: Floats) -> Floats:
        return np.stack([np.interp(t, self.t, axis) for axis in self.positions.T], axis=-1)


def smooth(series: Series) -> Smoothed:
    if len(series) < 3:
        return Smoothed(series.t, series.measured, 0.0)
    size = 2 * max(1, round(0.5 / float(np.median(np.diff(series.t))))) + 1
    # Second differences are blind to steady motion. These factors turn their median into a reading's deviation.
    scatter = 1.48 / 6**0.5 * float(np.median(np.abs(np.diff(series.measured, 2, axis=0))))
    positions = median_filter(series.measured, (min(size, 101), 1), mode="nearest")
    return Smoothed(series.t, positions, 1.25 * scatter / size**0.5)


def moves(series: Series) -> bool:
    """Whether a tag went farther than noise or a blocked signal would make it seem to."""
    path = smooth(series)
    distances = lengths(path.positions - np.median(path.positions, axis=0))
    return bool(np.percentile(distances, 80) > max(0.75, 5 * path.noise))


def walks(series: Series) -> bool:
    """Whether a tag moves at a possible speed. One at rest may jump between reflections, which takes no time."""
    if not moves(series):
        return False
    steps = lengths(np.diff(smooth(series).positions, axis=0))
    return bool(steps[steps > np.maximum(0.3, _FASTEST * np.diff(series.t))].sum() < 0.25 * steps.sum())


def find_stops(series: Series, shortest: float) -> list[Stop]:
    """A stop lasts `shortest` seconds or more, not counting most of a second at each end, which is left out."""
    if len(series) < 3:
        return []
    path, t = smooth(series), series.t
    half = max(1.0, 1.5 * float(np.median(np.diff(t))))
    still = lengths(path.at(t + half) - path.at(t - half)) < max(2 * half * _SLOWEST_MOTION, 4 * path.noise)
    same_place = max(_SAME_PLACE, 4 * path.noise)
    joined = still[1:] & still[:-1] & (lengths(np.diff(path.positions, axis=0)) < same_place)
    edges = np.flatnonzero(np.diff(joined, prepend=False, append=False))
    stops: list[Stop] = []
    for first, last in edges.reshape(-1, 2).tolist():
        place = np.median(series.measured[first : last + 1], axis=0)
        if stops and t[first] - t[stops[-1].end - 1] < _LONGEST_DISTURBANCE:
            strayed = lengths(path.positions[stops[-1].end - 1 : first + 1] - place).max()
            if np.hypot(*(place - stops[-1].place)) < same_place and strayed < 2.5 * same_place:
                first = stops.pop().first
                place = np.median(series.measured[first : last + 1], axis=0)
        stops.append(Stop(first, last + 1, place))
    return [stop for stop in stops if t[stop.end - 1] - t[stop.first] >= shortest]
