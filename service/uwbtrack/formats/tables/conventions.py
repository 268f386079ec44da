"""How a file spells its values, as far as the rows that were read so far show it."""

from collections import Counter
from dataclasses import dataclass, field

from uwbtrack.errors import InputError
from uwbtrack.formats.tables.local_time import LocalClock


class UndecidedError(InputError):
    """A value could mean two things. Later rows may settle it."""


@dataclass
class Conventions:
    """`usual_step` is a step in time so long that the unit is more likely to be milliseconds than seconds."""

    usual_step: float = 10
    local_clock: LocalClock | None = None
    decimal_marks: dict[str, set[str]] = field(default_factory=dict)
    day_first: bool | None = None
    numeric_time: bool | None = None
    time_unit: str | None = None
    unit_was_guessed: bool = False
    has_no_zone: bool = False
    last_time: int | None = None
    rows_by_tag: Counter[str] = field(default_factory=Counter)
