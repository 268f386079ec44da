"""A laid-out table's columns as values, with an account of the rows that cannot be used."""

import unicodedata
from collections import defaultdict
from collections.abc import Mapping, Sequence
from functools import cached_property

import numpy as np

from uwbtrack.arrays import Flags, Floats, Integers, Names
from uwbtrack.errors import InputError
from uwbtrack.formats.options import METRES_PER_UNIT, TIME_UNITS, ReadOptions
from uwbtrack.formats.output import unquote_cell
from uwbtrack.formats.tables.columns import Layout
from uwbtrack.formats.tables.numbers import looks_numeric, respell, to_floats
from uwbtrack.formats.tables.table import Table
from uwbtrack.formats.tables.times import numeric_times, text_times

LONE_TAG = "tag"
_SUMMARIES = ("total", "totals", "grand total", "sum", "mean", "average")


class Cells:
    def __init__(self, table: Table, layout: Layout, options: ReadOptions) -> None:
        self.layout = layout
        self.options = options
        self.faults: dict[int, str] = {}
        self.usual_step = 10  # A time step this long is more likely to be milliseconds than seconds.
        self._table = table
        self._rows = table.rows[layout.first_row :]
        self._notes = list(layout.notes)
        if layout.header:
            # One cell too many means that the others may have shifted, as unquoted decimal commas make them.
            width = len(layout.header)
            long = [i for i, row in enumerate(self._rows) if len(row) > width and "".join(row[width:]).strip()]
            self.skip(dict.fromkeys(long, "there are more cells than in the header"))
        if "success" in layout.columns:
            failed = [i for i, cell in enumerate(self.text("success")) if cell.lower() in ("false", "0")]
            self.skip(dict.fromkeys(failed, "the source reports no fix"))

    def text(self, field: str) -> list[str]:
        column = self.layout.columns.get(field)
        if column is None:
            return [""] * len(self._rows)
        return [row[column].strip() if len(row) > column else "" for row in self._rows]

    def tags(self) -> Names:
        if "tag" not in self.layout.columns:
            return np.full(len(self._rows), LONE_TAG, dtype=object)
        names = self.text("tag")
        shared = {name: (unquote_cell if self.layout.is_export else _tidy_name)(name) for name in set(names)}
        if len(names) > 2 and names[-1].lower() in _SUMMARIES and names.count(names[-1]) == 1:
            self.skip({len(names) - 1: "a spreadsheet sums the others up"})
        return np.array([shared[name] for name in names], dtype=object)

    def lengths(self, fields: Sequence[str]) -> list[Floats]:
        """Return columns in metres, NaN where a cell holds no number."""
        wanted = {field: self.text(field) for field in fields}
        if self._numeric_time:
            wanted["t"] = self.text("t")
        numbers = self._respell(wanted)
        # Dividing, because 1234 / 1000 is the float 1.234 and 1234 * 0.001 is not.
        return [to_floats(numbers[field]) / self._units_per_metre(field, fields[0]) for field in fields]

    def times(self, tags: Names) -> Integers:
        cells = self.text("t")
        if not cells:
            return np.zeros(0, np.int64)
        if self._numeric_time:
            stated = self.layout.units.get("t")
            unit = self.options.time_unit or (stated if stated in TIME_UNITS else None)
            numbers = self._respell({field: self.text(field) for field in ("t", "x", "y")})
            times, valid = numeric_times(numbers["t"], tags, "s" if self.layout.is_export else unit, self.usual_step)
        else:
            if "date" in self.layout.columns and not any(mark in cells[0][:5] for mark in "-/"):
                dates = (date.removesuffix("T00:00:00") for date in self.text("date"))
                cells = [f"{date} {clock}" for date, clock in zip(dates, cells, strict=True)]
            times, valid = text_times(cells, self.options.time_format)
        self.skip(dict.fromkeys(np.flatnonzero(~valid).tolist(), "t is not a time"))
        return times

    def skip(self, faults: Mapping[int, str]) -> None:
        self.faults = {**faults, **self.faults}

    def note(self, text: str) -> None:
        self._notes.append(text)

    def usable(self) -> Flags:
        """Return which rows have no fault. To have none is an error."""
        usable = np.ones(len(self._rows), bool)
        usable[list(self.faults)] = False
        if not usable.any():
            raise InputError(f"no usable rows. {' '.join(self._skips()) or 'It has only a header.'}")
        return usable

    def notes(self) -> list[str]:
        return self._notes + self._skips()

    def _skips(self) -> list[str]:
        places: dict[str, list[int]] = defaultdict(list)
        if self._table.unreadable:
            places["it is not valid JSON"] = self._table.unreadable
        for index in sorted(self.faults):
            places[self.faults[index]].append(self._table.places[self.layout.first_row + index])
        return [self._describe(reason, numbers) for reason, numbers in places.items()]

    def _describe(self, reason: str, places: list[int]) -> str:
        plural = "s" * (len(places) > 1)
        first = ", ".join(map(str, places[:5])) + (", ..." if len(places) > 5 else "")
        return f"Skipped {len(places):,} row{plural} where {reason} ({self._table.place_word}{plural} {first})."

    @cached_property
    def _numeric_time(self) -> bool:
        sample = [cell for cell in self.text("t") if cell][:200]
        return not self.options.time_format and 2 * sum(map(looks_numeric, sample)) > len(sample)

    def _respell(self, columns: Mapping[str, list[str]]) -> dict[str, list[str]]:
        return respell(columns, self.options.decimal, self._table.delimiter)

    def _units_per_metre(self, field: str, leader: str) -> float:
        units = self.layout.units
        unit = self.options.unit or units.get(field) or units.get(leader) or "m"
        if unit not in METRES_PER_UNIT:
            raise InputError(f"{unit!r} is not a unit of length. Pass --unit m, cm or mm.")
        return 1 / METRES_PER_UNIT[unit]


def _tidy_name(name: str) -> str:
    """Give one spelling to names that look the same."""
    # Spreadsheets are kept from dropping an id's leading zeros by writing it as ="007".
    name = name[2:-1] if name[:2] == '="' and name[-1] == '"' else name
    return unicodedata.normalize("NFC", name).replace("\xa0", " ").replace("\u200b", "")
