"""Times as numbers in any unit, or as date text, to whole microseconds. Text with no zone is UTC."""

import re
from collections.abc import Callable
from contextlib import suppress
from datetime import UTC, datetime, timedelta
from decimal import Decimal

import numpy as np

from uwbtrack.arrays import Flags, Floats, Integers, Names
from uwbtrack.errors import InputError
from uwbtrack.formats.tables.conventions import Conventions, UndecidedError
from uwbtrack.formats.tables.numbers import to_floats
from uwbtrack.tracking.records import MAX_SECONDS, SECOND, microseconds

NAME_THE_UNIT = "Pass --time-unit with one of s, ms, us, ns or ticks."

_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
_DAY = 86_400 * SECOND

# Microseconds in each unit, and the unit's count at 1970.
_UNITS = {
    "s": (Decimal(SECOND), 0),
    "ms": (Decimal(1000), 0),
    "us": (Decimal(1), 0),
    "ns": (Decimal("0.001"), 0),
    "ticks": (Decimal("0.1"), 621_355_968_000_000_000),
    "min": (Decimal(60 * SECOND), 0),
    "h": (Decimal(3600 * SECOND), 0),
    "days": (Decimal(_DAY), 25_569),
}
# The years 2000 to 2100 lie in a different range in each unit.
_CALENDAR_RANGES = {
    "s": (9.4e8, 4.2e9),
    "ms": (9.4e11, 4.2e12),
    "us": (9.4e14, 4.2e15),
    "ticks": (6.2e17, 6.7e17),
    "ns": (9.4e17, 4.2e18),
}

_CLOCK = r"(\d{1,2}):(\d\d)(?::(\d\d)(?:[.,:](\d+))?)? ?([ap]m)?"
_TIME_OF_DAY = re.compile(_CLOCK, re.IGNORECASE)
_DATE_TIME = re.compile(rf"(\d{{1,4}})([-/. ])(\d\d?|[a-z]{{3,9}})\2(\d{{1,4}}),?[ T_]+{_CLOCK} ?(\S*)", re.IGNORECASE)
_STOPWATCH = re.compile(r"(?:(?P<hours>\d\d?):)?(?P<minutes>\d{1,3}):(?P<seconds>[0-5]\d)(?:[.,](?P<fraction>\d+))?")
_AS_HOURS = re.compile(r"(?P<hours>)(?P<minutes>\d\d?):(?P<seconds>[0-5]\d):00(?P<fraction>)")
_ZONE = re.compile(r":\d\d(?:[.,:]\d+)? ?(?:[ap]m)? ?(?:z|utc|gmt|(?:utc|gmt)?[-+]\d\d(?::?\d\d)?)$", re.IGNORECASE)
_MONTHS = "janfebmaraprmayjunjulaugsepoctnovdec"


def iso_microseconds(text: str) -> int:
    """Parse ISO 8601, or raise ValueError."""
    return _since_epoch(datetime.fromisoformat(text))


def numeric_times(cells: list[str], tags: Names, known: Conventions) -> tuple[Integers, Flags]:
    """Return the times, and which cells held one."""
    values = to_floats(cells)
    if not (valid := np.isfinite(values)).any():
        return np.zeros(len(cells), np.int64), valid
    if known.time_unit is None:
        known.time_unit, known.unit_was_guessed = _guess_unit(values[valid], tags[valid], known.usual_step), True
    scale, origin = _UNITS[known.time_unit]
    if origin and np.median(values[valid]) < origin:
        origin = 0  # Ticks from a stopwatch, not from the calendar.
    known.has_no_zone = bool(origin)
    valid &= np.abs(np.where(valid, values, 0) - origin) <= MAX_SECONDS * SECOND / float(scale)
    if scale == SECOND:
        return microseconds(np.where(valid, values, 0)), valid
    if scale in (1, 1000) and (whole := np.where(valid, values, 0)).max() < 2**53 and not (whole % 1).any():
        return whole.astype(np.int64) * int(scale), valid
    # Decimal, because ticks and nanoseconds have more digits than a float.
    exact = (round((Decimal(cell) - origin) * scale) if ok else 0 for cell, ok in zip(cells, valid, strict=True))
    times = np.fromiter(exact, np.int64, len(cells))
    # A spreadsheet's serial dates are good to the millisecond.
    return (times.round(-3) if scale == _DAY else times), valid


def _guess_unit(values: Floats, tags: Names, usual_step: float) -> str:
    typical = float(np.median(values))
    for unit, (low, high) in _CALENDAR_RANGES.items():
        if low <= typical <= high and unit != "s":
            return unit
    _, codes = np.unique(tags, return_inverse=True)
    order = np.lexsort((values, codes))
    steps = np.diff(values[order])[np.diff(codes[order]) == 0]
    step = float(np.median(steps[steps > 0])) if np.any(steps > 0) else 1.0
    if 30_000 < typical < 80_000 and step < 9e-4:
        return "days"
    low, high = _CALENDAR_RANGES["s"]
    if (step >= usual_step and not (low <= typical <= high and step < 3600)) or abs(typical) > MAX_SECONDS:
        raise InputError(
            f"a tag's readings are about {step:,.0f} apart in time, which may not be seconds. {NAME_THE_UNIT}"
        )
    return "s"


def text_times(cells: list[str], pattern: str | None, known: Conventions) -> tuple[Integers, Flags]:
    """Return the times, and which cells held one. `pattern` is for `strptime`."""
    cells = [" ".join(cell.split()) for cell in cells]
    parse: Callable[[str], int]
    clock_only = not pattern and 2 * sum(bool(_TIME_OF_DAY.fullmatch(cell)) for cell in cells) > len(cells)
    if not pattern and (stopwatch := _stopwatch_pattern(cells, known)):
        clock_only, parse = False, lambda cell: _minutes_and_seconds(cell, stopwatch)
    elif pattern:
        parse = lambda cell: _since_epoch(datetime.strptime(cell, pattern))  # noqa: E731
    elif clock_only:
        parse = _time_of_day
    else:
        day_first = day_comes_first(cells, known)
        parse = lambda cell: _date_and_time(cell, day_first)  # noqa: E731
    times, valid = np.zeros(len(cells), np.int64), np.ones(len(cells), bool)
    for index, cell in enumerate(cells):
        try:
            times[index] = parse(cell)
        except (ValueError, re.error):
            valid[index] = False
    if not valid.any() and known.last_time is None and (example := next(filter(None, cells), None)):
        raise InputError(f"cannot read the time {example!r}. Pass --time-format, as in '%d/%m/%Y %H:%M:%S.%f'.")
    if valid.any():
        if clock_only:
            before = times[valid][0] if known.last_time is None else known.last_time
            times[valid] = np.unwrap(np.append(before, times[valid]), period=_DAY)[1:]
        known.last_time = int(times[valid][-1])
        known.has_no_zone = not clock_only and times.max() > _DAY and not _ZONE.search(cells[int(valid.argmax())])
    return times, valid


def _stopwatch_pattern(cells: list[str], known: Conventions) -> re.Pattern[str] | None:
    """Only a stopwatch has a fraction after two parts. A spreadsheet turns its `0:06` into `00:06:00`."""
    sample = list(filter(None, cells[:500]))
    if known.is_stopwatch and sample and sample[0].startswith(("0:", "00:")) and all(map(_AS_HOURS.fullmatch, sample)):
        return _AS_HOURS
    two_parts = [match for cell in sample if (match := _STOPWATCH.fullmatch(cell)) and not match["hours"]]
    if 2 * len(two_parts) > len(sample) and (known.is_stopwatch or any(match["fraction"] for match in two_parts)):
        return _STOPWATCH
    return None


def _minutes_and_seconds(cell: str, pattern: re.Pattern[str]) -> int:
    if not (match := pattern.fullmatch(cell)):
        raise ValueError(cell)
    seconds = 3600 * int(match["hours"] or 0) + 60 * int(match["minutes"]) + int(match["seconds"])
    return seconds * SECOND + int((match["fraction"] or "").ljust(6, "0")[:6])


def _since_epoch(moment: datetime) -> int:
    return (moment.replace(tzinfo=moment.tzinfo or UTC) - _EPOCH) // timedelta(microseconds=1)


def _time_of_day(cell: str) -> int:
    if not (match := _TIME_OF_DAY.fullmatch(cell)):
        raise ValueError(cell)
    return iso_microseconds(f"1970-01-01T{_iso_clock(*match.groups())}")


def _iso_clock(hour: str, minute: str, second: str | None, fraction: str | None, half: str | None) -> str:
    hours = int(hour) % 12 + 12 * (half.lower() == "pm") if half else int(hour)
    return f"{hours:02}:{minute}:{second or '00'}.{fraction or 0}"


def _date_and_time(cell: str, day_first: bool) -> int:
    if cell[4:5] == cell[7:8] == "-" and cell[13:14] == cell[16:17] == ":" and cell[19:20] in ".Z":
        with suppress(ValueError):  # The usual spelling is parsed many times sooner in this way.
            return iso_microseconds(cell)
    if not (match := _DATE_TIME.fullmatch(cell)):
        return iso_microseconds(cell)
    first, _, middle, last, *clock, zone = match.groups()
    if len(first) == 4:
        year, month, day = first, middle, last
    else:
        year, month, day = (last, middle, first) if day_first or middle.isalpha() else (last, first, middle)
    number = _MONTHS.index(month[:3].lower()) // 3 + 1 if month.isalpha() else int(month)
    zone = "" if zone.upper() in ("UTC", "GMT") else zone.upper()
    date = f"{year if len(year) == 4 else '20' + year}-{number:02}-{int(day):02}"
    return iso_microseconds(f"{date}T{_iso_clock(*clock)}{zone}")


def day_comes_first(cells: list[str], known: Conventions) -> bool:
    if known.day_first is not None:
        return known.day_first
    found = (_DATE_TIME.fullmatch(cell) for cell in cells if not cell[:4].isdecimal())
    dates = [match for match in found if match and len(match[1]) < 4 and match[3].isdecimal()]
    if any(int(match[3]) > 12 for match in dates):
        known.day_first = False
    elif any(int(match[1]) > 12 or match[2] == "." for match in dates):
        known.day_first = True
    unsure = next((match for match in dates if int(match[1]) != int(match[3])), None)
    if unsure is None or known.day_first is not None:
        return known.day_first is not False
    raise UndecidedError(
        f"in {unsure[0]!r} either the day or the month could come first. "
        "Pass --time-format, as in '%d/%m/%Y %H:%M:%S.%f'."
    )
