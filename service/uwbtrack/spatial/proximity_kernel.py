"""The compiled proximity rule. It asks for the rule's confidence both to raise an alert and to clear one."""

import math

from uwbtrack.estimation.compiling import inlined, subroutine
from uwbtrack.spatial import index_kernel as grid
from uwbtrack.spatial.alert_table_kernel import AlertTable, next_alert, toggle_alert
from uwbtrack.spatial.rules import MAX_OPEN_PER_RULE
from uwbtrack.spatial.trail_kernel import Trails, first_after, sample_of
from uwbtrack.tracking.records import SECOND
from uwbtrack.tracking.state import Record

# A tag that is this long between two samples may have left the straight line between them.
_WINDING_US = 8 * SECOND


@inlined
def judge_proximity(
    trails: Trails, index: grid.StepIndex, table: AlertTable, number: int, start: Record, end: Record
) -> None:
    """Compare a tag's new step with the tags that it has an alert with, and then with those that the index finds."""
    rule: Record = table.rules[number]
    tag: Record = trails.tags[end.row]
    table.used[2] += 1
    tag.compared, alert = table.used[2], tag.first_open - 1
    while alert >= 0:
        if table.alerts[alert].rule == number:
            other = table.alerts[alert].tags[0] + table.alerts[alert].tags[1] - end.row
            _compare(trails, table, number, alert, start, end, other)
        alert = next_alert(table, alert, end.row)
    wanted = rule.group + rule.other_group - tag.group
    cells = grid.cells_around(start, end, rule.limit, index.cell_sizes[wanted])
    for cell in range(grid.cell_count(cells)):
        key = grid.cell_key(cells, cell, wanted)
        found = grid.first_entry(index, key)
        while found and rule.rows < MAX_OPEN_PER_RULE:
            entry: Record = index.entries[found % grid.ENTRIES]
            if trails.tags[entry.row].compared != table.used[2] and trails.tags[entry.row].group == wanted:
                _compare(trails, table, number, -1, start, end, entry.row)
            found = grid.matching_entry(index, key, entry.next)


@subroutine
def _compare(
    trails: Trails, table: AlertTable, number: int, alert: int, start: Record, end: Record, other: int
) -> None:
    """Judge two tags at each moment of this step at which one has a sample, and the other's position is known.

    A moment is judged when the second of them reaches it. So each is judged once and in order, whichever tag's
    readings come first.
    """
    rule: Record = table.rules[number]
    trails.tags[other].compared = table.used[2]
    seq = first_after(trails, other, min(start.t, end.t - 1), end.seq)
    while seq:
        other_end = sample_of(trails, seq)
        other_start, t = grid.step_start(trails, other_end, end.seq), min(other_end.t, end.t)
        if other_start.t > t:
            return
        x, y, sigma, winding = _position_at(start, end, t)
        other_x, other_y, other_sigma, other_winding = _position_at(other_start, other_end, t)
        distance = math.sqrt((x - other_x) ** 2 + (y - other_y) ** 2)
        is_open = alert >= 0 and table.alerts[alert].is_open != 0
        if (distance < rule.limit) != is_open:
            band = rule.sigmas * math.sqrt(sigma**2 + other_sigma**2 + rule.margin**2)
            # A distance cannot be below 0, so a short limit needs a narrower band, or it would never be raised.
            band = (band if is_open else min(band, rule.limit / 2)) + rule.sigmas * (winding + other_winding)
            if abs(distance - rule.limit) > band:
                alert = toggle_alert(trails, table, number, alert, end, other, t, distance)
        seq = other_end.after if t < end.t else 0


@inlined
def _position_at(start: Record, end: Record, t: int) -> tuple[float, float, float, float]:
    """Return x, y and their standard deviation along a step, and how far the tag may have been from that line."""
    if t == end.t:
        return end.x, end.y, float(end.sigma), 0.0
    share, dx, dy = (t - start.t) / (end.t - start.t), end.x - start.x, end.y - start.y
    winding = math.sqrt(dx**2 + dy**2) * share * (1 - share) * (end.t - start.t) / _WINDING_US
    return start.x + share * dx, start.y + share * dy, start.sigma + share * (end.sigma - start.sigma), winding
