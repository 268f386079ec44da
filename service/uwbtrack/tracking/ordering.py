"""The order in which readings are tracked. Readings with the same arrival time are one batch."""

import numpy as np

from uwbtrack.arrays import Integers, Records
from uwbtrack.estimation.compiling import compiled


def tracking_order(rows: Integers, t: Integers, arrival: Integers) -> Integers:
    """Return the indices to track: the first of each tag and time, and each batch sorted by time per tag.

    A tag's readings trade places only with each other, so input that is in order stays as it is.
    """
    by_time = np.lexsort((t, rows))
    repeats = (np.diff(rows[by_time]) == 0) & (np.diff(t[by_time]) == 0)
    kept = np.delete(np.arange(len(t)), by_time[1:][repeats])
    rows, t, arrival = rows[kept], t[kept], arrival[kept]
    order = np.empty_like(kept)
    order[np.argsort(rows, kind="stable")] = kept[np.lexsort((t, arrival, rows))]
    return order


@compiled
def newest_in_batch(rows: Integers, records: Records, tags: int) -> Integers:
    """For records in tracking order, return the last time that each one's tag has in the same batch."""
    newest = np.empty(len(rows), np.int64)
    following = np.empty(tags, np.int64)
    for row in rows:
        following[row] = -1
    for i in range(len(rows) - 1, -1, -1):
        after = following[rows[i]]
        same_batch = after >= 0 and records[after]["arrival_us"] == records[i]["arrival_us"]
        newest[i] = newest[after] if same_batch else records[i]["t_us"]
        following[rows[i]] = i
    return newest
