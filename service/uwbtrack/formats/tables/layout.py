"""What is known of a table once its first rows have been read."""

from collections.abc import Sequence
from dataclasses import dataclass, field

from uwbtrack.errors import InputError
from uwbtrack.formats.options import RANGE_FIELDS
from uwbtrack.formats.tables.names import parse_name

LONE_TAG = "tag"


@dataclass
class Layout:
    """Where the data begins, each field's column, and the units that the file states.

    With a `rate`, the time is a frame's number less `first_frame`, or with no column for it the number of the tag's
    row. The column `fraction`, if there is one, adds to whole seconds. Only rows of `only_tag` are read, if it is set.
    """

    first_row: int
    header: list[str] | None
    columns: dict[str, int]
    units: dict[str, str] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    rate: float | None = None
    first_frame: int = 0
    lone_tag: str = LONE_TAG
    only_tag: str | None = None
    y_is_up: bool = False
    zeros_are_lost: bool = False

    @property
    def is_export(self) -> bool:
        return {"seq", "raw_x", "r95"} <= set(self.header or ()) or tuple(self.header or ()) == RANGE_FIELDS

    def require(self, fields: Sequence[str]) -> None:
        if missing := [field for field in fields if field not in self.columns and not (field == "t" and self.rate)]:
            among = f" among {', '.join(name[:30] for name in self.header[:20])}" if self.header else ""
            example = ",".join(f"{field}=NAME" for field in missing)
            untimed = " If it has no times, pass --rate with each tag's rows a second." * (missing == ["t"])
            raise InputError(f"found no column for {', '.join(missing)}{among}. Pass --columns {example}.{untimed}")


def chosen_column(name: str, header: Sequence[str], width: int) -> int:
    for spelling in (str, str.casefold, parse_name, lambda cell: parse_name(cell).key):
        if found := [index for index, cell in enumerate(header) if spelling(cell) == spelling(name)]:
            return found[0]
    if name.isdecimal() and 1 <= int(name) <= width:
        return int(name) - 1
    known = f"one of {', '.join(header[:40])}, or " if header else ""
    raise InputError(f"--columns names {name!r}, which is not there. Give {known}a number from 1 to {width}.")
