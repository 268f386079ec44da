"""All readings that have truth, as flat columns, and how they are divided into folds to be left out."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.ndimage import median_filter

from uwbtrack.arrays import Flags, Floats, Integers, Selection
from uwbtrack_calibration.recordings.series import Series

FOLDS = 5
# With no runs there are few places, and leaving out a fifth of them at once would understate what they teach.
_PLACE_FOLDS = 30
# Where there are runs they count most, because tracking is about tags that move.
_STATIONARY_SHARE = 0.25
_PATCH_METRES = 1.2


@dataclass(frozen=True)
class Sample:
    """Each `piece` is a stretch of one series in time order, lies in one fold, and is tracked on its own.

    `across` is the one direction in which a reading's error is known, or zeros if all of it is.
    """

    piece: Integers
    fold: Integers
    moving: Flags
    t: Floats
    measured: Floats
    truth: Floats
    across: Floats

    @property
    def errors(self) -> Floats:
        """The known part of each reading's error."""
        errors, across = self.measured - self.truth, self.across
        return np.where(
            across.any(axis=1, keepdims=True), across * (errors * across).sum(axis=1, keepdims=True), errors
        )

    @property
    def completed_errors(self) -> Floats:
        """Errors with both parts. The unknown one, along a leg, is stood in for by the error across another leg."""
        errors, rows = self.errors, np.flatnonzero(self.across.any(axis=1))
        across = self.across[rows]
        borrowed = np.roll((errors[rows] * across).sum(axis=1, keepdims=True), len(rows) // 2)
        errors[rows] += borrowed * across[:, ::-1] * [1, -1]
        return errors

    @property
    def spikes_on_legs(self) -> Flags:
        """A leg may have a single reading at each place, so spikes are told by their neighbours in time."""
        spikes, rows = np.zeros(len(self), bool), np.flatnonzero(self.across.any(axis=1))
        if len(rows):
            errors = (self.errors * self.across).sum(axis=1)[rows]
            apart = np.abs(errors - median_filter(errors, 5, mode="mirror"))
            spikes[rows] = apart > 4 * np.percentile(apart, 75) + 0.01
        return spikes

    @property
    def folds(self) -> list[int]:
        return sorted(set(np.unique(self.fold).tolist()))

    @property
    def weights(self) -> Floats:
        """Each reading's share of a score. They sum to 1."""
        moving = self.moving.sum()
        shares = np.where(
            self.moving, (1 - _STATIONARY_SHARE) / max(1, moving), _STATIONARY_SHARE / max(1, len(self) - moving)
        )
        return np.asarray(shares / shares.sum())

    def pieces(self) -> list[Integers]:
        return np.split(np.arange(len(self)), np.flatnonzero(np.diff(self.piece)) + 1)

    def thinned(self, most: int, stretch: int = 500) -> Self:
        """Keep about `most` readings, in stretches that are spread evenly."""
        if len(self) <= most:
            return self
        stretches = np.arange(len(self)) // stretch
        kept = np.isin(stretches, np.linspace(0, stretches[-1], most // stretch).round())
        breaks = (np.diff(self.piece, prepend=-1) != 0) | ~np.roll(kept, 1)
        return type(self)(np.cumsum(breaks), *list(vars(self).values())[1:])[kept]

    def __len__(self) -> int:
        return len(self.t)

    def __getitem__(self, rows: Selection) -> Self:
        return type(self)(*(column[rows] for column in vars(self).values()))


def make_sample(stationary: list[Series], runs: list[Series]) -> tuple[Sample, str]:
    """Return the sample, and in words what is left out at a time."""
    sources = list(dict.fromkeys(run.source for run in runs))
    patches = _patches(stationary)
    places = sorted(set(patches))
    # Shuffled, because every fifth point of a grid can be a whole line of it.
    place_folds = dict(zip(places, np.random.default_rng(0).permutation(len(places)).tolist(), strict=True))
    parts = [
        (True, *part)
        for run in runs
        for part in ([(sources.index(run.source), run)] if len(sources) > 1 else _blocks(run))
    ] + [
        (False, *part)
        for point, patch in zip(stationary, patches, strict=True)
        for part in ([(place_folds[patch], point)] if len(places) > 1 else _blocks(point))
    ]
    count = min(FOLDS, len(sources)) if len(sources) > 1 else FOLDS if runs else _PLACE_FOLDS
    moving, folds, series = zip(*parts, strict=True)
    lengths = list(map(len, series))
    labels = (np.repeat(values, lengths) for values in (np.arange(len(parts)), np.array(folds) % count, moving))
    columns = (np.concatenate([getattr(one, name) for one in series]) for name in ("t", "measured", "truth"))
    words = ["whole runs" if len(sources) > 1 else "blocks of time"] * bool(runs)
    kinds = ("straight legs" if any(one.across) else "stationary points" for one in stationary)
    words += sorted(kinds) if len(places) > 1 else ["blocks of time"] * bool(stationary)
    across = np.repeat([one.across for one in series], lengths, axis=0)
    return Sample(*(*labels, *columns, across)), " and ".join(dict.fromkeys(words))


def _patches(points: list[Series]) -> list[tuple[float, ...]]:
    """Points close together share their reflections, so they are left out together. So are all passes of a leg."""
    places = np.array([(point.truth.min(axis=0) + point.truth.max(axis=0)) / 2 for point in points]).reshape(-1, 2)
    size = np.clip(np.ptp(places, axis=0).max() / 4, 0.1, _PATCH_METRES) if points else 1
    legs: list[tuple[float, ...]] = []

    def leg(point: Series, middle: Floats) -> tuple[float, ...]:
        for known in legs:
            if abs(np.dot(known[2:], point.across)) > 0.95 and np.hypot(*(middle - known[:2])) < _PATCH_METRES:
                return known
        legs.append((*middle.tolist(), *point.across))
        return legs[-1]

    pairs = zip(points, places, strict=True)
    return [
        one.mark or (leg(one, place) if any(one.across) else tuple(np.floor(place / size).tolist()))
        for one, place in pairs
    ]


def _blocks(series: Series) -> Iterator[tuple[int, Series]]:
    for fold, rows in enumerate(np.array_split(np.arange(len(series)), FOLDS)):
        if len(rows):
            yield fold, series[rows]


def lengths(vectors: Floats) -> Floats:
    return np.asarray(np.hypot(vectors[:, 0], vectors[:, 1]))


def ordinary(errors: Floats) -> Flags:
    """Mark all but the wildest errors, which are the tracker's to reject and would swamp any average."""
    sizes = lengths(errors - np.median(errors, axis=0))
    return np.asarray(sizes <= np.percentile(sizes, 99) + 1e-9)
