"""Gives runs their truth: from their own columns, from another system's file, or from timed waypoints."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from uwbtrack.errors import InputError
from uwbtrack.formats.logs import Log, read_log, read_path
from uwbtrack.formats.options import ReadOptions
from uwbtrack.wording import counted
from uwbtrack_calibration.recordings.alignment import TruePath, fit_clock, fit_frame
from uwbtrack_calibration.recordings.series import Series, in_fixed_order, split_by_tag


@dataclass(frozen=True)
class TruthSource:
    """`files` has one for each run or one for all, and none if the runs have truth columns.

    With `trust_clock` the user states that the truth is on the readings' clock, so that any lag is the source's.
    """

    files: Sequence[str] = ()
    are_waypoints: bool = False
    options: ReadOptions = field(default_factory=ReadOptions)
    fit_frame: bool = False
    fit_clock: bool = False
    trust_clock: bool = False

    def check_count(self, runs: Sequence[str]) -> None:
        if len(self.files) not in (0, 1, len(runs)) or (self.files and not runs):
            raise InputError(
                f"there are {len(self.files)} truth files for {counted(len(runs), 'run')}. "
                "Give one each, or one for all."
            )


def load_runs(paths: Sequence[str], options: ReadOptions, truth: TruthSource, notes: list[str]) -> list[Series]:
    """Read runs, and add to `notes` what the user should know. Where truth is missing it is NaN."""
    return give_truth(paths, lambda path: read_log(path, options, truth=not truth.files), truth, notes)


def give_truth(paths: Sequence[str], read: Callable[[str], Log], truth: TruthSource, notes: list[str]) -> list[Series]:
    truth.check_count(paths)
    true_paths = {name: read_true_paths(name, truth, notes) for name in dict.fromkeys(truth.files)}
    runs: list[Series] = []
    for number, path in enumerate(paths):
        log = read(path)
        notes += log.notes
        own = list(split_by_tag(log))
        if truth.files:
            own = _pair(own, true_paths[truth.files[number % len(truth.files)]], truth, notes)
        elif truth.fit_clock and log.truth is not None:
            own = _pair(
                own, {run.tag: _as_path(known) for run in own if len(known := run.with_truth()) > 1}, truth, notes
            )
        if not any(len(run.with_truth()) for run in own):
            raise InputError(
                f"{path}: it has no true_x and true_y. Pass --truth, --waypoints or --columns true_x=NAME,true_y=NAME."
            )
        runs += own
    runs = in_fixed_order(runs)
    if truth.fit_frame and runs:
        runs = _into_room_frame(runs, notes)
    for run in runs:
        check_agreement(run.with_truth())
    return runs


def read_true_paths(name: str, truth: TruthSource, notes: list[str]) -> dict[str, TruePath]:
    log = read_path(name, truth.options, sparse=truth.are_waypoints)
    notes += log.notes
    paths = {one.tag: _as_path(replace(one, truth=one.measured)) for one in split_by_tag(log) if len(one) > 1}
    if not paths:
        raise InputError(f"{name}: a path needs two or more times for one tag.")
    return {tag: replace(path, longest_gap=np.inf) for tag, path in paths.items()} if truth.are_waypoints else paths


def _as_path(known: Series) -> TruePath:
    return TruePath(known.source, known.t, known.truth, max(0.5, 5 * float(np.median(np.diff(known.t)))))


def _pair(runs: list[Series], paths: dict[str, TruePath], truth: TruthSource, notes: list[str]) -> list[Series]:
    """Match by tag. A lone path whose name is no tag's is that of every tag, as on a shared trolley."""
    first = next(iter(paths.values()), None)
    if first and len(paths) == 1 and not any(run.tag in paths for run in runs):
        paths = {run.tag: first for run in runs}
    matched = [run for run in runs if run.tag in paths]
    if not matched:
        raise InputError(
            f"{runs[0].source}: none of its tags is among the truth's ({', '.join(paths)}). Give them the same names, "
            "or choose one with --truth-body NAME."
        )
    if len(matched) < len(runs):
        notes.append(f"{runs[0].source}: left out {counted(len(runs) - len(matched), 'tag')} with no truth.")
    offset = 0.0
    if truth.fit_clock:
        longest = max(matched, key=len)
        offset, doubtful = fit_clock(longest, paths[longest.tag], truth.fit_frame)
        notes.append(
            f"{longest.source}: clock offset {offset:+.3f} s, added to the truth's times. It includes any delay."
        )
        if doubtful:
            notes.append(f"{longest.source}: the path repeats itself, so that offset may be a lap out.")
    paired = [replace(run, truth=paths[run.tag].later_by(offset).at(run.t)) for run in matched]
    known, count = sum(len(run.with_truth()) for run in paired), sum(map(len, paired))
    if not known:
        run, path = matched[0], paths[matched[0].tag]
        raise InputError(
            f"{run.source} ({run.t[0]:.1f} to {run.t[-1]:.1f} s) and {path.source} ({path.t[0]:.1f} to "
            f"{path.t[-1]:.1f} s) do not overlap in time. If their clocks differ, pass --fit-clock."
        )
    if known < 0.95 * count:
        notes.append(f"{runs[0].source}: {count - known:,} of {count:,} readings fall where there is no truth.")
    return paired


def _into_room_frame(runs: list[Series], notes: list[str]) -> list[Series]:
    known = [run.with_truth() for run in runs]
    frame, miss = fit_frame(
        np.concatenate([run.measured for run in known]), np.concatenate([run.truth for run in known])
    )
    notes.append(
        f"Frame: the truth was {frame}, which leaves a median error of {miss:.3f} m. "
        "Any constant bias is now part of that shift."
    )
    return [replace(run, truth=frame.apply(run.truth)) for run in runs]


def check_agreement(run: Series) -> None:
    """Truth in the wrong frame, clock or unit would otherwise be learned as an enormous bias."""
    if len(run) < 10:
        return
    miss = float(np.median(np.hypot(*run.errors.T)))
    size = float(np.median(np.hypot(*(run.measured - np.median(run.measured, axis=0)).T)))
    if miss > max(1.5, 0.3 * size):
        raise InputError(
            f"{run.source}: tag {run.tag!r} is typically {miss:,.1f} m from its truth. If the truth has its own "
            "frame, clock or unit, pass --fit-frame, --fit-clock or --truth-unit."
        )
