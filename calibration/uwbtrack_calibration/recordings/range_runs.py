"""Recordings of ranges, a tag at a time, with whatever truth they have."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from uwbtrack.arrays import Flags, Floats, Integers, Selection
from uwbtrack.errors import InputError
from uwbtrack.formats.logs import Log
from uwbtrack.formats.options import ReadOptions
from uwbtrack.formats.range_logs import RangeLog, read_ranges
from uwbtrack.ranging.anchors import Anchors
from uwbtrack.ranging.records import Ranges
from uwbtrack.ranging.tracker import RangeTracker
from uwbtrack.tracking.model import RoomModel, load_model
from uwbtrack.tracking.records import SECOND, Estimates, Readings
from uwbtrack_calibration.recordings.alignment import TruePath
from uwbtrack_calibration.recordings.series import Series
from uwbtrack_calibration.recordings.truth import TruthSource, check_agreement, give_truth


@dataclass(frozen=True)
class RangeRun:
    """One tag's ranges from one file, in time order. `anchor` numbers the anchors, and missing truth is NaN."""

    source: str
    ranges: Ranges
    anchor: Integers
    truth: Floats

    @cached_property
    def t(self) -> Floats:
        return self.ranges.t

    @property
    def has_truth(self) -> Flags:
        return np.asarray(np.isfinite(self.truth[:, :2]).all(axis=1))

    @cached_property
    def revisit(self) -> float:
        """The usual seconds from one range of an anchor to its next."""
        order = np.argsort(self.anchor, kind="stable")
        steps = np.diff(self.t[order])[np.diff(self.anchor[order]) == 0]
        return float(np.median(steps)) if len(steps) else 1.0

    def track(self, model: RoomModel, anchors: Anchors, smooth: bool = False) -> Estimates:
        tracker = RangeTracker(anchors, model)
        return tracker.smooth(self.ranges) if smooth else tracker.track(self.ranges)

    def path(self, model: RoomModel, anchors: Anchors) -> Floats:
        """Return the smoothed x, y and z at each range's time, or NaN if the tag was never located."""
        if not len(found := self.track(model, anchors, smooth=True)):
            return np.full((len(self), 3), np.nan)
        x, y, z, t = map(found.column, "xyzt")
        columns = x, y, np.nan_to_num(z, nan=float(np.mean(anchors.heights)))
        return np.column_stack([np.interp(self.t, t, column) for column in columns])

    def as_series(self, path: Floats) -> Series:
        last = np.diff(self.ranges.t_us, append=2**62) > 0
        return Series(self.source, self.ranges.tag[0], self.t, path[:, :2], self.truth[:, :2])[last]

    def with_truth_later_by(self, seconds: float) -> "RangeRun":
        return replace(self, truth=_at(self.source, self.t, self.truth, self.t - seconds))

    def __len__(self) -> int:
        return len(self.anchor)

    def __getitem__(self, rows: Selection) -> "RangeRun":
        return RangeRun(self.source, self.ranges[rows], self.anchor[rows], self.truth[rows])


def load_range_runs(
    paths: Sequence[str], anchors: Anchors, options: ReadOptions, truth: TruthSource, notes: list[str]
) -> list[RangeRun]:
    """Read runs in an order that depends only on their content, and add to `notes` what the user should know."""
    if truth.are_waypoints:
        raise InputError(
            "ranges need no marks to be calibrated. Leave --waypoints out, or give real truth with --truth."
        )
    runs: list[RangeRun] = []
    for path in dict.fromkeys(paths):
        log = read_ranges(path, anchors, options, truth=not truth.files)
        notes += log.notes
        runs += _split_by_tag(log, anchors)
    paths_of = [run.path(load_model(), anchors) for run in runs]
    located = [(run, path) for run, path in zip(runs, paths_of, strict=True) if np.isfinite(path).all()]
    if not located:
        raise InputError(f"{paths[0]}: no tag hears three anchors, so none can be located. Check the anchors' names.")
    if len(located) < len(runs):
        notes.append(f"Left out {len(runs) - len(located):,} of the tags, which hear too few anchors to be located.")
    if truth.files or truth.fit_clock or truth.fit_frame:
        runs = _lined_up(paths, located, truth, notes)
    else:
        runs = [run for run, _ in located]
        for run, track in located:
            check_agreement(run.as_series(track).with_truth())
    return sorted(runs, key=lambda run: (run.t[0], len(run), *run.ranges.range[:8]))


def _split_by_tag(log: RangeLog, anchors: Anchors) -> Iterator[RangeRun]:
    numbers = {name: number for number, name in enumerate(anchors.names)}
    every = RangeRun(log.source, log.ranges, np.array([numbers[name] for name in log.ranges.anchor]), log.truth)
    codes = np.unique(log.ranges.tag, return_inverse=True)[1]
    order = np.lexsort((log.ranges.t_us, codes))
    return (every[rows] for rows in np.split(order, np.flatnonzero(np.diff(codes[order])) + 1))


def _lined_up(
    paths: Sequence[str], located: list[tuple[RangeRun, Floats]], truth: TruthSource, notes: list[str]
) -> list[RangeRun]:
    """Line the truth up with each tag's uncalibrated track, as it would be with a log of positions."""

    def read(path: str) -> Log:
        if not (own := [run.as_series(track) for run, track in located if run.source == path]):
            raise InputError(f"{path}: no tag hears three anchors, so none can be located.")
        readings = Readings.join([Readings.of(one.tag, one.t, *one.measured.T) for one in own])
        return Log(path, readings, np.vstack([one.truth for one in own]), [])

    paired = {(one.source, one.tag): one for one in give_truth(paths, read, truth, notes)}
    runs = []
    for run, _ in located:
        if (one := paired.get((run.source, run.ranges.tag[0]))) is not None:
            rows = np.searchsorted(one.t, run.t - 0.5 / SECOND)
            runs.append(replace(run, truth=np.column_stack([one.truth[rows], np.full(len(run), np.nan)])))
    return runs


def _at(source: str, t: Floats, values: Floats, wanted: Floats) -> Floats:
    known = np.isfinite(values[:, :2]).all(axis=1) & (np.diff(t, append=np.inf) > 0)
    if known.sum() < 2:
        return values
    path = TruePath(source, t[known], values[known, :2], max(1.0, 5 * float(np.median(np.diff(t[known])))))
    return np.column_stack([path.at(wanted), np.interp(wanted, t[known], values[known, 2])])
