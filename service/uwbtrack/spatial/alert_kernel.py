"""The compiled pass that takes estimates through the speed and proximity rules."""

from uwbtrack.arrays import Flags, Integers, Records
from uwbtrack.estimation.compiling import compiled
from uwbtrack.spatial import index_kernel as grid
from uwbtrack.spatial.alert_table_kernel import AlertTable, link_next_row
from uwbtrack.spatial.geometry_kernel import ZoneRules
from uwbtrack.spatial.proximity_kernel import judge_proximity
from uwbtrack.spatial.speed_kernel import judge_speed
from uwbtrack.spatial.trail_kernel import WINDOW, Trails, append, sample_of
from uwbtrack.tracking.state import Record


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
    table: AlertTable,
    rows: Integers,
    records: Records,
    contained: Flags,
    zones: ZoneRules,
) -> int:
    """Take estimates in order until `changes` is half full, and return how many that was."""
    known, taken = table.used[0], 0
    table.used[0] = table.used[1] = 0
    for number in range(len(table.rules)):
        table.rules[number].rows = 0
    for _ in range(known):
        link_next_row(trails, table)
    while taken < len(rows) and 2 * table.used[1] < len(table.changes):
        record: Record = records[taken]
        tag: Record = trails.tags[rows[taken]]
        if append(trails, rows[taken], record):
            sample = sample_of(trails, record.seq)
            start = grid.step_start(trails, sample, record.seq)
            grid.add_step(index, tag, start, sample)
            for number in range(len(table.rules)):
                rule: Record = table.rules[number]
                if rule.other_group:
                    if tag.group == rule.group or tag.group == rule.other_group:
                        judge_proximity(trails, index, table, number, start, sample)
                elif not rule.group or tag.group == rule.group:
                    inside = rule.zone < 0 or contained[taken, rule.zone]
                    judge_speed(trails, table, number, sample, inside, zones, record)
        taken += 1
    for row in range(table.used[0]):
        for side in range(2):
            trails.tags[table.alerts[row].tags[side]].first_open = 0
    return taken
