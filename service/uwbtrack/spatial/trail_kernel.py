"""A room's most recent estimates, in a ring in which each tag's are linked in time order.

The ring holds exactly the last `WINDOW` values of `seq`, so it can be filled again from the store after a crash.
"""

from typing import NamedTuple

import numpy as np

from uwbtrack.arrays import Records
from uwbtrack.estimation.compiling import inlined
from uwbtrack.spatial.presence_kernel import SIGMAS_IN_R95
from uwbtrack.tracking.records import LATE, START
from uwbtrack.tracking.state import Record

WINDOW = 2**17

SAMPLE = np.dtype(
    [
        *((name, "<i8") for name in ("seq", "t", "before", "after")),  # The links are values of `seq`, or 0.
        *((name, "<f8") for name in ("x", "y")),
        *((name, "<f4") for name in ("speed", "sigma")),
        ("row", "<i4"),
        ("starts", "<i4"),
    ]
)
WATCHED_TAG = np.dtype(
    [
        ("t", "<i8"),  # Its last live estimate's.
        ("interval", "<i8"),  # The time since the one before that.
        ("arrival", "<i8"),  # Its last estimate's, late or not. It is 0 until the tag has one.
        ("seq", "<i8"),
        ("newest", "<i8"),  # Its last sample.
        ("bookmark", "<i8"),  # The sample at which the last search through its trail ended.
        ("group", "<i8"),  # A number from 1 for each group that a rule names.
        ("silences", "<i8"),  # A bit for each silence rule that has an alert open for it.
        ("first_open", "<i8"),  # 1 more than the row of its first open speed or proximity alert.
        ("compared", "<i8"),  # The last comparison that it took part in.
        ("indexed", "<i8"),  # A hash of the cells in which its last step was indexed.
    ]
)


class Trails(NamedTuple):
    tags: Records
    samples: Records


@inlined
def sample_of(trails: Trails, seq: int) -> Record:
    return trails.samples[seq & (WINDOW - 1)]


@inlined
def is_held(seq: int, last_seq: int) -> bool:
    return seq > max(0, last_seq - WINDOW)


@inlined
def append(trails: Trails, row: int, record: Record) -> bool:
    """Take the next estimate, and return whether it is live, and so has a sample."""
    tag: Record = trails.tags[row]
    is_first = tag.seq == 0
    tag.arrival, tag.seq = max(tag.arrival, record.arrival_us), max(tag.seq, record.seq)
    if record.status == LATE:
        return False
    before = 0
    # A clock that goes back begins a new trail.
    if is_held(tag.newest, record.seq) and sample_of(trails, tag.newest).t < record.t_us:
        before = tag.newest
        sample_of(trails, before).after = record.seq
    else:
        tag.bookmark = 0
    sample = sample_of(trails, record.seq)
    sample.seq, sample.t, sample.before, sample.after = record.seq, record.t_us, before, 0
    sample.x, sample.y, sample.speed = record.x, record.y, (record.vx**2 + record.vy**2) ** 0.5
    sample.sigma, sample.row, sample.starts = record.r95 / SIGMAS_IN_R95, row, record.status == START
    tag.newest, tag.t, tag.interval = record.seq, record.t_us, 0 if is_first else record.t_us - tag.t
    return True


@inlined
def first_after(trails: Trails, row: int, t: int, last_seq: int) -> int:
    """Return a tag's first sample that is later than `t`, or 0."""
    tag: Record = trails.tags[row]
    if tag.t <= t or not is_held(tag.newest, last_seq):
        return 0
    seq = tag.newest
    if is_held(tag.bookmark, last_seq) and abs(sample_of(trails, tag.bookmark).t - t) < tag.t - t:
        seq = tag.bookmark
    while sample_of(trails, seq).t <= t:
        seq = sample_of(trails, seq).after
    before = sample_of(trails, seq).before
    while is_held(before, last_seq) and sample_of(trails, before).t > t:
        seq, before = before, sample_of(trails, before).before
    tag.bookmark = seq
    return int(seq)
