"""Reads walks with their timed marks, and brings the marks on to the readings' clock and into their frame."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from uwbtrack.arrays import Floats
from uwbtrack.errors import InputError
from uwbtrack.formats.logs import read_log
from uwbtrack.formats.options import ReadOptions
from uwbtrack.formats.visits import read_visits
from uwbtrack.wording import counted
from uwbtrack_calibration.recordings.alignment import TruePath, fit_frame
from uwbtrack_calibration.recordings.series import Series, in_fixed_order, split_by_tag
from uwbtrack_calibration.recordings.side_offset import find_side_offset, without_side_offset
from uwbtrack_calibration.recordings.truth import TruthSource, read_true_paths
from uwbtrack_calibration.recordings.walks import find_offset, follows, seen_at_marks, split_walk

_FRAME_ROUNDS = 8
_NOTABLE_OFFSET = 0.1


class Walks(NamedTuple):
    """`runs` have straight lines at a steady pace for their truth. `lag` is how far the readings follow the marks."""

    runs: list[Series]
    parts: list[Series]
    lag: float


class _Timed(NamedTuple):
    run: Series
    marks: TruePath
    offset: float


def load_walks(
    paths: Sequence[str], options: ReadOptions, truth: TruthSource, survey: Mapping[str, Floats], notes: list[str]
) -> Walks:
    truth.check_count(paths)
    marks = {name: _read_marks(name, truth, survey, notes) for name in dict.fromkeys(truth.files)}
    timed: list[_Timed] = []
    for number, path in enumerate(paths):
        log = read_log(path, options)
        notes += log.notes
        timed += _set_clocks(list(split_by_tag(log)), marks[truth.files[number % len(truth.files)]], truth, notes)
    order = [id(run) for run in in_fixed_order(one.run for one in timed)]
    timed.sort(key=lambda one: order.index(id(one.run)))
    if truth.fit_frame:
        timed = _into_room_frame(timed, notes)
    parts = []
    for run, own, _ in timed:
        walk = split_walk(run, own)
        if 3 * walk.missed > walk.marks:
            raise InputError(
                f"{run.source}: tag {run.tag!r} came near only {walk.marks - walk.missed} of {walk.marks} marks at "
                "the times given. Check the marks' places and their order."
            )
        if walk.missed:
            notes.append(f"{run.source}: left out {counted(walk.missed, 'arrival')} with the tag not near the mark.")
        if walk.detours:
            notes.append(f"{run.source}: left out {counted(walk.detours, 'leg')} on which the tag did not go straight.")
        if abs(aside := find_side_offset(walk.parts)) > _NOTABLE_OFFSET:
            notes.append(
                f"{run.source}: the tag kept about {abs(aside):.2f} m to the {'left' if aside > 0 else 'right'} of the "
                "line. That is put down to how it was carried. Only legs that are walked both ways tell it from bias."
            )
        parts += without_side_offset(walk.parts, aside)
    runs = [replace(run, truth=own.at(run.t)).with_truth() for run, own, _ in timed]
    return Walks([run for run in runs if len(run)], parts, float(np.median([one.offset for one in timed])))


def _read_marks(name: str, truth: TruthSource, survey: Mapping[str, Floats], notes: list[str]) -> dict[str, TruePath]:
    if not (visits := read_visits(name, truth.options)):
        return read_true_paths(name, truth, notes)
    names, t = visits
    if unknown := [mark for mark in names if mark not in survey]:
        raise InputError(f"{name}: the mark {unknown[0]!r} has no place. Add x and y, or list it in --survey.")
    order = np.argsort(t, kind="stable")
    return {"": TruePath(str(name), t[order], np.array([survey[mark] for mark in names])[order], np.inf)}


def _set_clocks(runs: list[Series], paths: dict[str, TruePath], truth: TruthSource, notes: list[str]) -> list[_Timed]:
    """Marks whose name is no tag's are tried on every tag, since a log may hold others that were not carried."""
    if len(paths) == 1 and not any(run.tag in paths for run in runs):
        paths = dict.fromkeys((run.tag for run in runs), next(iter(paths.values())))
    if not (named := [run for run in runs if run.tag in paths]):
        raise InputError(
            f"{runs[0].source}: none of its tags is among the marks' ({', '.join(paths)}). Name them alike."
        )
    found = []
    for run in named:
        for anywhere in (True,) if truth.fit_clock else (False, True):
            offset, miss = find_offset(run, paths[run.tag], anywhere=anywhere, own_frame=truth.fit_frame)
            if follows(miss):
                found.append(_Timed(run, paths[run.tag].later_by(offset), offset))
                break
    if not found:
        raise _no_match(max(named, key=len), paths, truth)
    if len(found) < len(runs):
        notes.append(
            f"{runs[0].source}: left out {counted(len(runs) - len(found), 'tag')} that did not follow the marks."
        )
    if not truth.trust_clock:
        notes.append(
            f"{runs[0].source}: clock offset {found[0].offset:+.2f} s, added to the marks' times. "
            "It is not taken for a delay."
        )
    return found


def _no_match(run: Series, paths: dict[str, TruePath], truth: TruthSource) -> InputError:
    if not truth.fit_frame and follows(find_offset(run, paths[run.tag], anywhere=True, own_frame=True)[1]):
        return InputError(
            f"{run.source}: the walk has the shape of the marks, but they are measured from another origin or along "
            "other axes than the UWB system's. Pass --fit-frame."
        )
    return InputError(
        f"{run.source}: at no clock offset does tag {run.tag!r} follow the marks. Check that it is the tag that was "
        "carried, and the marks' places, order and unit."
    )


def _into_room_frame(timed: list[_Timed], notes: list[str]) -> list[_Timed]:
    """The marks' times give a first frame. Stops and legs then refine it, since they do not depend on timing."""
    seen, own = map(np.concatenate, zip(*(seen_at_marks(one.run, one.marks) for one in timed), strict=True))
    frame = fit_frame(seen, own)[0]

    def moved() -> list[_Timed]:
        return [one._replace(marks=replace(one.marks, positions=frame.apply(one.marks.positions))) for one in timed]

    for _ in range(_FRAME_ROUNDS):
        if parts := [part for one in moved() for part in split_walk(one.run, one.marks).parts]:
            seen, at = (np.concatenate([getattr(part, name) for part in parts]) for name in ("measured", "truth"))
            frame = fit_frame(seen, frame.undo(at))[0]
    notes.append(f"Frame: the marks were {frame}. Any constant bias is now part of that shift.")
    return moved()
