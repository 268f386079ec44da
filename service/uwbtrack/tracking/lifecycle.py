"""The compiled tracker: the guards that start, distrust and restart, around the paper's recursion."""

import math

import numpy as np

from uwbtrack.arrays import Floats, Integers, Records
from uwbtrack.estimation.compiling import compiled, inlined
from uwbtrack.estimation.kernel import Axis, coast, new_workspace, radius95, start, step
from uwbtrack.tracking.clock import BEGINS, CONTINUES, IS_LATE, place_in_time
from uwbtrack.tracking.ordering import newest_in_batch
from uwbtrack.tracking.records import LATE, OK, OUTLIER, SECOND, START
from uwbtrack.tracking.rules import Rules
from uwbtrack.tracking.state import Record, load, save

# Three spikes in a row must not move a track, however slowly the tag reports.
CHALLENGER_READINGS = 4


@compiled
def track_records(states: Records, rows: Integers, records: Records, rules: Rules) -> None:
    """Fill in each record's estimate from its reading, in order, and advance its row of `states`."""
    work = new_workspace(max(len(rules.x.modes), len(rules.y.modes)))
    newest = newest_in_batch(rows, records, len(states))
    for i in range(len(records)):
        state: Record = states[rows[i]]
        record: Record = records[i]
        state.highest_t = max(state.highest_t, record.t_us)
        state.last_seq, state.last_arrival = record.seq, record.arrival_us
        record.tag_id = state.tag_id
        record.status = _take(state, record, newest[i], rules, work)
        if record.status == LATE:
            _report(record, start(record.raw_x, rules.x), start(record.raw_y, rules.y), rules)
        else:
            _report(record, load(state.live.x), load(state.live.y), rules)
            state.latest = record


@inlined
def _take(state: Record, record: Record, newest: int, rules: Rules, work: Floats) -> int:
    """Give a reading to the track that it belongs to, and return its status."""
    live, challenger = state.live, state.challenger
    if rules.guarded:
        timing = place_in_time(state, record.t_us, record.arrival_us, newest, rules.max_gap_us)
    else:
        timing = BEGINS if not live.readings else CONTINUES if record.t_us > live.t else IS_LATE
    if timing == IS_LATE:
        return LATE
    if timing != CONTINUES or (rules.guarded and record.t_us - live.trusted_t > rules.max_gap_us):
        _begin(live, record, rules)
        live.vouched = timing in (BEGINS, CONTINUES)
        challenger.readings = 0
        return START
    live.vouched = True
    track, status = live, OK
    if rules.guarded and _is_outlier(state, record, rules):
        track, status = challenger, OUTLIER
        _skip(live, record, rules)
    else:
        challenger.readings = 0
    if track.readings:
        _absorb(track, record, rules, work)
    else:
        _begin(track, record, rules)
    if challenger.readings >= CHALLENGER_READINGS and challenger.t - challenger.first_t >= rules.patience_us:
        state.live = challenger
        challenger.readings = 0
        return START
    return status


@inlined
def _is_outlier(state: Record, record: Record, rules: Rules) -> bool:
    """Judge a reading by the live track, and drop a challenger that does not explain it either."""
    distance, surprise = _fit(state.live, record, rules)
    if state.challenger.readings:
        rival_distance, rival_surprise = _fit(state.challenger, record, rules)
        if rival_distance > rules.gate_squared:
            state.challenger.readings = 0
        elif rival_surprise < surprise:
            # A coasting track's gate widens. That alone must not let the challenger's readings in.
            return True
    return distance > rules.gate_squared


@inlined
def _fit(track: Record, record: Record, rules: Rules) -> tuple[float, float]:
    """Return a reading's squared distance from a track's prediction in sigmas, and −2 log likelihood."""
    x, y = _predict(track, record, rules)
    x_spread = x.position_variance + rules.x.noise_variance
    y_spread = y.position_variance + rules.y.noise_variance
    distance = (record.raw_x - rules.x.noise_mean - x.position) ** 2 / x_spread
    distance += (record.raw_y - rules.y.noise_mean - y.position) ** 2 / y_spread
    return distance, distance + math.log(x_spread * y_spread)


@inlined
def _predict(track: Record, record: Record, rules: Rules) -> tuple[Axis, Axis]:
    interval = (record.t_us - track.t) / SECOND
    stretch = interval / rules.slot
    return coast(load(track.x), interval, rules.x, stretch), coast(load(track.y), interval, rules.y, stretch)


@inlined
def _begin(track: Record, record: Record, rules: Rules) -> None:
    _move(track, record, start(record.raw_x, rules.x), start(record.raw_y, rules.y))
    track.readings = 1
    track.vouched = True
    track.first_t = track.trusted_t = record.t_us
    track.first_arrival = record.arrival_us


@inlined
def _absorb(track: Record, record: Record, rules: Rules, work: Floats) -> None:
    interval = (record.t_us - track.t) / SECOND
    stretch = interval / rules.slot if rules.guarded else 1.0
    x = step(load(track.x), record.raw_x, interval, rules.x, stretch, work)
    y = step(load(track.y), record.raw_y, interval, rules.y, stretch, work)
    _move(track, record, x, y)
    track.readings += 1
    track.trusted_t = record.t_us


@inlined
def _skip(track: Record, record: Record, rules: Rules) -> None:
    x, y = _predict(track, record, rules)
    _move(track, record, x, y)


@inlined
def _move(track: Record, record: Record, x: Axis, y: Axis) -> None:
    save(track.x, x)
    save(track.y, y)
    track.t = record.t_us
    track.arrival = record.arrival_us


@inlined
def _report(record: Record, x: Axis, y: Axis, rules: Rules) -> None:
    radius = rules.radius_scale * radius95(x.position_variance, y.position_variance)
    # Digits below these say nothing, and would double the size of the history.
    record.x = _round(x.position, 1e6)
    record.y = _round(y.position, 1e6)
    record.vx = _round(x.velocity, 1e4)
    record.vy = _round(y.velocity, 1e4)
    record.r95 = max(1e-4, _round(math.sqrt(radius**2 + rules.radius_floor**2), 1e4))


@inlined
def _round(value: float, steps_per_unit: float) -> float:
    return float(np.floor(value * steps_per_unit + 0.5) / steps_per_unit)
