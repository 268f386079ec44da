"""The order in which readings are tracked. Readings with the same arrival time are one batch."""

import numpy as np

from uwbtrack.arrays import Integers, Records, Selection, plain
from uwbtrack.estimation.compiling import compiled
from uwbtrack.tracking.records import LATE


def tracking_order(rows: Integers, t: Integers, arrival: Integers) -> Selection:
    """Select what to track: the first of each tag and time, and each batch sorted by time per tag.

    A tag's readings trade places only with each other, so input that is in order stays as it is.
    """
    if not len(t) or _is_in_order(rows, t):
        return slice(None)
    by_time = np.lexsort((t, rows))
    repeats = (np.diff(rows[by_time]) == 0) & (np.diff(t[by_time]) == 0)
    kept = np.delete(np.arange(len(t)), by_time[1:][repeats])
    rows, t, arrival = rows[kept], t[kept], arrival[kept]
    order = np.empty_like(kept)
    order[np.argsort(rows, kind="stable")] = kept[np.lexsort((t, arrival, rows))]
    return order


def are_new_and_in_order(states: Records, rows: Integers, t: Integers) -> bool:
    """Whether each reading is later than all that its tag has had, so that none can be a repeat."""
    return bool(len(t)) and _are_new_and_in_order(states, rows, plain(t, np.int64))


@compiled
def _are_new_and_in_order(states: Records, rows: Integers, t: Integers) -> bool:
    are_new = True
    for i in range(len(rows)):
        are_new &= t[i] > states[rows[i]]["highest_t"]
    return are_new and _is_in_order(rows, t)


def tracks_in_order(records: Records) -> Integers:
    """Return the indices of the records that are not late, a tag at a time."""
    live = np.flatnonzero(records["status"] != LATE)
    return live[np.argsort(records["tag_id"][live], kind="stable")]


@compiled
def _is_in_order(rows: Integers, t: Integers) -> bool:
    last = np.empty(max(rows) + 1, np.int64)
    for row in rows:
        last[row] = -(2**62)
    for i in range(len(rows)):
        if t[i] <= last[rows[i]]:
            return False
        last[rows[i]] = t[i]
    return True


def newest_in_batch(rows: Integers, records: Records, tags: int) -> Integers:
    return neighbours(rows, records, tags)[1]


@compiled
def neighbours(rows: Integers, records: Records, tags: int) -> tuple[Integers, Integers]:
    """For records in tracking order, return each one's tag's index before it, and its last time in the batch."""
    previous, newest = np.full(len(rows), -1), np.empty(len(rows), np.int64)
    following = np.empty(tags, np.int64)
    for row in rows:
        following[row] = -1
    for i in range(len(rows) - 1, -1, -1):
        after = following[rows[i]]
        newest[i] = records[i]["t_us"]
        if after >= 0:
            previous[after] = i
            if records[after]["arrival_us"] == records[i]["arrival_us"]:
                newest[i] = newest[after]
        following[rows[i]] = i
    return previous, newest
