"""The compiled tracker: the guards that start, distrust and restart, around the paper's recursion."""

import math
from typing import NamedTuple

import numpy as np

from uwbtrack.arrays import Floats, Integers, Records
from uwbtrack.estimation.compiling import compiled, inlined
from uwbtrack.estimation.kernel import WORK_COLUMNS, Axis, coast, start, step
from uwbtrack.tracking.clock import BEGINS, CONTINUES, IS_LATE, place_in_time
from uwbtrack.tracking.ordering import newest_in_batch
from uwbtrack.tracking.places import look_up
from uwbtrack.tracking.records import LATE, OK, OUTLIER, SECOND, START
from uwbtrack.tracking.reporting import report
from uwbtrack.tracking.rules import Rules
from uwbtrack.tracking.state import TRAIL, Record, load, save

# Three spikes in a row must not move a track, however slowly the tag reports.
CHALLENGER_READINGS = 4
# Metres. It is below the smallest spike that must be ridden out, which is 2 m, by what coasting may add.
NEAR = 1.3
# Squared sigmas. A reading past this is believed for now, and the next one may overrule it by this margin.
DOUBT = 4.0
# A reading that stays this many usual variances from its estimate strains the track, which bears a few.
STRAIN, PATIENT_READINGS = 16.0, 3


NO_TRAIL = np.zeros(0, TRAIL)


class Fix(NamedTuple):
    """A reading with its place's bias taken out."""

    t: int
    arrival: int
    x: float
    y: float


@compiled
def track_records(states: Records, rows: Integers, records: Records, rules: Rules, trail: Records) -> Floats:
    """Fill in each record's estimate from its reading, in order, and advance its row of `states`.

    Return each reading's squared distance from its prediction in sigmas, or NaN where there was none.
    Unless `trail` is empty, it receives the tracks as each reading left them.
    """
    work = np.empty((max(len(rules.x.modes), len(rules.y.modes)), WORK_COLUMNS))
    newest = newest_in_batch(rows, records, len(states))
    misfits = np.empty(len(records))
    for i in range(len(records)):
        state: Record = states[rows[i]]
        record: Record = records[i]
        state.highest_t = max(state.highest_t, record.t_us)
        state.last_seq, state.last_arrival = record.seq, record.arrival_us
        record.tag_id = state.tag_id
        bias_x, bias_y, _ = look_up(rules.places, record.raw_x, record.raw_y)
        reading = Fix(record.t_us, record.arrival_us, record.raw_x - bias_x, record.raw_y - bias_y)
        record.status, misfits[i] = _take(state, reading, newest[i], rules, work)
        if record.status == LATE:
            report(record, start(reading.x, rules.x), start(reading.y, rules.y), rules.lead, rules)
        else:
            report(record, load(state.live.x), load(state.live.y), rules.lead, rules)
            state.latest = record
        if len(trail):
            mark: Record = trail[i]
            mark.live, mark.challenger = state.live, state.challenger
    return misfits


@inlined
def _take(state: Record, reading: Fix, newest: int, rules: Rules, work: Floats) -> tuple[int, float]:
    """Give a reading to the track that it belongs to, and return its status and its misfit."""
    live, challenger = state.live, state.challenger
    if rules.guarded:
        timing = place_in_time(state, reading.t, reading.arrival, newest, rules.max_gap_us)
    else:
        timing = BEGINS if not live.readings else CONTINUES if reading.t > live.t else IS_LATE
    if timing == IS_LATE:
        return LATE, math.nan
    if timing != CONTINUES or (rules.guarded and reading.t - live.trusted_t > rules.max_gap_us):
        _begin(live, reading, rules)
        live.vouched = timing in (BEGINS, CONTINUES)
        challenger.readings = state.sceptic.readings = 0
        return START, math.nan
    live.vouched = True
    misfit = _second_thoughts(state, reading, rules)
    track, status = live, OK
    if rules.guarded and _is_outlier(state, reading, misfit, rules):
        track, status = challenger, OUTLIER
        _skip(live, reading, rules)
    else:
        challenger.readings = 0
        if rules.guarded and misfit > DOUBT:
            state.sceptic = live
    if track.readings:
        _absorb(track, reading, rules, work)
    else:
        _begin(track, reading, rules)
    if _challenger_wins(state, reading, misfit, rules):
        state.live = challenger
        challenger.readings = 0
        return START, misfit
    return status, misfit


@inlined
def _second_thoughts(state: Record, reading: Fix, rules: Rules) -> float:
    """Take the last reading back if this one shows that it was a spike. Return this one's misfit."""
    fit = _fit(state.live, reading, rules)
    if state.sceptic.readings:
        without_last = _fit(state.sceptic, reading, rules)
        if _surprise(without_last) + DOUBT < _surprise(fit):
            state.live, fit = state.sceptic, without_last
        state.sceptic.readings = 0
    return fit[0]


@inlined
def _challenger_wins(state: Record, reading: Fix, misfit: float, rules: Rules) -> bool:
    live, challenger = state.live, state.challenger
    if challenger.readings < 2:
        return False
    # Outliers that agree, this close, mean that the track has a wrong velocity. Waiting would let it run off.
    x, y = reading.x - rules.x.noise_mean - live.x.position, reading.y - rules.y.noise_mean - live.y.position
    if x * x + y * y < NEAR * NEAR:
        return True
    has_lasted = challenger.t - challenger.first_t >= rules.patience_us
    return bool(challenger.readings >= CHALLENGER_READINGS and (has_lasted or misfit <= rules.gate_squared))


@inlined
def _is_outlier(state: Record, reading: Fix, misfit: float, rules: Rules) -> bool:
    """Judge a reading by the live track, and drop a challenger that does not explain it either."""
    if state.challenger.readings:
        rival = _fit(state.challenger, reading, rules)
        if rival[0] > rules.gate_squared:
            state.challenger.readings = 0
        elif _surprise(rival) < _surprise(_fit(state.live, reading, rules)):
            # A coasting track's gate widens. That alone must not let the challenger's readings in.
            return True
    return misfit > rules.gate_squared


@inlined
def _surprise(fit: tuple[float, float]) -> float:
    """Return −2 log likelihood, but for a constant."""
    return fit[0] + math.log(fit[1])


@inlined
def _fit(track: Record, reading: Fix, rules: Rules) -> tuple[float, float]:
    """Return a reading's squared distance from a track's prediction in sigmas, and the determinant of its spread."""
    x, y = _predict(track, reading, rules)
    x_spread = x.position_variance + rules.x.noise_variance
    y_spread = y.position_variance + rules.y.noise_variance
    distance = (reading.x - rules.x.noise_mean - x.position) ** 2 / x_spread
    distance += (reading.y - rules.y.noise_mean - y.position) ** 2 / y_spread
    return distance, x_spread * y_spread


@inlined
def _predict(track: Record, reading: Fix, rules: Rules) -> tuple[Axis, Axis]:
    interval = (reading.t - track.t) / SECOND
    stretch = interval / rules.slot
    return coast(load(track.x), interval, rules.x, stretch), coast(load(track.y), interval, rules.y, stretch)


@inlined
def _begin(track: Record, reading: Fix, rules: Rules) -> None:
    _move(track, reading, start(reading.x, rules.x), start(reading.y, rules.y))
    track.readings, track.strain = 1, 0
    track.vouched = True
    track.first_t = track.trusted_t = reading.t
    track.first_arrival = reading.arrival


@inlined
def _absorb(track: Record, reading: Fix, rules: Rules, work: Floats) -> None:
    interval = (reading.t - track.t) / SECOND
    stretch = interval / rules.slot if rules.guarded else 1.0
    if rules.guarded and track.strain > PATIENT_READINGS:
        # A filter that keeps one mode can take a turn for noise, reading after reading. So it is loosened.
        stretch *= 3.0 ** min(track.strain - PATIENT_READINGS, 6)
    x = step(load(track.x), reading.x, interval, rules.x, stretch, work)
    y = step(load(track.y), reading.y, interval, rules.y, stretch, work)
    _move(track, reading, x, y)
    left = (reading.x - rules.x.noise_mean - x.position) ** 2 + (reading.y - rules.y.noise_mean - y.position) ** 2
    track.strain = track.strain + 1 if left > STRAIN * rules.usual_variance else 0
    track.readings += 1
    track.trusted_t = reading.t


@inlined
def _skip(track: Record, reading: Fix, rules: Rules) -> None:
    x, y = _predict(track, reading, rules)
    _move(track, reading, x, y)


@inlined
def _move(track: Record, reading: Fix, x: Axis, y: Axis) -> None:
    save(track.x, x)
    save(track.y, y)
    track.t = reading.t
    track.arrival = reading.arrival
