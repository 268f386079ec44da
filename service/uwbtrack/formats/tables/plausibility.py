"""Signs that a file was read as written, but does not mean what it seems to."""

import time
from typing import NamedTuple

import numpy as np

from uwbtrack.arrays import Flags, Floats, Integers, first_indices
from uwbtrack.errors import InputError
from uwbtrack.formats.tables.times import NAME_THE_UNIT
from uwbtrack.tracking.records import SECOND, Readings

_YEAR_2020, _DAY = 1_577_836_800, 86_400
_SLOW_SECONDS = 10


class Pairs(NamedTuple):
    """The indices of each reading and of the same tag's next."""

    this: Integers
    following: Integers

    def distances(self, readings: Readings) -> Floats:
        x, y = readings.x, readings.y
        return np.hypot(x[self.following] - x[self.this], y[self.following] - y[self.this])

    def seconds(self, readings: Readings) -> Floats:
        return (readings.t_us[self.following] - readings.t_us[self.this]) / SECOND


def same_tag_pairs(readings: Readings) -> tuple[Pairs, Pairs]:
    """Return the pairs in the file's order, and those in time order."""
    codes = first_indices(readings.tag)
    order = np.argsort(codes, kind="stable")
    same = np.diff(codes[order]) == 0
    in_file = Pairs(order[:-1][same], order[1:][same])
    if (in_file.seconds(readings) >= 0).all():
        return in_file, in_file
    order = np.lexsort((readings.t_us, codes))
    return in_file, Pairs(order[:-1][same], order[1:][same])


def find_repeats(readings: Readings, in_time: Pairs) -> Flags:
    """Mark the readings whose tag and time came before. If most are different positions, that is an error."""
    again = in_time.seconds(readings) == 0
    moved = np.count_nonzero(again & (in_time.distances(readings) > 0))
    if moved > max(3, 0.45 * len(readings)):
        raise InputError(
            f"{moved:,} of {len(readings):,} rows share their tag and time with a different position. Either "
            "the times were rounded when the file was saved, or there are several tags: pass --columns tag=NAME."
        )
    repeats = np.zeros(len(readings), bool)
    repeats[in_time.following[again]] = True
    return repeats


def check_length_unit(readings: Readings, in_time: Pairs, sparse: bool) -> None:
    """Refuse coordinates that cannot be metres. Noise alone gives a resting tag's unit away."""
    steps, seconds = in_time.distances(readings), in_time.seconds(readings)
    if len(steps := steps[(steps > 0) & (seconds > 0)]) < 4:
        return
    step = np.median(steps)
    speed = step / np.median(seconds[seconds > 0])
    remedy = "millimetres or centimetres. Pass --unit mm or --unit cm, or --unit m if they are metres."
    if speed > 20 and step > 1.5:
        raise InputError(f"tags move at about {float(f'{speed:.2g}'):,.0f} m/s, so the coordinates look like {remedy}")
    # A slow tag, or a vendor's own smoothing, hides the unit from that. But no kit reports in whole metres.
    if not (readings.x % 1).any() and not (readings.y % 1).any():
        farthest = max(np.abs(readings.x).max(), np.abs(readings.y).max())
        measured = not sparse and len(steps) >= 8 and len(np.unique(steps[:1000])) > 1
        if (measured and farthest >= 50) or (speed > 8 and farthest >= 100):
            raise InputError(f"the coordinates are whole numbers up to {farthest:,.0f}, so they look like {remedy}")


def check_time_unit(readings: Readings, in_time: Pairs) -> list[str]:
    """An uptime in a fine unit can pass for a date in a coarser one, with the readings a thousand times too far apart.

    A tag that really reports so seldom is at rest or jumps about. It does not creep along a smooth path.
    """
    seconds = in_time.seconds(readings)
    if len(seconds := seconds[seconds > 0]) < 5 or (step := float(np.median(seconds))) < _SLOW_SECONDS:
        return []
    if (start := readings.t_us.min() / SECOND) < 9e8 or (readings.t_us % 1000).any():
        return []
    date = np.datetime64(int(start), "s").astype("datetime64[D]")
    reading = f"its times were taken as dates from {date}, about {step:,.0f} s apart"
    if not _YEAR_2020 < start < time.time() + _DAY or _creeps(readings, in_time):
        raise InputError(f"{reading}, but they look like an uptime in a smaller unit. {NAME_THE_UNIT}")
    return [f"{reading}. Pass --time-unit if they are an uptime in a smaller unit."]


def _creeps(readings: Readings, in_time: Pairs) -> bool:
    this, following, span = in_time.this, in_time.following, 6
    if len(this) <= span:
        return False
    unbroken = np.convolve(following[:-1] != this[1:], np.ones(span), "valid") == 0
    far = Pairs(this[:-span][unbroken], following[span:][unbroken]).distances(readings)
    near = np.median(in_time.distances(readings))
    return bool(len(far) and 0 < near < 1 and np.median(far) > 2.2 * near)
