"""The compiled tracker: a batch of ranges in, an estimate for each moment out."""

import math
from typing import NamedTuple

import numpy as np

from uwbtrack.arrays import Integers, Records
from uwbtrack.estimation.compiling import compiled
from uwbtrack.ranging.filtering import position
from uwbtrack.ranging.lifecycle import track_range
from uwbtrack.ranging.reporting import report_late, report_live
from uwbtrack.ranging.rules import RangeRules
from uwbtrack.tracking.ordering import newest_in_batch
from uwbtrack.tracking.records import RECORD
from uwbtrack.tracking.state import Record

# What the filter made of one range. The fields are NaN where it did not see the range.
FINDING = np.dtype([("excess", "f8"), ("blocked", "f8"), ("wild", "f8")])


class Tracked(NamedTuple):
    """`sources` gives the last range of each estimate's moment. `excess` is a range less the track's distance."""

    estimates: Records
    sources: Integers
    findings: Records


def track_ranges(
    states: Records, rows: Integers, ranges: Records, rules: RangeRules, newest: Integers | None = None
) -> Tracked:
    """Advance each range's row of `states`, for ranges in the order that `ordering.range_order` gives.

    If the ranges are a part of a batch, `newest` gives each one's tag's last time in the whole. The estimates have no
    `seq` yet.
    """
    newest = newest_in_batch(rows, ranges, len(states)) if newest is None else newest
    tracked = Tracked(np.zeros(len(rows), RECORD), np.empty(len(rows), np.int64), np.empty(len(rows), FINDING))
    count = _track(states, rows, ranges, newest, rules, *tracked)
    return Tracked(tracked.estimates[:count], tracked.sources[:count], tracked.findings)


@compiled
def _track(
    states: Records,
    rows: Integers,
    ranges: Records,
    newest: Integers,
    rules: RangeRules,
    estimates: Records,
    sources: Integers,
    findings: Records,
) -> int:
    count = 0
    for i in range(len(ranges)):
        state: Record = states[rows[i]]
        record: Record = ranges[i]
        finding: Record = findings[i]
        t, anchor = record.t_us, rules.anchors[record.anchor_id]
        state.highest_t, state.last_seq, record.tag_id = max(state.highest_t, t), record.seq, state.tag_id
        state.last_arrival = record.arrival_us
        late, judgement = track_range(state, record, newest[i], rules)
        x, y, z = position(state, rules)
        dx, dy, dz = x - anchor[0], y - anchor[1], z - anchor[2]
        finding.excess = record.range - math.sqrt(dx * dx + dy * dy + dz * dz)
        finding.excess = math.nan if math.isnan(judgement.wild) else finding.excess
        finding.blocked, finding.wild = judgement.blocked, judgement.wild
        after = min(i + 1, len(ranges) - 1)
        is_of_moment = rows[after] == rows[i] and ranges[after]["t_us"] == t
        if after > i and is_of_moment and ranges[after]["arrival_us"] == record.arrival_us:
            continue
        estimate: Record = estimates[count]
        if late:
            if t == state.late_t or not report_late(state, t, estimate, rules):
                continue
        elif state.tracking and t == state.live.t and t != state.estimated_t:
            report_live(state, estimate, rules)
        else:
            continue
        estimate.t_us, estimate.arrival_us = t, record.arrival_us
        estimate.tag_id, estimate.model, sources[count] = state.tag_id, record.model, i
        count += 1
    return count
