"""Readings and estimates, as batches of columns. Time is held in whole microseconds."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any, Literal, Self, get_args

import msgspec
import numpy as np
from numpy.typing import ArrayLike

from uwbtrack.arrays import Floats, Integers, Names, Records, Selection, opaque, take
from uwbtrack.errors import InputError

SECOND = 1_000_000
UNTIMED = -(2**63)  # Stands for the arrival time, until the pipeline knows it.
MAX_TAG_LENGTH, MAX_NAME_LENGTH = 128, 64
MAX_COORDINATE = 1e9
MAX_SECONDS = 2.5e11  # The year 9892, and less than today in milliseconds.

Status = Literal["start", "ok", "outlier", "late"]
STATUSES = np.array(get_args(Status), dtype=object)
START, OK, OUTLIER, LATE = range(4)

MEASURES = ("x", "y", "vx", "vy", "r95", "raw_x", "raw_y", "z")
RECORD = np.dtype(
    [("seq", "<i8"), ("t_us", "<i8"), ("arrival_us", "<i8")]
    + [(name, "<f8") for name in MEASURES]
    + [("tag_id", "<i4"), ("model", "<i4"), ("status", "u1")]
)


class TimedColumns:
    """What batches of readings and of ranges share. A subclass is a dataclass whose fields are columns."""

    t_us: Integers

    @classmethod
    def join(cls, batches: Sequence[Self]) -> Self:
        if len(batches) == 1:
            return batches[0]
        return cls(*map(np.concatenate, zip(*(vars(batch).values() for batch in batches), strict=True)))

    @property
    def t(self) -> Floats:
        return self.t_us / SECOND

    def __len__(self) -> int:
        return len(self.t_us)

    def __getitem__(self, rows: Selection) -> Self:
        return type(self)(*[column[rows] for column in vars(self).values()])


@dataclass(frozen=True)
class Readings(TimedColumns):
    """Valid readings. Where a reading has no `z`, it is NaN."""

    tag: Names
    t_us: Integers
    x: Floats
    y: Floats
    z: Floats

    @classmethod
    def of(
        cls,
        tag: str | Sequence[str] | Names,
        t: ArrayLike,
        x: ArrayLike,
        y: ArrayLike,
        z: ArrayLike | None = None,
    ) -> Self:
        """Make a batch from columns in seconds and metres. One tag may stand for all. Bad values raise."""
        try:
            numbers = (np.atleast_1d(np.asarray(column, dtype=float)) for column in (t, x, y, z))
            tags, seconds, *xyz = map(np.array, np.broadcast_arrays(np.asarray(tag, dtype=object), *numbers))
        except (TypeError, ValueError):
            raise InputError("t, x, y and z must be numbers, in columns of the same length as the tags") from None
        if faults := find_faults(tags, seconds, *xyz):
            raise InputError(f"reading {min(faults)}: {faults[min(faults)]}")
        return cls(tags, microseconds(seconds), *xyz)


class Estimate(msgspec.Struct, frozen=True, gc=False):
    """Where a tag was at time `t`. The truth is within `r95` of (`x`, `y`) 95% of the time."""

    seq: int
    tag: str
    t: float
    x: float
    y: float
    vx: float
    vy: float
    r95: float
    raw_x: float
    raw_y: float
    z: float | None
    status: Status
    model: int


@dataclass(frozen=True)
class Estimates:
    """Estimates as columns. Iterating gives one `Estimate` each, and `column` gives an array."""

    tag: Names
    records: Records

    def column(self, name: str) -> np.ndarray[Any, Any]:
        """Return one field of `Estimate` for the whole batch. A missing `z` is NaN."""
        if name == "tag":
            return self.tag
        if name == "t":
            return np.asarray(self.records["t_us"] / SECOND)
        return np.asarray(STATUSES[self.records[name]] if name == "status" else self.records[name])

    def values(self, name: str) -> list[Any]:
        """Return one field of `Estimate` as plain Python values."""
        column = self.column(name)
        values: list[Any] = column.tolist()
        return [None if z != z else z for z in values] if name == "z" else values

    def __len__(self) -> int:
        return len(self.records)

    def __getitem__(self, rows: Selection) -> Self:
        return type(self)(self.tag[rows], take(self.records, rows))

    def __iter__(self) -> Iterator[Estimate]:
        return map(Estimate, *map(self.values, Estimate.__struct_fields__))


def join_records(parts: Iterable[Records], layout: np.dtype[np.void] = RECORD) -> Records:
    return np.concatenate([opaque(np.empty(0, layout)), *map(opaque, parts)]).view(layout)


def microseconds(seconds: Floats) -> Integers:
    # The whole seconds go first: their product with a million can be past a float's exact integers.
    whole = np.floor(seconds)
    return whole.astype(np.int64) * SECOND + np.rint((seconds - whole) * SECOND).astype(np.int64)


def name_fault(kind: str, name: object, longest: int) -> str | None:
    """Say why a name cannot be stored and shown, if it cannot."""
    if not isinstance(name, str):
        return f"{kind} must be text"
    if not name.strip():
        return f"{kind} is empty"
    if len(name) > longest:
        return f"{kind} is longer than {longest} characters"
    if not name.isprintable() and any(c < " " or "\x7f" <= c <= "\x9f" or "\ud800" <= c <= "\udfff" for c in name):
        return f"{kind} has a control character"
    return None


def find_faults(tag: Names, t: Floats, x: Floats, y: Floats, z: Floats) -> dict[int, str]:
    """Return the reason for each reading that cannot be tracked, by its index."""
    faults: dict[int, str] = {}
    for name, column in ("z", np.where(z != z, 0, z)), ("y", y), ("x", x), ("t", t):
        limit = MAX_SECONDS if name == "t" else MAX_COORDINATE
        for index in np.flatnonzero(~(np.abs(column) <= limit)).tolist():
            if not np.isfinite(column[index]):
                faults[index] = f"{name} is not a finite number"
            elif name == "t":
                faults[index] = "t is too large to be seconds; convert milliseconds or ticks first"
            else:
                faults[index] = f"{name} is beyond {MAX_COORDINATE:.0e} m"
    tags = tag.tolist()
    if bad := {name: fault for name in set(tags) if (fault := name_fault("tag", name, MAX_TAG_LENGTH))}:
        faults.update((index, bad[name]) for index, name in enumerate(tags) if name in bad)
    return faults
