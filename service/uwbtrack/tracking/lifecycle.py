"""The life of a track: which readings go through its filter, and when it starts again."""

import math

from uwbtrack.estimation.belief import first_belief
from uwbtrack.estimation.compiling import inlined
from uwbtrack.estimation.imm_kernel import merge_modes
from uwbtrack.estimation.per_mode import load, store
from uwbtrack.tracking import no_fix, outliers, reacquisition
from uwbtrack.tracking.clock import BEGINS, IS_LATE, place_in_time
from uwbtrack.tracking.filtering import filter_reading
from uwbtrack.tracking.intervals import LEAST_DOUBT
from uwbtrack.tracking.motion import REST, START_SPEEDS, USUAL_SHARES, entry_shares
from uwbtrack.tracking.records import LATE, OK, OUTLIER, START
from uwbtrack.tracking.reporting import Motion, merged_motion, report
from uwbtrack.tracking.rules import Rules
from uwbtrack.tracking.state import NEVER, Record, merged_belief, set_beliefs


@inlined
def track_reading(state: Record, record: Record, x: float, y: float, newest: int, step: Record, rules: Rules) -> float:
    """Write a reading's estimate, and return its noise NIS, or NaN if it has none.

    `x` and `y` are the reading with its bias taken out, and `newest` is the tag's last time in the same batch.
    """
    track, noise_nis, coasts = state.live, math.nan, False
    timing = place_in_time(state, record.t_us, record.arrival_us, newest, rules.max_gap_us)
    if not track.experience:
        _assume_the_usual(track, rules)
    step.filtered = False
    if timing == IS_LATE:
        record.status = LATE
    elif timing == BEGINS or no_fix.has_first_fix(state, x, y):
        record.status = START
    elif no_fix.is_false_origin(track, record):
        record.status, coasts = OUTLIER, True
    elif x == track.reading[0] and y == track.reading[1]:
        record.status, coasts = no_fix.judge_repeat(track, rules)
    else:
        record.status, noise_nis = _filter(track, x, y, step, rules)
    if record.status == START:
        _start(track, x, y, rules)
    at_x, at_y = _motion(track, 0, x, record.status, coasts, rules), _motion(track, 1, y, record.status, coasts, rules)
    # A tentative track's velocity may come from one spike, and predicting ahead would multiply that error.
    report(record, at_x, at_y, rules.lead if track.readings >= reacquisition.CONFIRMED else 0.0, rules)
    return noise_nis


@inlined
def _filter(track: Record, x: float, y: float, step: Record, rules: Rules) -> tuple[int, float]:
    """Return the reading's status and noise NIS."""
    silent = track.t - track.filtered_t > rules.max_gap_us
    # A second reading cannot be judged, and nor can one after a silence, unless the tag sleeps as a habit.
    can_judge = track.interval > rules.max_gap if silent else track.readings > 1
    rate = outliers.outlier_rate(track) if can_judge else outliers.RULED_OUT
    no_fix.learn_resolution(track, x, y)
    before = track.readings, track.filtered_t, merged_belief(track, 0), merged_belief(track, 1)
    outlier, unexpected, noise_nis = filter_reading(track, x, y, silent, rate, step, rules)
    step.filtered, step.agreeing, status = True, 0, OK
    # Nothing is known of the path that a tag took during a silence, unless it stayed where it was.
    if silent and track.weights[REST] < 0.5:
        status = START
    elif outlier > 0.5:
        reacquisition.extend_run(track)
        step.agreeing = track.agreeing
        lost = not can_judge or reacquisition.is_lost(track, rules)
        status = START if lost else OUTLIER
    else:
        # A sudden manoeuvre may be a few bad readings instead, so the track is as tentative as a new one.
        track.readings = 1 if unexpected > 0.5 else track.readings + 1
        track.run, track.believed_t = 0, track.t
    # A doubtful outlier counts too, because the next reading may draw the track after it.
    if status == START or (unexpected > 0.5 and outlier < 0.9):
        reacquisition.note_departure(track, *before)
    return status, math.nan if status == START else noise_nis


@inlined
def _motion(track: Record, axis: int, reading: float, status: int, coasts: bool, rules: Rules) -> Motion:
    if coasts:
        return no_fix.coast(track, axis, rules)
    if status == LATE:
        return Motion(reading, 0.0, (1 + rules.correlated) * track.noise[axis])
    if no_fix.has_stopped(track, rules):
        return no_fix.at_repeated_position(track, axis, rules)
    return merged_motion(track, axis, rules)


@inlined
def _start(track: Record, x: float, y: float, rules: Rules) -> None:
    track.reading[0], track.reading[1] = x, y
    track.readings, track.run, track.repeats = 1, 0, 0
    track.filtered_t = track.believed_t = track.t
    weights, speeds = entry_shares(track), load(START_SPEEDS)
    store(track.weights, weights)
    store(track.outliers, 0.0 * weights)
    for axis in range(2):
        white, track.innovation[axis] = track.noise[axis], 0.0
        modes = first_belief(track.reading[axis], white, rules.correlated * white, speeds * speeds)
        set_beliefs(track, axis, modes, merge_modes(modes, weights))


@inlined
def _assume_the_usual(track: Record, rules: Rules) -> None:
    track.noise[0], track.noise[1] = rules.first_noise
    track.departure_t, track.least_step = NEVER, math.inf
    track.outlier_rate, track.period, track.mistimed = outliers.USUAL_RATE, rules.slot, LEAST_DOUBT
    store(track.shares, load(USUAL_SHARES))
