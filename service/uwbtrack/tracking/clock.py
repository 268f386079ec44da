"""Where a reading falls on its tag's timeline, given that sources' clocks go wrong.

A timestamp alone cannot tell a backlog from a clock that was set back, nor a long silence from one wrong
timestamp. What follows it can, and so can the time at which it arrived.
"""

from uwbtrack.estimation.compiling import inlined
from uwbtrack.tracking.records import SECOND
from uwbtrack.tracking.state import NEVER, Record

CONTINUES, BEGINS, IS_LATE = range(3)

SET_BACK_AFTER = 1_800_000
JITTER = SECOND


@inlined
def place_in_time(state: Record, t: int, arrival: int, newest: int, max_gap: int) -> int:
    """Decide what a reading means for the live track, and move its clock on unless the reading is late.

    `newest` is the tag's last time in the same batch.
    """
    live = state.live
    if live.readings and not live.confirmed and t < live.t - max_gap:
        # The live track rests on a timestamp that nothing bears out, and this reading contradicts it.
        if not state.before_leap.readings:
            live.readings = 0
        elif t > state.before_leap.t:
            state.live = state.before_leap
            state.before_leap.readings = 0
    leap = t - live.t
    if not live.readings:
        timing, confirmed = BEGINS, abs(t - arrival) <= max_gap
    elif leap > 0:
        timing, confirmed = CONTINUES, leap <= max(0, arrival - live.arrival) + max_gap
    elif newest <= live.t and _clock_was_set_back(state, newest, arrival):
        timing, confirmed = BEGINS, True
    else:
        return IS_LATE
    if confirmed and not live.confirmed:
        state.before_leap.readings = 0
    elif live.readings and live.confirmed and not confirmed:
        state.before_leap = live
    if timing == BEGINS or leap > max_gap:
        live.first_t, live.first_arrival = t, arrival
    live.t, live.arrival, live.confirmed, state.behind_t = t, arrival, confirmed, NEVER
    return timing


@inlined
def _clock_was_set_back(state: Record, newest: int, arrival: int) -> bool:
    """Follow a run of batches with nothing live in them. A clock ticks on in real time; a backlog rushes."""
    if newest == state.behind_t:
        return False
    live = state.live
    if live.t - live.first_t > 2 * (live.arrival - live.first_arrival) + JITTER // 2:
        # This source is a recording that outruns real time, so only small steps can be asked of it.
        ticks_on = newest - state.behind_t <= arrival - state.behind_arrival + JITTER
    else:
        ticks_on = abs((newest - state.behind_first_t) - (arrival - state.behind_first_arrival)) <= JITTER
    if state.behind_t == NEVER or newest < state.behind_t or not ticks_on:
        state.behind_first_t = newest
        state.behind_first_arrival = arrival
    state.behind_t = newest
    state.behind_arrival = arrival
    return bool(newest - state.behind_first_t >= SET_BACK_AFTER)
