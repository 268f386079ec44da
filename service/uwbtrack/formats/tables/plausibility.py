"""Signs that a file was read as written, but does not mean what it seems to."""

import numpy as np

from uwbtrack.arrays import Flags, Integers
from uwbtrack.errors import InputError
from uwbtrack.tracking.records import SECOND, Readings


def _same_tag_pairs(readings: Readings, by_time: bool) -> tuple[Integers, Integers]:
    """Return the indices of each reading and of the same tag's next, in time or in the file."""
    numbers: dict[str, int] = {}
    codes = np.array([numbers.setdefault(tag, len(numbers)) for tag in readings.tag.tolist()])
    order = np.lexsort((readings.t_us, codes) if by_time else (codes,))
    same = np.diff(codes[order]) == 0
    return order[:-1][same], order[1:][same]


def find_repeats(readings: Readings) -> Flags:
    """Mark the readings whose tag and time came before. If most are different positions, that is an error."""
    this, following = _same_tag_pairs(readings, by_time=True)
    again = readings.t_us[this] == readings.t_us[following]
    moved = again & ((readings.x[this] != readings.x[following]) | (readings.y[this] != readings.y[following]))
    if moved.sum() > max(3, 0.45 * len(readings)):
        raise InputError(
            f"{moved.sum():,} of {len(readings):,} rows share their tag and time with a different position. Either "
            "the times were rounded when the file was saved, or there are several tags: pass --columns tag=NAME."
        )
    repeats = np.zeros(len(readings), bool)
    repeats[following[again]] = True
    return repeats


def check_speed(readings: Readings) -> None:
    """Refuse coordinates that cannot be metres. Noise alone gives a resting tag's unit away."""
    this, following = _same_tag_pairs(readings, by_time=True)
    steps = np.hypot(readings.x[following] - readings.x[this], readings.y[following] - readings.y[this])
    moving = steps > 0
    if moving.sum() < 4:
        return
    step = np.median(steps[moving])
    speed = step / np.median(readings.t[following] - readings.t[this])
    # A vendor's own smoothing can hide the noise, but then whole numbers give the unit away.
    whole = np.all(readings.x % 1 == 0) and np.all(readings.y % 1 == 0) and np.abs(readings.x).max() > 500
    if (speed > 20 and step > 1.5) or (whole and speed > 8):
        raise InputError(
            f"tags move at about {float(f'{speed:.2g}'):,.0f} m/s, so the coordinates look like millimetres or "
            "centimetres. Pass --unit mm or --unit cm, or --unit m if they are metres."
        )


def clock_notes(readings: Readings) -> list[str]:
    this, following = _same_tag_pairs(readings, by_time=False)
    steps = readings.t_us[following] - readings.t_us[this]
    back = np.flatnonzero(steps < -10 * SECOND)
    if not len(back) or np.mean(steps < 0) > 0.05:
        return []
    return [
        f"the clock of tag {readings.tag[this[back[0]]]!r} steps back by {-steps[back[0]] / SECOND:,.0f} s. Readings "
        "are sorted by time, so if these are separate recordings, keep them in separate files."
    ]
