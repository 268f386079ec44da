"""The order in which ranges are tracked. Ranges with the same arrival time are one batch."""

import numpy as np

from uwbtrack.arrays import Integers, Names, Selection, first_indices
from uwbtrack.estimation.compiling import compiled
from uwbtrack.ranging.records import Ranges


def range_order(rows: Integers, t: Integers, anchors: Integers, arrival: Integers) -> Selection:
    """Select what to track: the first of each tag, time and anchor, with each batch sorted into whole moments."""
    if not len(t) or _is_in_order(rows, t, anchors):
        return slice(None)
    by_key = np.lexsort((anchors, t, rows))
    repeats = (np.diff(rows[by_key]) == 0) & (np.diff(t[by_key]) == 0) & (np.diff(anchors[by_key]) == 0)
    kept = np.delete(np.arange(len(t)), by_key[1:][repeats])
    return kept[np.lexsort((rows[kept], t[kept], arrival[kept]))]


def end_of_moment(tags: Integers | Names, t: Integers, end: int) -> int:
    """Move a cut in ranges that are in tracking order on to the end of the moment that it falls in."""
    while 0 < end < len(t) and t[end] == t[end - 1] and tags[end] == tags[end - 1]:
        end += 1
    return end


def in_whole_moments(ranges: Ranges) -> Ranges:
    """Put one batch in tracking order, without its repeats."""
    rows, anchors = first_indices(ranges.tag), first_indices(ranges.anchor)
    return ranges[range_order(rows, ranges.t_us, anchors, np.zeros(len(rows), np.int64))]


@compiled
def _is_in_order(rows: Integers, t: Integers, anchors: Integers) -> bool:
    last, moment_of = np.empty(max(rows) + 1, np.int64), np.full(max(anchors) + 1, -1)
    for row in rows:
        last[row] = -(2**62)
    moment = 0
    for i in range(len(rows)):
        if i == 0 or rows[i] != rows[i - 1] or t[i] != t[i - 1]:
            if t[i] <= last[rows[i]]:
                return False
            last[rows[i]], moment = t[i], i
        if moment_of[anchors[i]] == moment:
            return False
        moment_of[anchors[i]] = moment
    return True
