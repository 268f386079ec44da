"""What sources send while they have no fix: their last position again, or (0, 0). The filter sees neither."""

import math

from uwbtrack.estimation.belief import P, V
from uwbtrack.estimation.compiling import inlined
from uwbtrack.tracking.motion import mean_intensity
from uwbtrack.tracking.reacquisition import ESTABLISHED, READINGS_TO_MOVE
from uwbtrack.tracking.records import OK, OUTLIER, SECOND, START
from uwbtrack.tracking.reporting import Motion
from uwbtrack.tracking.rules import Rules
from uwbtrack.tracking.state import Record, merged_belief

# A track this near to the origin is there, and a first fix this near to it may be the tag's own motion.
_AT_ORIGIN_METRES, _FIRST_STEP_METRES = 0.3, 1.0
_HARDEST_BRAKING = 3.0  # m/s²
_RESOLVED_STEPS, _RUNNING_SPEED = 3.0, 3.0
_LONGEST_LOSS_SECONDS = 10.0


@inlined
def is_false_origin(track: Record, record: Record) -> bool:
    """An exact (0, 0) is a position only to a track that is there already."""
    return bool(record.raw_x == 0 and record.raw_y == 0) and _is_beyond(_AT_ORIGIN_METRES, track, 0.0, 0.0)


@inlined
def has_first_fix(state: Record, x: float, y: float) -> bool:
    """Whether the track has had nothing but (0, 0), and this reading is elsewhere."""
    latest = state.latest
    at_origin = state.live.readings == 1 and latest.raw_x == 0 and latest.raw_y == 0 and latest.status != OUTLIER
    return bool(at_origin) and _is_beyond(_FIRST_STEP_METRES, state.live, x, y)


@inlined
def learn_resolution(track: Record, x: float, y: float) -> None:
    track.least_step = min(track.least_step, (x - track.reading[0]) ** 2 + (y - track.reading[1]) ** 2)


@inlined
def judge_repeat(track: Record, rules: Rules) -> tuple[int, bool]:
    """Return the status of a repeated position, and whether the estimate coasts.

    A tag that could have stopped stays where it is. One that was too fast for that has lost its fix.
    """
    track.repeats += 1
    if has_stopped(track, rules):
        return START if track.run else OK, False
    coasts = _is_too_fast_to_stop(track)
    return OUTLIER if track.run or coasts else OK, coasts


@inlined
def has_stopped(track: Record, rules: Rules) -> bool:
    """Whether a position has been repeated for so long that it is the best guess of where the tag is."""
    age = track.t - track.filtered_t
    return bool(age > rules.max_gap_us or (age > rules.patience_us and track.repeats + 1 >= READINGS_TO_MOVE))


@inlined
def at_repeated_position(track: Record, axis: int, rules: Rules) -> Motion:
    """The radius allows for a fast tag's having gone on unseen, until the repeats are believed in full."""
    age = (track.t - track.filtered_t) / SECOND
    unseen = age if age < _LONGEST_LOSS_SECONDS and _is_too_fast_to_stop(track) else 0.0
    variance = (1 + rules.correlated) * track.noise[axis] + (unseen * track.merged[axis, V]) ** 2 / 2
    return Motion(track.reading[axis], 0.0, variance)


@inlined
def coast(track: Record, axis: int, rules: Rules) -> Motion:
    """Go on for `patience` at most. The radius grows for as long as there is no fix."""
    belief, age = merged_belief(track, axis), (track.t - track.filtered_t) / SECOND
    coasted = min(age, rules.patience_us / SECOND)
    # A tag's velocity has a limit, so beyond `max_gap` the variance grows as a random walk's does.
    ahead = min(age, rules.max_gap)
    velocity_variance = belief.vv + belief.v**2 / 4 + mean_intensity(track, rules.intensities) * ahead / 3
    variance = belief.pp + age * (2 * abs(belief.pv) + ahead * velocity_variance)
    return Motion(belief.p + coasted * belief.v, belief.v if coasted == age else 0.0, variance)


@inlined
def _is_too_fast_to_stop(track: Record) -> bool:
    """The velocity of a track that is not yet established may come from one jump, and counts for nothing."""
    # A source that rounds its positions, or reports only changes of some size, repeats them for a slow tag too.
    unresolved = min(_RUNNING_SPEED, _RESOLVED_STEPS * math.sqrt(track.least_step) / track.period)
    fast = max(_HARDEST_BRAKING * track.period, unresolved)
    return bool(track.readings >= ESTABLISHED and track.merged[0, V] ** 2 + track.merged[1, V] ** 2 > fast * fast)


@inlined
def _is_beyond(metres: float, track: Record, x: float, y: float) -> bool:
    return bool((track.merged[0, P] - x) ** 2 + (track.merged[1, P] - y) ** 2 > metres**2)
