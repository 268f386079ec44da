"""A run as a series of snapshots: a place, and the range to each anchor that was heard around that time.

A track carries each range to the middle of its snapshot, so ranges may have come one at a time from a moving tag.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from uwbtrack.arrays import Flags, Floats, Integers
from uwbtrack.ranging.anchors import Anchors
from uwbtrack_calibration.recordings.range_runs import RangeRun

# A range's error is much the same within a square of this many metres, so a square counts once however long the stay.
CELL = 1.0
_SHORTEST, _MOST_ANCHORS, _MOST_IN_A_CELL, _MOST = 0.5, 12, 12, 3000


class Snapshots(NamedTuple):
    """`anchor` and `range` have a row for each snapshot, padded with NaN ranges.

    `known` marks the coordinates of `place` that are true. `cell` numbers the squares of the floor.
    """

    place: Floats
    known: Flags
    anchor: Integers
    range: Floats
    cell: Integers

    @property
    def weights(self) -> Floats:
        return np.asarray(1 / np.bincount(self.cell)[self.cell])

    @property
    def cells(self) -> int:
        return len(np.unique(self.cell))

    def where(self, rows: Flags | Integers) -> "Snapshots":
        return Snapshots(self.place[rows], self.known[rows], self.anchor[rows], self.range[rows], self.cell[rows])


def take_snapshots(runs: Sequence[RangeRun], paths: Sequence[Floats], anchors: Anchors) -> Snapshots:
    """`paths` has each run's estimated x, y and z for every range. Truth replaces it where there is some."""
    parts = [_of_run(run, path, anchors.places) for run, path in zip(runs, paths, strict=True)]
    every = Snapshots(*map(np.concatenate, zip(*parts, strict=True)))
    every = every.where(np.isfinite(every.place.sum(axis=1)))
    every = every.where(every.known[:, 0] | (np.isfinite(every.range).sum(axis=1) >= 3))
    cell = np.unique(np.floor(every.place[:, :2] / CELL), axis=0, return_inverse=True)[1].ravel()
    # Keep a few from each cell, spread over its visits.
    order = np.argsort(cell, kind="stable")
    counts = np.bincount(cell)[cell[order]]
    ranks = np.arange(len(cell)) - np.searchsorted(cell[order], cell[order])
    kept = np.sort(order[ranks % np.ceil(counts / _MOST_IN_A_CELL) == 0])
    return every._replace(cell=cell).where(kept[:: 1 + len(kept) // _MOST])


def _of_run(run: RangeRun, path: Floats, places: Floats) -> Snapshots:
    known = np.isfinite(run.truth) & run.has_truth[:, None]
    path = np.where(known, run.truth, path)
    # A snapshot ends where the truth begins or ends, too.
    window = (run.t - run.t[0]) // max(_SHORTEST, 1.5 * run.revisit)
    begins = (np.diff(window, prepend=-1) != 0) | np.append(True, np.diff(known, axis=0).any(axis=1))
    number, first = np.cumsum(begins) - 1, np.flatnonzero(begins)
    middle = (first + np.append(first[1:], len(run))) // 2
    excess = run.ranges.range - np.linalg.norm(path - places[run.anchor], axis=1)

    order = np.lexsort((excess, run.anchor, number))
    starts = np.flatnonzero(np.append(True, (np.diff(number[order]) != 0) | (np.diff(run.anchor[order]) != 0)))
    ends = np.append(starts[1:], len(run))
    medians = (excess[order[(starts + ends - 1) // 2]] + excess[order[(starts + ends) // 2]]) / 2
    rows, anchor = number[order[starts]], run.anchor[order[starts]]
    ranges = np.linalg.norm(path[middle][rows] - places[anchor], axis=1) + medians

    nearest = np.lexsort((ranges, rows))
    columns = np.arange(len(rows)) - np.searchsorted(rows, rows)
    nearest, rows, columns = (each[columns < _MOST_ANCHORS] for each in (nearest, rows, columns))
    shape = len(first), _MOST_ANCHORS
    found = Snapshots(path[middle], known[middle], np.zeros(shape, np.int64), np.full(shape, np.nan), 0 * first)
    found.anchor[rows, columns], found.range[rows, columns] = anchor[nearest], ranges[nearest]
    return found
