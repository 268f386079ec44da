"""Some rows of a laid-out table as values, with the reason for each row that cannot be used."""

import unicodedata
from collections.abc import Mapping, Sequence
from functools import cached_property
from operator import itemgetter

import numpy as np

from uwbtrack.arrays import Flags, Floats, Integers, Names
from uwbtrack.errors import InputError
from uwbtrack.formats.options import METRES_PER_UNIT, ReadOptions
from uwbtrack.formats.output import unquote_cell
from uwbtrack.formats.tables.conventions import Conventions
from uwbtrack.formats.tables.header import COMMENT_MARKS, is_comment
from uwbtrack.formats.tables.layout import Layout
from uwbtrack.formats.tables.numbers import looks_numeric, respell, to_floats
from uwbtrack.formats.tables.table import Table
from uwbtrack.formats.tables.times import day_comes_first, numeric_times, text_times
from uwbtrack.tracking.records import MAX_SECONDS, SECOND, microseconds

COMMENT = "the line is a comment"

_SUMMARIES = ("total", "totals", "grand total", "sum", "mean", "average")
_PER_SECOND = {"ms": 1e3, "us": 1e6, "ns": 1e9}


class Cells:
    """`table` has only rows of data. `fields` are the lengths that are wanted, of which the first sets their unit."""

    def __init__(
        self, table: Table, layout: Layout, options: ReadOptions, known: Conventions, fields: Sequence[str]
    ) -> None:
        self.faults: dict[int, str] = {}
        self._layout, self._options, self._known, self._fields = layout, options, known, fields
        self._rows, self._delimiter = table.rows, table.delimiter
        self._texts: dict[str, list[str]] = {}
        self._skip_comments()
        if layout.header and max(map(len, self._rows), default=0) > (width := len(layout.header)):
            # One cell too many means that the others may have shifted, as unquoted decimal commas make them.
            long = [i for i, row in enumerate(self._rows) if len(row) > width and "".join(row[width:]).strip()]
            self.skip(dict.fromkeys(long, "there are more cells than in the header"))
        if "success" in layout.columns:
            failed = [i for i, cell in enumerate(self.text("success")) if cell.lower() in ("false", "0")]
            self.skip(dict.fromkeys(failed, "the source reports no fix"))

    def text(self, field: str) -> list[str]:
        if field not in self._texts:
            if (column := self._layout.columns.get(field)) is None:
                return [""] * len(self._rows)
            try:
                self._texts[field] = list(map(str.strip, map(itemgetter(column), self._rows)))
            except IndexError:
                self._texts[field] = [row[column].strip() if len(row) > column else "" for row in self._rows]
        return self._texts[field]

    def tags(self, *, ends_file: bool = True) -> Names:
        layout = self._layout
        if "tag" not in layout.columns:
            return np.full(len(self._rows), layout.lone_tag, dtype=object)
        names = self.text("tag")
        shared = {name: (unquote_cell if layout.is_export else tidy_name)(name) for name in set(names)}
        if ends_file and len(names) > 2 and names[-1].lower() in _SUMMARIES and names.count(names[-1]) == 1:
            self.skip({len(names) - 1: "a spreadsheet sums the others up"})
        tags = np.fromiter(map(shared.__getitem__, names), object, len(names))
        if layout.only_tag:
            self._skip_where(tags != layout.only_tag, f"the tag is not --body {layout.only_tag!r}")
        return tags

    def lengths(self) -> dict[str, Floats]:
        """Return the wanted columns in metres, NaN where a cell holds no number."""
        lengths = {field: self._metres(field) for field in self._fields}
        x, y = self._fields[:2]
        if self._layout.zeros_are_lost:
            self._skip_where((lengths[x] == 0) & (lengths[y] == 0), "the source reports no fix")
        if self._layout.y_is_up:
            lengths[y], lengths["z"] = 0 - lengths["z"], lengths[y]
        return lengths

    def times(self, tags: Names) -> Integers:
        layout, known = self._layout, self._known
        if not self._rows:
            return np.zeros(0, np.int64)
        if layout.rate:
            frames = to_floats(self.numbers["t"]) - layout.first_frame if "t" in layout.columns else self._count(tags)
            valid = np.abs(frames) < MAX_SECONDS * layout.rate
            times = microseconds(np.where(valid, frames, 0) / layout.rate)
        elif self._has_numeric_time:
            times, valid = numeric_times(self.numbers["t"], tags, known)
        else:
            times, valid = text_times(self.time_text(), self._options.time_format, known)
        if "fraction" in layout.columns:
            fraction = to_floats(self.text("fraction")) / _PER_SECOND[layout.units["fraction"]]
            valid &= (fraction >= 0) & (fraction < 1)
            times += np.rint(np.where(valid, fraction, 0) * SECOND).astype(np.int64)
        if known.local_clock and known.has_no_zone:
            times[valid] = known.local_clock.to_utc(times[valid], tags[valid])
        self._skip_where(~valid, "t is not a time")
        return times

    def time_text(self) -> list[str]:
        cells = self.text("t")
        if "date" in self._layout.columns and cells and not any(mark in cells[0][:5] for mark in "-/"):
            dates = (date.removesuffix("T00:00:00") for date in self.text("date"))
            return [f"{date} {clock}" for date, clock in zip(dates, cells, strict=True)]
        return cells

    def settle_spelling(self) -> None:
        """Add what these rows prove to the conventions. Raise `UndecidedError` if that is too little for them."""
        if self.numbers and "t" in self._layout.columns and not (self._has_numeric_time or self._options.time_format):
            day_comes_first([" ".join(cell.split()) for cell in self.time_text()], self._known)

    def skip(self, faults: Mapping[int, str]) -> None:
        self.faults = {**faults, **self.faults}

    @cached_property
    def numbers(self) -> dict[str, list[str]]:
        """The numeric columns, as Python spells numbers."""
        fields = [field for field in (*self._fields, *"t" * self._has_numeric_time) if field in self._layout.columns]
        columns = {field: self.text(field) for field in fields}
        if comments := [index for index, fault in self.faults.items() if fault == COMMENT]:
            for cells in columns.values():
                for index in comments:
                    cells[index] = ""
        return respell(columns, self._options.decimal, self._delimiter, self._known.decimal_marks)

    @property
    def _has_numeric_time(self) -> bool:
        if self._known.numeric_time is None and (sample := list(filter(None, self.text("t")))[:200]):
            self._known.numeric_time = not self._options.time_format and 2 * sum(map(looks_numeric, sample)) > len(
                sample
            )
        return bool(self._known.numeric_time or self._layout.rate)

    def _skip_comments(self) -> None:
        starts = set(map(itemgetter(0), filter(None, self._rows)))
        if not self._delimiter or not any(mark in "".join(starts) for mark in COMMENT_MARKS):
            return
        marked = {start for start in starts if is_comment([start])}
        if self._layout.columns.get("tag") == 0:
            # A tag may be called `#1`, unless that is a row of the tag `1` which someone has commented out.
            marked = {start for start in marked if start.lstrip("#%/;") in starts or start.lstrip("#%/;")[:1] in " "}
        elif self._layout.header and self._layout.header[0] and 0 not in self._layout.columns.values():
            marked = {start for start in marked if start.lstrip("#%/;")[:1] in " "}
        self.skip({i: COMMENT for i, row in enumerate(self._rows) if row and row[0] in marked})

    def _skip_where(self, flags: Flags, reason: str) -> None:
        self.skip(dict.fromkeys(np.flatnonzero(flags).tolist(), reason))

    def _count(self, tags: Names) -> Floats:
        """Number each tag's rows, those with no fix included."""
        counts, numbers = self._known.rows_by_tag, []
        for index, tag in enumerate(tags.tolist()):
            numbers.append(counts[tag])
            counts[tag] += self.faults.get(index) != COMMENT
        return np.array(numbers, float)

    def _metres(self, field: str) -> Floats:
        if field not in self.numbers:
            return np.full(len(self._rows), np.nan)
        units = self._layout.units
        unit = (
            self._options.unit
            or units.get(field)
            or units.get(self._fields[0])
            or units.get("x")
            or units.get("y")
            or "m"
        )
        if unit not in METRES_PER_UNIT:
            raise InputError(f"{unit!r} is not a unit of length. Pass --unit m, cm or mm.")
        # Dividing, because 1234 / 1000 is the float 1.234 and 1234 * 0.001 is not.
        return to_floats(self.numbers[field]) / (1 / METRES_PER_UNIT[unit])


def tidy_name(name: str) -> str:
    """Give one spelling to names that look the same."""
    # Spreadsheets are kept from dropping an id's leading zeros by writing it as ="007".
    name = name[2:-1] if name[:2] == '="' and name[-1] == '"' else name
    return unicodedata.normalize("NFC", name).replace("\xa0", " ").replace("\u200b", "")
