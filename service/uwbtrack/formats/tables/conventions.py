"""How a file spells its values, as far as the rows that were read so far show it."""

from collections import Counter
from dataclasses import dataclass, field
from typing import Self

from uwbtrack.errors import InputError
from uwbtrack.formats.tables.local_time import LocalClock


class UndecidedError(InputError):
    """A value could mean two things. Later rows may settle it."""


@dataclass
class Conventions:
    """`usual_step` is a step in time so long that the unit is more likely to be milliseconds than seconds.

    With `is_stopwatch`, `0:06` is six seconds and not six minutes.
    """

    usual_step: float = 10
    is_stopwatch: bool = False
    local_clock: LocalClock | None = None
    decimal_marks: dict[str, set[str]] = field(default_factory=dict)
    day_first: bool | None = None
    numeric_time: bool | None = None
    time_unit: str | None = None
    unit_was_guessed: bool = False
    has_no_zone: bool = False
    last_time: int | None = None
    rows_by_tag: Counter[str] = field(default_factory=Counter)

    @classmethod
    def for_waypoints(cls, time_unit: str | None, timezone: str | None) -> Self:
        """Marks are many seconds apart, and a time that is good only to the minute would be of no use for them."""
        return cls(600, True, LocalClock(timezone) if timezone else None, time_unit=time_unit)
