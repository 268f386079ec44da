"""The compiled rules for speed and proximity. Each asks for its confidence both to raise and to clear."""

import math
from typing import NamedTuple

import numpy as np

from uwbtrack.arrays import Flags, Integers, Records
from uwbtrack.estimation.compiling import compiled, inlined, subroutine
from uwbtrack.spatial import index_kernel as grid
from uwbtrack.spatial.geometry_kernel import ZoneRules
from uwbtrack.spatial.presence_kernel import is_sure
from uwbtrack.spatial.rules import MAX_OPEN_PER_RULE
from uwbtrack.spatial.trail_kernel import WINDOW, Trails, append, first_after, is_held, sample_of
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

# Estimates state no uncertainty of their velocity. One's speed is taken to be as uncertain as its position over this
# time, which errs on the wide side, and a mean to gain from this many estimates at most, since their errors last.
_SPEED_ERROR_SECONDS, _MOST_INDEPENDENT = 1 / 3, 10
_FEWEST_ESTIMATES, _SHARE_PAST_THE_LIMIT = 4, 0.8
# A tag that is this long between two samples may have left the straight line between them.
_WINDING_US = 8 * SECOND
_TIMEOUT_IN_INTERVALS = 2.5


class Board(NamedTuple):
    """The rules and their alerts. `used` counts the rows of `alerts`, those of `changes`, and the comparisons."""

    rules: Records
    alerts: Records
    changes: Records
    used: Integers


@compiled
def remember(trails: Trails, rows: Integers, records: Records) -> None:
    for i in range(len(rows)):
        append(trails, rows[i], records[i])


@compiled
def index_again(trails: Trails, index: grid.StepIndex, last_seq: int) -> None:
    for seq in range(max(1, last_seq - WINDOW + 1), last_seq + 1):
        sample = sample_of(trails, seq)
        if sample.seq == seq:
            grid.add_step(index, trails.tags[sample.row], grid.step_start(trails, sample, last_seq), sample)


@compiled
def judge(
    trails: Trails,
    index: grid.StepIndex,
    board: Board,
    rows: Integers,
    records: Records,
    contained: Flags,
    zones: ZoneRules,
) -> int:
    """Take estimates in order until `changes` is half full, and return how many that was."""
    known, taken = board.used[0], 0
    board.used[0] = board.used[1] = 0
    for number in range(len(board.rules)):
        board.rules[number].rows = 0
    for _ in range(known):
        _link_next_row(trails, board)
    while taken < len(rows) and 2 * board.used[1] < len(board.changes):
        record: Record = records[taken]
        tag: Record = trails.tags[rows[taken]]
        if append(trails, rows[taken], record):
            sample = sample_of(trails, record.seq)
            start = grid.step_start(trails, sample, record.seq)
            grid.add_step(index, tag, start, sample)
            for number in range(len(board.rules)):
                rule: Record = board.rules[number]
                if rule.other_group:
                    if tag.group == rule.group or tag.group == rule.other_group:
                        _judge_proximity(trails, index, board, number, start, sample)
                elif not rule.group or tag.group == rule.group:
                    inside = rule.zone < 0 or contained[taken, rule.zone]
                    _judge_speed(trails, board, number, sample, inside, zones, record)
        taken += 1
    for row in range(board.used[0]):
        for side in range(2):
            trails.tags[board.alerts[row].tags[side]].first_open = 0
    return taken


@inlined
def _judge_speed(
    trails: Trails,
    board: Board,
    number: int,
    sample: Record,
    inside: bool,
    zones: ZoneRules,
    record: Record,
) -> None:
    rule: Record = board.rules[number]
    alert = trails.tags[sample.row].first_open - 1
    while alert >= 0 and board.alerts[alert].rule != number:
        alert = _next_alert(board, alert, sample.row)
    is_open = alert >= 0 and board.alerts[alert].is_open != 0
    speed = -1.0
    if (is_open or inside) and (sample.speed > rule.limit) != is_open:
        speed = _lasting_speed(trails, rule, sample, not is_open)
    if is_open and not inside and is_sure(zones, rule.zone, record):
        speed = sample.speed
    if speed >= 0:
        _change(trails, board, number, alert, sample, sample.row, sample.t, speed)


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


@inlined
def _judge_proximity(
    trails: Trails, index: grid.StepIndex, board: Board, number: int, start: Record, end: Record
) -> None:
    """Compare a tag's new step with the tags that it has an alert with, and then with those that the index finds."""
    rule: Record = board.rules[number]
    tag: Record = trails.tags[end.row]
    board.used[2] += 1
    tag.compared, alert = board.used[2], tag.first_open - 1
    while alert >= 0:
        if board.alerts[alert].rule == number:
            other = board.alerts[alert].tags[0] + board.alerts[alert].tags[1] - end.row
            _compare(trails, board, number, alert, start, end, other)
        alert = _next_alert(board, alert, end.row)
    wanted = rule.group + rule.other_group - tag.group
    cells = grid.cells_around(start, end, rule.limit, index.cell_sizes[wanted])
    for cell in range(grid.cell_count(cells)):
        key = grid.cell_key(cells, cell, wanted)
        found = grid.first_entry(index, key)
        while found and rule.rows < MAX_OPEN_PER_RULE:
            entry: Record = index.entries[found % grid.ENTRIES]
            if trails.tags[entry.row].compared != board.used[2] and trails.tags[entry.row].group == wanted:
                _compare(trails, board, number, -1, start, end, entry.row)
            found = grid.matching_entry(index, key, entry.next)


@subroutine
def _compare(trails: Trails, board: Board, number: int, alert: int, start: Record, end: Record, other: int) -> None:
    """Judge two tags at each moment of this step at which one has a sample, and the other's position is known.

    A moment is judged when the second of them reaches it. So each is judged once and in order, whichever tag's
    readings come first.
    """
    rule: Record = board.rules[number]
    trails.tags[other].compared = board.used[2]
    seq = first_after(trails, other, min(start.t, end.t - 1), end.seq)
    while seq:
        other_end = sample_of(trails, seq)
        other_start, t = grid.step_start(trails, other_end, end.seq), min(other_end.t, end.t)
        if other_start.t > t:
            return
        x, y, sigma, winding = _position_at(start, end, t)
        other_x, other_y, other_sigma, other_winding = _position_at(other_start, other_end, t)
        distance = math.sqrt((x - other_x) ** 2 + (y - other_y) ** 2)
        is_open = alert >= 0 and board.alerts[alert].is_open != 0
        if (distance < rule.limit) != is_open:
            band = rule.sigmas * math.sqrt(sigma**2 + other_sigma**2 + rule.margin**2)
            # A distance cannot be below 0, so a short limit needs a narrower band, or it would never be raised.
            band = (band if is_open else min(band, rule.limit / 2)) + rule.sigmas * (winding + other_winding)
            if abs(distance - rule.limit) > band:
                alert = _change(trails, board, number, alert, end, other, t, distance)
        seq = other_end.after if t < end.t else 0


@inlined
def _position_at(start: Record, end: Record, t: int) -> tuple[float, float, float, float]:
    """Return x, y and their standard deviation along a step, and how far the tag may have been from that line."""
    if t == end.t:
        return end.x, end.y, float(end.sigma), 0.0
    share, dx, dy = (t - start.t) / (end.t - start.t), end.x - start.x, end.y - start.y
    winding = math.sqrt(dx**2 + dy**2) * share * (1 - share) * (end.t - start.t) / _WINDING_US
    return start.x + share * dx, start.y + share * dy, start.sigma + share * (end.sigma - start.sigma), winding


@subroutine
def _change(
    trails: Trails,
    board: Board,
    number: int,
    alert: int,
    sample: Record,
    other: int,
    t: int,
    value: float,
) -> int:
    """Raise or clear an alert, and return its row. If there is no space, nothing changes."""
    rule: Record = board.rules[number]
    if board.used[1] == len(board.changes) or (alert < 0 and rule.rows >= MAX_OPEN_PER_RULE):
        return alert
    if alert < 0:
        alert = board.used[0]
        new: Record = board.alerts[alert]
        new.rule, new.tags[0], new.tags[1], new.is_open = number, sample.row, other, 0
        _link_next_row(trails, board)
    entry: Record = board.alerts[alert]
    entry.is_open, entry.timeout_us = 1 - entry.is_open, rule.timeout_us
    for row in entry.tags:
        # A tag that sleeps between its reports is not taken for silent.
        if trails.tags[row].interval <= DEFAULT_SLEEP * SECOND:
            entry.timeout_us = max(entry.timeout_us, int(_TIMEOUT_IN_INTERVALS * trails.tags[row].interval))
    change: Record = board.changes[board.used[1]]
    change.alert, change.raised, change.timeout_us = alert, entry.is_open, entry.timeout_us
    change.seq, change.t, change.value = sample.seq, t, value
    board.used[1] += 1
    return alert


@inlined
def _link_next_row(trails: Trails, board: Board) -> None:
    alert: Record = board.alerts[board.used[0]]
    one, other = trails.tags[alert.tags[0]], trails.tags[alert.tags[1]]
    alert.next[0], alert.next[1] = one.first_open, other.first_open
    board.used[0] += 1
    one.first_open = other.first_open = board.used[0]
    board.rules[alert.rule].rows += 1


@inlined
def _next_alert(board: Board, alert: int, row: int) -> int:
    entry: Record = board.alerts[alert]
    return int(entry.next[0] if entry.tags[0] == row else entry.next[1]) - 1
