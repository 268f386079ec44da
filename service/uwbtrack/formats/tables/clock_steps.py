"""Clocks that step within a file: a change to or from summer time, a restart, or recordings that were joined."""

import numpy as np

from uwbtrack.arrays import Flags, Integers
from uwbtrack.errors import InputError
from uwbtrack.formats.tables.plausibility import Pairs
from uwbtrack.tracking.records import SECOND, Readings

_HOUR = 3600
_NAME_THE_ZONE = "If this is local time across a clock change, pass --timezone with its zone, such as Europe/Berlin."


def check_clock(
    readings: Readings, places: Integers, in_file: Pairs, in_time: Pairs, place_word: str, may_be_local: bool
) -> list[str]:
    """Refuse a clock whose step back would mix two stretches of a track, and return notes on other steps."""
    steps, notes = in_file.seconds(readings), []

    def describe(pair: int, direction: str) -> str:
        row = in_file.following[pair]
        size = f"{abs(steps[pair]):,.0f} s"
        return f"the clock of tag {readings.tag[row]!r} steps {direction} by {size} at {place_word} {places[row]}"

    at_change = _near_a_clock_change(readings.t_us[in_file.following]) & may_be_local
    if may_be_local and len(steps):
        leaps = at_change & (steps >= _HOUR) & (steps <= _HOUR + 2 + 3 * np.median(np.abs(steps)))
        notes += [f"{describe(pair, 'forward')}. {_NAME_THE_ZONE}" for pair in np.flatnonzero(leaps)[:1]]
    # With many steps back the rows are simply in another order.
    if not (back := steps < -1).any() or np.count_nonzero(steps < 0) > max(1, 0.05 * len(steps)):
        return notes
    if (changed := at_change & (steps < -10) & (steps >= -_HOUR)).any():
        raise InputError(
            f"{describe(int(changed.argmax()), 'back')}. {_NAME_THE_ZONE} If it is not, pass --timezone UTC."
        )
    if _stretches_disagree(readings, in_file, in_time, back):
        raise InputError(
            f"{describe(int(back.argmax()), 'back')}, so two stretches of its track would be mixed. "
            f"{_NAME_THE_ZONE + ' Otherwise keep' if may_be_local else 'Keep'} each stretch in a file of its own."
        )
    advice = "Readings are sorted by time, so if these are separate recordings, keep them in separate files."
    return notes + [f"{describe(pair, 'back')}. {advice}" for pair in np.flatnonzero(steps < -10)[:1]]


def _near_a_clock_change(t_us: Integers) -> Flags:
    """Clocks are changed in the night, in spring and in autumn."""
    month = t_us.astype("datetime64[us]").astype("datetime64[M]").astype(np.int64) % 12 + 1
    return np.asarray(np.isin(month, (3, 4, 9, 10, 11)) & ((t_us // (_HOUR * SECOND) + 1) % 24 <= 5))


def _stretches_disagree(readings: Readings, in_file: Pairs, in_time: Pairs, back: Flags) -> bool:
    """A backlog that was written late fits between the other readings. Another recording zigzags with them."""
    stretch, own_step = np.zeros(len(readings), np.int64), np.zeros(len(readings))
    stretch[in_file.this], stretch[in_file.following] = np.cumsum(back) - back, np.cumsum(back)
    distances = np.where(back, 0, in_file.distances(readings))
    own_step[in_file.this] = distances
    own_step[in_file.following] = np.maximum(own_step[in_file.following], distances)
    crossing = stretch[in_time.this] != stretch[in_time.following]
    pairs = Pairs(in_time.this[crossing], in_time.following[crossing])
    jumps = pairs.distances(readings) > np.maximum(0.3, 2 * np.maximum(own_step[pairs.this], own_step[pairs.following]))
    return bool(np.count_nonzero(jumps) > max(4, 0.3 * len(jumps)))
