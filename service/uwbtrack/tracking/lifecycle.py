"""The guards around the paper's recursion: when a track starts, distrusts a reading, or moves elsewhere."""

import math
from typing import NamedTuple

from uwbtrack.estimation.axis import Axis, coast, start
from uwbtrack.estimation.compiling import inlined
from uwbtrack.tracking.clock import BEGINS, BEGINS_UNVOUCHED, CONTINUES, IS_LATE, place_in_time
from uwbtrack.tracking.records import LATE, OK, OUTLIER, SECOND, START
from uwbtrack.tracking.rules import Rules
from uwbtrack.tracking.state import Record, load, save

# Three spikes in a row must not move a track, however slowly the tag reports.
CHALLENGER_READINGS = 4
# Metres. It is below the smallest spike that must be ridden out, which is 2 m, by what coasting may add.
NEAR = 1.3
# A track that was already falling behind has met a turn, not a spike, and is given up from further away.
NEAR_UNDER_STRAIN = 3.0
# Metres a second. A track that starts at rest can pick up the first of these, but not the second.
RUNNING_SPEED, VEHICLE_SPEED = 3.0, 10.0
# Squared sigmas. A reading past this is believed for now, and the next one may overrule it by this margin.
DOUBT = 4.0
# A reading that stays this many usual variances from its estimate strains the track, which bears a few.
STRAIN, PATIENT_READINGS = 16.0, 3


class Fix(NamedTuple):
    """A reading with its place's bias taken out."""

    t: int
    arrival: int
    x: float
    y: float


@inlined
def admit(state: Record, reading: Fix, newest: int, rules: Rules) -> tuple[int, float, bool]:
    """Find the track that a reading belongs to. Return its status, its misfit, and whether to filter it."""
    live, challenger = state.live, state.challenger
    if rules.guarded:
        timing = place_in_time(state, reading.t, reading.arrival, newest, rules.max_gap_us)
    else:
        timing = BEGINS if not live.readings else CONTINUES if reading.t > live.t else IS_LATE
    if timing == IS_LATE:
        return LATE, math.nan, False
    if timing != CONTINUES or (rules.guarded and reading.t - live.trusted_t > rules.max_gap_us):
        _begin(live, reading, rules)
        live.vouched = timing != BEGINS_UNVOUCHED
        challenger.readings = state.sceptic.readings = 0
        return START, math.nan, False
    live.vouched = True
    misfit = _second_thoughts(state, reading, rules)
    was_challenged = challenger.readings > 0
    if rules.guarded and _is_outlier(state, reading, misfit, rules):
        x, y = _predict(live, reading, rules)
        _move(live, reading, x, y)
        if challenger.readings:
            return OUTLIER, misfit, True
        _challenge(state, reading, was_challenged, rules)
        return OUTLIER, misfit, False
    challenger.readings = 0
    if rules.guarded and misfit > DOUBT:
        state.sceptic = live
    return OK, misfit, True


@inlined
def step_size(track: Record, reading: Fix, rules: Rules) -> tuple[float, float]:
    """Return Δt, and the factor on the process variance."""
    interval = (reading.t - track.t) / SECOND
    if not rules.guarded:
        return interval, 1.0
    # A filter that keeps one mode can take a turn for noise, reading after reading. Then it is loosened.
    slack = 3.0 ** min(track.strain - PATIENT_READINGS, 6) if track.strain > PATIENT_READINGS else 1.0
    return interval, slack * interval / rules.slot


@inlined
def absorb(track: Record, reading: Fix, x: Axis, y: Axis, rules: Rules) -> None:
    _move(track, reading, x, y)
    left = (reading.x - rules.x.noise_mean - x.position) ** 2 + (reading.y - rules.y.noise_mean - y.position) ** 2
    track.strain = track.strain + 1 if left > STRAIN * rules.usual_variance else 0
    track.readings += 1
    track.trusted_t = reading.t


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
def challenger_wins(state: Record, reading: Fix, misfit: float, rules: Rules) -> bool:
    live, challenger = state.live, state.challenger
    if challenger.readings < 2:
        return False
    # Any two outliers agree on some velocity, so one that is high and unlike the track's has to prove itself.
    vx, vy = challenger.x.velocity, challenger.y.velocity
    plausible = not (_is_fast(vx, vy) and _is_fast(vx - live.x.velocity, vy - live.y.velocity))
    # Outliers that agree, this close, mean that the track has a wrong velocity. Waiting would let it run off.
    x, y = reading.x - rules.x.noise_mean - live.x.position, reading.y - rules.y.noise_mean - live.y.position
    if plausible and x * x + y * y < (NEAR_UNDER_STRAIN if live.strain >= 2 else NEAR) ** 2:
        return True
    if challenger.readings < CHALLENGER_READINGS:
        return False
    has_lasted = challenger.t - challenger.first_t >= rules.patience_us
    outnumbers = challenger.readings > live.readings + 2
    return bool(has_lasted or outnumbers or (plausible and misfit <= rules.gate_squared))


@inlined
def _challenge(state: Record, reading: Fix, again: bool, rules: Rules) -> None:
    """Begin a challenger. `again` says that the last one could not explain this reading either."""
    live, challenger = state.live, state.challenger
    _begin(challenger, reading, rules)
    if _is_fast(live.x.velocity, live.y.velocity):
        challenger.x.velocity, challenger.y.velocity = live.x.velocity, live.y.velocity
    if again:
        challenger.x.velocity_variance = challenger.y.velocity_variance = VEHICLE_SPEED**2


@inlined
def _is_fast(vx: float, vy: float) -> bool:
    return vx * vx + vy * vy > RUNNING_SPEED**2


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
def _move(track: Record, reading: Fix, x: Axis, y: Axis) -> None:
    save(track.x, x)
    save(track.y, y)
    track.t = reading.t
    track.arrival = reading.arrival
