"""A spatial index of tags' steps: a hashed grid over x, y and time, for each group.

A step is the straight line from one sample to the next. A search finds every tag that had a step in some cells,
and at times a few others.
"""

import math
from typing import NamedTuple

import numpy as np

from uwbtrack.arrays import Floats, Integers, Records
from uwbtrack.estimation.compiling import inlined
from uwbtrack.spatial.trail_kernel import WINDOW, Trails, is_held, sample_of
from uwbtrack.tracking.records import SECOND
from uwbtrack.tracking.state import Record

# Between two samples that are further apart, in time or in space, a tag's position is not known.
LONGEST_STEP_US, LONGEST_STEP = 6 * SECOND, 20.0
# Most chains are empty, because each old entry that a search passes over is a miss in the processor's cache.
ENTRIES, CHAINS = 2 * WINDOW, 4 * WINDOW
ENTRY = np.dtype([("key", "<i8"), ("next", "<i8"), ("row", "<i8")])

_CELL_US = 4 * SECOND

# The first cell along x, y and time, and then the last.
Cells = tuple[int, int, int, int, int, int]


class StepIndex(NamedTuple):
    """`cell_sizes` has a value for each group, which is 0 if it is not indexed. `added` counts the ring's entries."""

    cell_sizes: Floats
    heads: Integers
    entries: Records
    added: Integers


@inlined
def step_start(trails: Trails, sample: Record, last_seq: int) -> Record:
    """Return the sample before, or this one if no step joins them."""
    seq = sample.seq
    if is_held(sample.before, last_seq):
        before = sample_of(trails, sample.before)
        is_short = (sample.x - before.x) ** 2 + (sample.y - before.y) ** 2 <= LONGEST_STEP**2
        if is_short and sample.t - before.t <= LONGEST_STEP_US:
            seq = sample.before
    return sample_of(trails, seq)


@inlined
def cells_around(start: Record, end: Record, reach: float, size: float) -> Cells:
    return (
        math.floor((min(start.x, end.x) - reach) / size),
        math.floor((min(start.y, end.y) - reach) / size),
        start.t // _CELL_US,
        math.floor((max(start.x, end.x) + reach) / size),
        math.floor((max(start.y, end.y) + reach) / size),
        end.t // _CELL_US,
    )


@inlined
def cell_count(cells: Cells) -> int:
    return (cells[3] - cells[0] + 1) * (cells[4] - cells[1] + 1) * (cells[5] - cells[2] + 1)


@inlined
def cell_key(cells: Cells, number: int, group: int) -> int:
    across, down = cells[3] - cells[0] + 1, cells[4] - cells[1] + 1
    x, y, t = cells[0] + number % across, cells[1] + number // across % down, cells[2] + number // (across * down)
    return _mixed(_mixed(_mixed(_mixed(0, group), x), y), t)


@inlined
def add_step(index: StepIndex, tag: Record, start: Record, end: Record) -> None:
    size = index.cell_sizes[tag.group]
    if size == 0:
        return
    cells, summary = cells_around(start, end, 0.0, size), 1
    for bound in cells:
        summary = _mixed(summary, bound)
    if summary == tag.indexed:
        return
    tag.indexed = summary
    for number in range(cell_count(cells)):
        index.added[0] += 1
        key = cell_key(cells, number, tag.group)
        entry: Record = index.entries[index.added[0] % ENTRIES]
        entry.key, entry.next, entry.row = key, index.heads[key & (CHAINS - 1)], end.row
        index.heads[key & (CHAINS - 1)] = index.added[0]


@inlined
def first_entry(index: StepIndex, key: int) -> int:
    return matching_entry(index, key, index.heads[key & (CHAINS - 1)])


@inlined
def matching_entry(index: StepIndex, key: int, number: int) -> int:
    """Return the first entry with a key, along the chain from the entry `number`, or 0."""
    while number > max(0, index.added[0] - ENTRIES):
        entry: Record = index.entries[number % ENTRIES]
        if entry.key == key:
            return number
        number = entry.next
    return 0


@inlined
def _mixed(state: int, value: int) -> int:
    """One round of a multiplicative hash. The product wraps around."""
    product = (state ^ value) * 0x2545F4914F6CDD1D
    return product ^ (product >> 29)
