"""The compiled speed rule. It asks for the rule's confidence both to raise an alert and to clear one."""

import math

from uwbtrack.estimation.compiling import inlined
from uwbtrack.spatial.alert_table_kernel import AlertTable, next_alert, toggle_alert
from uwbtrack.spatial.geometry_kernel import ZoneRules
from uwbtrack.spatial.presence_kernel import is_sure
from uwbtrack.spatial.trail_kernel import Trails, is_held, sample_of
from uwbtrack.tracking.state import Record

# Estimates state no uncertainty of their velocity. One's speed is taken to be as uncertain as its position over this
# time, which errs on the wide side, and a mean to gain from this many estimates at most, since their errors last.
_SPEED_ERROR_SECONDS, _MOST_INDEPENDENT = 1 / 3, 10
_FEWEST_ESTIMATES, _SHARE_PAST_THE_LIMIT = 4, 0.8


@inlined
def judge_speed(
    trails: Trails,
    table: AlertTable,
    number: int,
    sample: Record,
    inside: bool,
    zones: ZoneRules,
    record: Record,
) -> None:
    rule: Record = table.rules[number]
    alert = trails.tags[sample.row].first_open - 1
    while alert >= 0 and table.alerts[alert].rule != number:
        alert = next_alert(table, alert, sample.row)
    is_open = alert >= 0 and table.alerts[alert].is_open != 0
    speed = -1.0
    if (is_open or inside) and (sample.speed > rule.limit) != is_open:
        speed = _lasting_speed(trails, rule, sample, not is_open)
    if is_open and not inside and is_sure(zones, rule.zone, record):
        speed = sample.speed
    if speed >= 0:
        toggle_alert(trails, table, number, alert, sample, sample.row, sample.t, speed)


@inlined
def _lasting_speed(trails: Trails, rule: Record, sample: Record, faster: bool) -> float:
    """Return the mean speed over the dwell time if it is surely faster than the limit, or slower, and otherwise -1.

    Most samples must agree too, since a spike that was believed gives a great speed for a moment.
    """
    count = agreeing = 0
    total = sigma = 0.0
    earlier = sample
    while True:
        if earlier.starts and faster:
            return -1.0
        count, agreeing = count + 1, agreeing + ((earlier.speed > rule.limit) == faster)
        total, sigma = total + earlier.speed, sigma + earlier.sigma
        has_lasted = sample.t - earlier.t >= rule.dwell_us and (count >= _FEWEST_ESTIMATES or not rule.dwell_us)
        if has_lasted or not is_held(earlier.before, sample.seq):
            break
        earlier = sample_of(trails, earlier.before)
    mean = total / count
    band = rule.sigmas * sigma / count / _SPEED_ERROR_SECONDS / math.sqrt(min(count, _MOST_INDEPENDENT))
    # A speed cannot be below 0, so a low limit needs a narrower band, or its alert would never clear.
    is_past = mean > rule.limit + band if faster else mean < rule.limit - min(band, rule.limit / 2)
    return mean if is_past and agreeing >= _SHARE_PAST_THE_LIMIT * count else -1.0
