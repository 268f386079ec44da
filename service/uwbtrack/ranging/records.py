"""Ranges, as batches of columns."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from uwbtrack.arrays import Floats, Integers, Names, Records
from uwbtrack.errors import InputError
from uwbtrack.tracking.records import (
    MAX_COORDINATE,
    TimedColumns,
    find_faults,
    microseconds,
    name_fault,
)

MAX_ANCHOR_LENGTH = 64

# A range as it is tracked and stored. `model` and `layout` are the versions of the room's model and of its anchors.
RANGE = np.dtype(
    [(name, "<i8") for name in ("seq", "t_us", "arrival_us")]
    + [("range", "<f8")]
    + [(name, "<i4") for name in ("tag_id", "anchor_id", "model", "layout")]
)


@dataclass(frozen=True)
class Ranges(TimedColumns):
    """Distances in metres from tags to anchors. The ranges of one tag at one time are called a moment."""

    tag: Names
    t_us: Integers
    anchor: Names
    range: Floats

    @classmethod
    def of(
        cls, tag: str | Sequence[str] | Names, t: ArrayLike, anchor: str | Sequence[str] | Names, range: ArrayLike
    ) -> Self:
        """Make a batch from columns in seconds and metres. One value may stand for a column. Bad values raise."""
        try:
            numbers = (np.atleast_1d(np.asarray(column, dtype=float)) for column in (t, range))
            names = (np.asarray(column, dtype=object) for column in (tag, anchor))
            tags, anchors, seconds, metres = map(np.array, np.broadcast_arrays(*names, *numbers))
        except (TypeError, ValueError):
            raise InputError("t and range must be numbers, in columns as long as the tags and anchors") from None
        if faults := find_range_faults(tags, seconds, anchors, metres):
            raise InputError(f"range {min(faults)}: {faults[min(faults)]}")
        return cls(tags, microseconds(seconds), anchors, metres)


def find_range_faults(tag: Names, t: Floats, anchor: Names, metres: Floats) -> dict[int, str]:
    """Return the reason for each range that cannot be stored, by its index. A negative range is only a wild one."""
    faults = {
        index: f"range is beyond {MAX_COORDINATE:.0e} m"
        if np.isfinite(metres[index])
        else "range is not a finite number"
        for index in np.flatnonzero(~(np.abs(metres) <= MAX_COORDINATE)).tolist()
    }
    anchors = anchor.tolist()
    if bad := {name: fault for name in set(anchors) if (fault := name_fault("anchor", name, MAX_ANCHOR_LENGTH))}:
        faults.update((index, bad[name]) for index, name in enumerate(anchors) if name in bad)
    nothing = np.zeros(len(t))
    return faults | find_faults(tag, t, nothing, nothing, nothing)


def range_records(ranges: Ranges, anchor_ids: Integers, arrivals: Integers | int) -> Records:
    records = np.zeros(len(ranges), RANGE)
    records["t_us"], records["arrival_us"] = ranges.t_us, arrivals
    records["anchor_id"], records["range"] = anchor_ids, ranges.range
    return records
