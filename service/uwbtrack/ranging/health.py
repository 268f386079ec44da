"""How each anchor is doing, from what the tracker made of the recent ranges to it."""

import numpy as np

from uwbtrack.arrays import Records
from uwbtrack.tracking.records import SECOND

# When it was last heard, in epoch seconds, and how many ranges the averages rest on. Those are of how much too long
# its clear ranges were, and of the shares that were blocked and wild. All are 0 until they are known.
HEALTH = np.dtype([(name, "f8") for name in ("heard", "judged", "excess", "blocked", "wild")])
_MEMORY = 300  # In ranges.


def new_health(count: int) -> Records:
    return np.zeros(count, HEALTH)


def update_health(health: Records, ranges: Records, findings: Records) -> None:
    """`health` has a record for each anchor's number, and `findings` one of `loop.FINDING` for each range."""
    health["heard"][ranges["anchor_id"]] = ranges["arrival_us"] / SECOND
    seen = ~np.isnan(findings["wild"])
    ids, at = np.unique(ranges["anchor_id"][seen], return_inverse=True)
    blocked, wild, counts = findings["blocked"][seen], findings["wild"][seen], np.bincount(at)
    judged = np.minimum(health["judged"][ids] + counts, np.maximum(_MEMORY, counts))
    health["judged"][ids] = judged
    for field, values, weights in (
        ("excess", findings["excess"][seen], np.maximum(0, 1 - blocked - wild)),
        ("blocked", blocked > 0.5, 1.0),
        ("wild", wild > 0.5, 1.0),
    ):
        health[field][ids] += np.bincount(at, weights * (values - health[field][ids][at])) / judged
