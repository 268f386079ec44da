"""The compiled tracker. It takes readings in waves that hold no tag twice, and filters each wave at once."""

import numpy as np

from uwbtrack.arrays import Floats, Integers, Records
from uwbtrack.estimation.axis import start
from uwbtrack.estimation.compiling import compiled, inlined
from uwbtrack.estimation.kernel import LANES, WIDTH, Lanes, belief, put, update
from uwbtrack.tracking.lifecycle import Fix, absorb, admit, challenger_wins, step_size
from uwbtrack.tracking.ordering import neighbours
from uwbtrack.tracking.places import look_up
from uwbtrack.tracking.records import LATE, OK, OUTLIER, START
from uwbtrack.tracking.reporting import follow, report
from uwbtrack.tracking.rules import Rules
from uwbtrack.tracking.state import TRAIL, Record, load

NO_TRAIL = np.zeros(0, TRAIL)
# What is kept of a reading between the two halves of its turn. `lane` is -1 if it is not filtered.
_TURN = np.dtype([("x", "f8"), ("y", "f8"), ("misfit", "f8"), ("lane", "i8")])


@compiled
def track_records(states: Records, rows: Integers, records: Records, rules: Rules, trail: Records) -> Floats:
    """Fill in each record's estimate from its reading, in order, and advance its row of `states`.

    Return each reading's squared distance from its prediction in sigmas, or NaN where there was none.
    Unless `trail` is empty, it receives the tracks as each reading left them.
    """
    previous, newest = neighbours(rows, records, len(states))
    lanes, turns, misfits = np.empty(2, LANES), np.empty(WIDTH, _TURN), np.empty(len(records))
    first = 0
    while first < len(records):
        end, count = first, 0
        while end < min(len(records), first + WIDTH) and previous[end] < first:
            count += _before(states[rows[end]], records[end], newest[end], turns[end - first], lanes, count, rules)
            end += 1
        for axis in range(2):
            update(lanes[axis], count, rules.y if axis else rules.x)
        for i in range(first, end):
            state: Record = states[rows[i]]
            _after(state, records[i], turns[i - first], lanes, rules)
            misfits[i] = turns[i - first]["misfit"]
            if len(trail):
                mark: Record = trail[i]
                mark.live, mark.challenger = state.live, state.challenger
        first = end
    return misfits


@inlined
def _before(state: Record, record: Record, newest: int, turn: Record, lanes: Lanes, lane: int, rules: Rules) -> int:
    """Judge a reading, and put it in the lane if it is to be filtered. Return how many lanes that took."""
    state.highest_t = max(state.highest_t, record.t_us)
    state.last_seq, state.last_arrival = record.seq, record.arrival_us
    record.tag_id = state.tag_id
    bias_x, bias_y, _ = look_up(rules.places, record.raw_x, record.raw_y)
    turn.x, turn.y, turn.lane = record.raw_x - bias_x, record.raw_y - bias_y, -1
    reading = Fix(record.t_us, record.arrival_us, turn.x, turn.y)
    record.status, turn.misfit, filtered = admit(state, reading, newest, rules)
    if not filtered:
        return 0
    track = state.challenger if record.status == OUTLIER else state.live
    interval, stretch = step_size(track, reading, rules)
    put(lanes[0], lane, load(track.x), reading.x, interval, stretch)
    put(lanes[1], lane, load(track.y), reading.y, interval, stretch)
    turn.lane = lane
    return 1


@inlined
def _after(state: Record, record: Record, turn: Record, lanes: Lanes, rules: Rules) -> None:
    reading = Fix(record.t_us, record.arrival_us, turn.x, turn.y)
    if turn.lane >= 0:
        track = state.challenger if record.status == OUTLIER else state.live
        absorb(track, reading, belief(lanes[0], turn.lane), belief(lanes[1], turn.lane), rules)
        if challenger_wins(state, reading, turn.misfit, rules):
            state.live = state.challenger
            state.challenger.readings = 0
            record.status = START
    late = record.status == LATE
    x = start(reading.x, rules.x) if late else load(state.live.x)
    y = start(reading.y, rules.y) if late else load(state.live.y)
    if record.status == OK:
        x, y = follow(x, y, reading.x, reading.y, rules)
    report(record, x, y, rules.lead, rules)
    if not late:
        state.latest = record
