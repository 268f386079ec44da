"""Times in a posted body that are not plain seconds under `t`. They are read as in a file, or rejected."""

import math
import time
from collections.abc import Sequence

import numpy as np

from uwbtrack.errors import InputError
from uwbtrack.formats.tables.conventions import Conventions
from uwbtrack.formats.tables.numbers import to_floats
from uwbtrack.formats.tables.plausibility import check_time_unit, same_tag_pairs
from uwbtrack.formats.tables.times import numeric_times, text_times
from uwbtrack.tracking.records import SECOND, Readings

_SERIAL_DAY_OF_1970 = 25_569


def read_times(
    cells: Sequence[str], name: str, unit: str | None, untimed: Readings, *, lone_is_seconds: bool
) -> tuple[list[float | None], dict[int, str]]:
    """Return each cell's seconds, or None if it is empty, and the reason for each that cannot be used.

    `untimed` has the tag and the position for each cell. Under the name `t`, long steps are no reason for doubt.
    """
    seconds: list[float | None] = [None] * len(cells)
    faults: dict[int, str] = {}
    is_number = ~np.isnan(to_floats(list(cells)))
    filled = np.array([bool(cell) for cell in cells], bool)
    for numeric, rows in (True, np.flatnonzero(is_number)), (False, np.flatnonzero(filled & ~is_number)):
        if not len(rows):
            continue
        own, known = [cells[row] for row in rows.tolist()], Conventions(math.inf if name == "t" else 10, time_unit=unit)
        try:
            t_us, valid = numeric_times(own, untimed.tag[rows], known) if numeric else text_times(own, None, known)
            readings = Readings(untimed.tag[rows], t_us, untimed.x[rows], untimed.y[rows], untimed.z[rows])[valid]
            if known.unit_was_guessed and len(readings):
                _check_guess(readings, known, name, lone_is_seconds)
        except InputError as error:
            faults |= dict.fromkeys(rows.tolist(), _reason(name, numeric, str(error)))
            continue
        faults |= dict.fromkeys(rows[~valid].tolist(), f"{name} is neither seconds nor ISO 8601")
        for row, t in zip(rows.tolist(), (t_us / SECOND).tolist(), strict=True):
            seconds[row] = t
    return seconds, faults


def _check_guess(readings: Readings, known: Conventions, name: str, lone_is_seconds: bool) -> None:
    """With one reading for each tag there is no step to tell the unit by, unless the time is a date."""
    in_time = same_tag_pairs(readings)[1]
    if name != "t" and known.time_unit != "days":
        check_time_unit(readings, in_time)
    if known.time_unit == "s" and not in_time.seconds(readings).any() and readings.t.max() < 9e8:
        if (np.abs(readings.t - time.time() / 86_400 - _SERIAL_DAY_OF_1970) < 1).all() and (readings.t_us % 1000).all():
            raise InputError("it could be seconds or a spreadsheet's days.")
        if not lone_is_seconds and not (readings.t_us % SECOND).any():
            raise InputError("a whole number that is not a date could be in any unit.")


def _reason(name: str, numeric: bool, cause: str) -> str:
    if numeric:
        return f"the unit of {name} is not clear: {cause.split('. ')[0].rstrip('.')}. Name it, as in t_s or t_ms"
    if "day or the month" in cause:
        return f"in {name}, either the day or the month could come first. Send ISO 8601"
    return f"{name} is neither seconds nor ISO 8601"
