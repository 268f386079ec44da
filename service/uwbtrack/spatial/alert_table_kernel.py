"""The speed and proximity rules and their open alerts, as compiled code holds and changes them."""

from typing import NamedTuple

import numpy as np

from uwbtrack.arrays import Integers, Records
from uwbtrack.estimation.compiling import inlined, subroutine
from uwbtrack.spatial.rules import MAX_OPEN_PER_RULE
from uwbtrack.spatial.trail_kernel import Trails
from uwbtrack.spatial.zones import DEFAULT_SLEEP
from uwbtrack.tracking.records import SECOND
from uwbtrack.tracking.state import Record

# A speed rule has no `other_group`. The group 0 stands for every tag, and the zone -1 for everywhere.
MOTION_RULE = np.dtype(
    [
        *((name, "<i8") for name in ("group", "other_group", "zone", "dwell_us", "timeout_us", "rows")),
        *((name, "<f8") for name in ("limit", "sigmas", "margin")),
    ]
)
# A speed alert has the same tag twice. `next` continues each tag's list of alerts.
OPEN_ALERT = np.dtype(
    [("rule", "<i8"), ("tags", "<i8", 2), ("next", "<i8", 2), ("timeout_us", "<i8"), ("is_open", "<i8")]
)
CHANGE = np.dtype([*((name, "<i8") for name in ("alert", "raised", "seq", "t", "timeout_us")), ("value", "<f8")])
_TIMEOUT_IN_INTERVALS = 2.5


class AlertTable(NamedTuple):
    """The rules and their alerts. `used` counts the rows of `alerts`, those of `changes`, and the comparisons."""

    rules: Records
    alerts: Records
    changes: Records
    used: Integers


@subroutine
def toggle_alert(
    trails: Trails,
    table: AlertTable,
    number: int,
    alert: int,
    sample: Record,
    other: int,
    t: int,
    value: float,
) -> int:
    """Raise or clear an alert, and return its row. If there is no space, nothing changes."""
    rule: Record = table.rules[number]
    if table.used[1] == len(table.changes) or (alert < 0 and rule.rows >= MAX_OPEN_PER_RULE):
        return alert
    if alert < 0:
        alert = table.used[0]
        new: Record = table.alerts[alert]
        new.rule, new.tags[0], new.tags[1], new.is_open = number, sample.row, other, 0
        link_next_row(trails, table)
    entry: Record = table.alerts[alert]
    entry.is_open, entry.timeout_us = 1 - entry.is_open, rule.timeout_us
    for row in entry.tags:
        # A tag that sleeps between its reports is not taken for silent.
        if trails.tags[row].interval <= DEFAULT_SLEEP * SECOND:
            entry.timeout_us = max(entry.timeout_us, int(_TIMEOUT_IN_INTERVALS * trails.tags[row].interval))
    change: Record = table.changes[table.used[1]]
    change.alert, change.raised, change.timeout_us = alert, entry.is_open, entry.timeout_us
    change.seq, change.t, change.value = sample.seq, t, value
    table.used[1] += 1
    return alert


@inlined
def link_next_row(trails: Trails, table: AlertTable) -> None:
    alert: Record = table.alerts[table.used[0]]
    one, other = trails.tags[alert.tags[0]], trails.tags[alert.tags[1]]
    alert.next[0], alert.next[1] = one.first_open, other.first_open
    table.used[0] += 1
    one.first_open = other.first_open = table.used[0]
    table.rules[alert.rule].rows += 1


@inlined
def next_alert(table: AlertTable, alert: int, row: int) -> int:
    entry: Record = table.alerts[alert]
    return int(entry.next[0] if entry.tags[0] == row else entry.next[1]) - 1
