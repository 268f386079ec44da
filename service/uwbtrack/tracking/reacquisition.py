"""When outliers show that the readings are right and the track is wrong, so that it must start again at them."""

from uwbtrack.estimation.belief import Belief, P
from uwbtrack.estimation.compiling import inlined
from uwbtrack.tracking.records import SECOND
from uwbtrack.tracking.rules import Rules
from uwbtrack.tracking.state import Record

# Three spikes in a row must not move a track, however slowly the tag reports.
READINGS_TO_MOVE = 4
# A track is tentative until it has believed the first number of readings, and its velocity is trusted from the second.
CONFIRMED, ESTABLISHED = 3, 8
_RETURN_WITHIN = 5 * SECOND


@inlined
def extend_run(track: Record) -> None:
    """Add the last reading to the run of outliers. It agrees with the one before if their offsets are alike."""
    x, y = track.reading[0] - track.merged[0, P], track.reading[1] - track.merged[1, P]
    if not track.run or not _is_within(0.5, x - track.offset[0], y - track.offset[1], x, y):
        track.agreeing, track.agreeing_t = 0, track.t
        track.first_offset[0], track.first_offset[1] = x, y
    track.run += 1
    track.agreeing += 1
    track.offset[0], track.offset[1] = x, y


@inlined
def is_lost(track: Record, rules: Rules) -> bool:
    """Decide after an outlier."""
    if track.readings < CONFIRMED or _has_returned(track):
        return True
    if track.run > 1 and track.t - track.believed_t > rules.max_gap_us:
        return True
    # A reflection keeps its offset, and is waited out. An offset that changes means that the velocity is wrong.
    x, y = track.offset[0], track.offset[1]
    is_steady = _is_within(0.25, x - track.first_offset[0], y - track.first_offset[1], x, y)
    may_pass = is_steady and track.t - track.agreeing_t < rules.patience_us and track.agreeing <= track.readings
    return bool(track.agreeing >= READINGS_TO_MOVE and not may_pass)


@inlined
def note_departure(track: Record, readings: int, t: int, x: Belief, y: Belief) -> None:
    """The track has suddenly left the course that it had at the time `t`. Remember that, in case it was led astray."""
    if readings >= ESTABLISHED and not 0 < track.t - track.departure_t <= _RETURN_WITHIN:
        track.departure_t = t
        track.departure[0, 0], track.departure[0, 1], track.departure[1, 0], track.departure[1, 1] = x.p, x.v, y.p, y.v


@inlined
def _has_returned(track: Record) -> bool:
    """Whether the last reading is much nearer to the course that the track left than to the track."""
    since = track.t - track.departure_t
    x = track.reading[0] - track.departure[0, 0] - since / SECOND * track.departure[0, 1]
    y = track.reading[1] - track.departure[1, 0] - since / SECOND * track.departure[1, 1]
    return bool(0 < since <= _RETURN_WITHIN) and _is_within(0.5, x, y, track.offset[0], track.offset[1])


@inlined
def _is_within(share: float, x: float, y: float, of_x: float, of_y: float) -> bool:
    """Whether one vector is no longer than a share of another."""
    return x * x + y * y <= share * share * (of_x * of_x + of_y * of_y)
