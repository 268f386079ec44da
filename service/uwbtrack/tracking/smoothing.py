"""The backward pass over recorded tracks."""

import numpy as np

from uwbtrack.arrays import Integers, Records
from uwbtrack.estimation.axis import Axis, smooth_back
from uwbtrack.estimation.compiling import compiled, inlined
from uwbtrack.tracking.model import RoomModel
from uwbtrack.tracking.records import LATE, OK, SECOND, START
from uwbtrack.tracking.reporting import report
from uwbtrack.tracking.rules import Rules
from uwbtrack.tracking.state import Record, load, save


def for_smoothing(rules: Rules, model: RoomModel) -> Rules:
    """Return the rules for the forward pass. A shorter slot is more process noise in the same time."""
    return rules._replace(slot=rules.slot / model.smoothing.agility)


def smooth_records(records: Records, trail: Records, rules: Rules, model: RoomModel) -> None:
    """Rewrite the estimates, given the trail that `track_records` left."""
    delay, blur = (model.delay + model.smoothing.shift, model.smoothing.blur) if rules.guarded else (0.0, 0.0)
    live = np.flatnonzero(records["status"] != LATE)
    _smooth(records, trail, live[np.argsort(records["tag_id"][live], kind="stable")], rules, delay, blur)


@compiled
def _smooth(records: Records, trail: Records, order: Integers, rules: Rules, delay: float, blur: float) -> None:
    end = len(order)
    for k in range(len(order) - 1, -1, -1):
        record: Record = records[order[k]]
        mark: Record = trail[order[k]]
        if k + 1 < end:
            _step_back(mark.live, trail[order[k + 1]]["live"], rules)
        begins = k == 0 or records[order[k - 1]]["tag_id"] != record.tag_id
        if record.status == START and mark.live.readings > 1 and not begins:
            # A challenger won here. In hindsight its readings were right, and the track began with them.
            earlier: Record = trail[order[k - 1]]
            earlier.live = earlier.challenger
            record.status, records[order[k - 1]]["status"] = OK, START
        elif begins or record.status == START:
            _report_track(records, trail, order[k:end], rules, delay, blur)
            end = k


@inlined
def _step_back(track: Record, later: Record, rules: Rules) -> None:
    interval = (later.t - track.t) / SECOND
    stretch = interval / rules.slot if rules.guarded else 1.0
    save(track.x, smooth_back(load(track.x), load(later.x), interval, rules.x, stretch))
    save(track.y, smooth_back(load(track.y), load(later.y), interval, rules.y, stretch))


@inlined
def _report_track(records: Records, trail: Records, rows: Integers, rules: Rules, delay: float, blur: float) -> None:
    """A source that lags shows where the tag is now only `delay` later, so take the belief from then."""
    k = 0
    for row in rows:
        record: Record = records[row]
        wanted = record.t_us + delay * SECOND
        while k + 1 < len(rows) and records[rows[k]]["t_us"] + records[rows[k + 1]]["t_us"] < 2 * wanted:
            k += 1
        before, now, after = trail[rows[max(k - 1, 0)]], trail[rows[k]], trail[rows[min(k + 1, len(rows) - 1)]]
        rate = blur * SECOND / max(1, after["live"]["t"] - before["live"]["t"])
        x = _sharpen(before["live"]["x"], now["live"]["x"], after["live"]["x"], rate)
        y = _sharpen(before["live"]["y"], now["live"]["y"], after["live"]["y"], rate)
        report(record, x, y, (wanted - now["live"]["t"]) / SECOND, rules)


@inlined
def _sharpen(before: Record, now: Record, after: Record, rate: float) -> Axis:
    position = now.position - rate * (after.velocity - before.velocity)
    return Axis(position, now.velocity, now.position_variance, now.covariance, now.velocity_variance)
