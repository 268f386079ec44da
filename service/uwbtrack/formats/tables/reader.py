"""Turns a source's tables into readings, a chunk at a time."""

from abc import ABC, abstractmethod
from collections import defaultdict
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from itertools import chain, islice, pairwise
from typing import Generic, Literal, NamedTuple, Protocol, TypeVar

import numpy as np

from uwbtrack.arrays import Floats, Integers
from uwbtrack.errors import InputError
from uwbtrack.formats.options import TIME_UNITS, ReadOptions
from uwbtrack.formats.tables.account import Account
from uwbtrack.formats.tables.cells import Cells
from uwbtrack.formats.tables.columns import column_of, find_mark_column
from uwbtrack.formats.tables.conventions import Conventions, UndecidedError
from uwbtrack.formats.tables.detection import find_layout
from uwbtrack.formats.tables.header import is_data, names_position
from uwbtrack.formats.tables.layout import LONE_TAG, Layout
from uwbtrack.formats.tables.local_time import LocalClock
from uwbtrack.formats.tables.names import parse_name
from uwbtrack.formats.tables.source import Source
from uwbtrack.formats.tables.table import Table
from uwbtrack.tracking.records import Readings, find_faults

# A log, a log with its truth columns, true positions over time, such a path with few points, and points with no time.
Purpose = Literal["log", "log with truth", "path", "waypoints", "points"]


class Chunk(NamedTuple):
    """Usable readings, each one's number in the file, and a row of x and y for each if truth is read."""

    readings: Readings
    places: Integers
    truth: Floats | None


class _Placed(Protocol):
    @property
    def places(self) -> Integers: ...


Part = TypeVar("Part", bound=_Placed)


class TableReader(ABC, Generic[Part]):
    """`chunks` can be gone through once. The account is complete after that."""

    layout: Layout
    _fields: list[str]

    def __init__(self, source: Source, options: ReadOptions, purpose: Purpose) -> None:
        self.options, self.purpose, self.account = options, purpose, Account()
        self._source, self._tables = source, source.tables()
        self._head = next(self._tables)
        self._lay_out(self._head)
        self.account.place_word = self._head.place_word
        stated = "s" if self.layout.is_export else self.layout.units.get("t")
        unit = options.time_unit or (stated if stated in TIME_UNITS else None)
        if purpose == "waypoints":
            self.known = Conventions.for_waypoints(unit, options.timezone)
        else:
            self.known = Conventions(
                local_clock=LocalClock(options.timezone) if options.timezone else None, time_unit=unit
            )

    @property
    def unit_is_known(self) -> bool:
        return bool(self.options.unit or self._fields[0] in self.layout.units or "x" in self.layout.units)

    def chunks(self) -> Iterator[Part]:
        count, tables = 0, chain([self._head], self._tables, [Table([], [])])
        for number, (table, following) in enumerate(pairwise(tables)):
            self.account.note(*table.notes)
            self.account.skip("it is not valid JSON", table.unreadable)
            if number and table.has_new_header:
                self._lay_out(table)
            data = table.part(self.layout.first_row) if not number or table.has_new_header else table
            if len((chunk := self._convert(data, number, ends_file=not following.rows)).places):
                count += len(chunk.places)
                yield chunk
        if not count:
            raise InputError(f"no usable rows. {' '.join(self.account.skips()) or 'It has only a header.'}")
        if "tag" not in self.layout.columns and self.layout.lone_tag == LONE_TAG and self.purpose.startswith("log"):
            self.account.note("no tag column, so it is all one tag. Pass --columns tag=NAME if there is one.")

    @abstractmethod
    def _lay_out(self, table: Table) -> None:
        """Set `layout`, and `_fields` to the lengths that are wanted."""

    @abstractmethod
    def _convert(self, table: Table, number: int, ends_file: bool) -> Part: ...

    def _settled_cells(self, table: Table, number: int) -> Cells:
        """If these rows leave their spelling open, read ahead for rows that settle it."""
        later: Iterator[Table] | None = None
        while True:
            try:
                (cells := self._cells(table)).settle_spelling()
                return cells
            except UndecidedError:
                later = later or islice(self._source.tables(), number + 1, None)
                if not self._learn_from(later):
                    raise

    def _learn_from(self, tables: Iterator[Table]) -> bool:
        """Read until more is known of the spelling, and return whether the file had anything more to show."""
        before = replace(self.known, decimal_marks=dict(self.known.decimal_marks))
        for table in tables:
            with suppress(UndecidedError):
                self._cells(table).settle_spelling()
            if (self.known.day_first, self.known.decimal_marks) != (before.day_first, before.decimal_marks):
                return True
        return False

    def _cells(self, table: Table) -> Cells:
        return Cells(table, self.layout, self.options, self.known, self._fields)

    def _account_for(self, table: Table, faults: dict[int, str]) -> None:
        places: dict[str, list[int]] = defaultdict(list)
        for index in sorted(faults):
            row = table.rows[index]
            if table.delimiter and names_position(row, self.options.columns) and not is_data(row):
                self._check_repeated_header(row, table.places[index])
            places[faults[index]].append(table.places[index])
        for reason, numbers in places.items():
            self.account.skip(reason, numbers)

    def _check_repeated_header(self, row: list[str], place: int) -> None:
        """Joined files repeat their header. If it differs, the rows under it would be read by the wrong one."""
        header = self.layout.header or []
        names = [name for cell in row if (name := parse_name(cell)).key]
        known = [name for cell in header if (name := parse_name(cell)).key]
        used = max(self.layout.columns.values()) + 1
        is_whole = len(names) >= used - (len(header) - len(known))
        is_prose = row[0].startswith(("#", "%")) and {name.key for name in names} != {name.key for name in known}
        if header and is_whole and not is_prose and names[:used] != known[:used]:
            raise InputError(
                f"{self.account.place_word} {place} begins a table with other columns or units. Save each table as a "
                "file of its own."
            )


class ChunkReader(TableReader[Chunk]):
    def _lay_out(self, table: Table) -> None:
        self.layout = find_layout(table, self.options, timed=self.purpose != "points")
        columns = self.layout.columns
        self._fields = (
            ["true_x", "true_y"] if "true_x" in columns and not self.purpose.startswith("log") else ["x", "y"]
        )
        self.layout.require([*"t" * (self.purpose != "points"), *self._fields])
        if self.purpose in ("path", "waypoints") and "tag" in columns and self._labels_points(table):
            del columns["tag"]
        if self.purpose == "points" and (column := find_mark_column(self.layout)) is not None:
            columns["tag"] = column
        self._fields.append("z")
        if self.purpose == "log with truth" and ("true_x" in columns or "true_y" in columns):
            self.layout.require(["true_x", "true_y"])
            self._fields += ["true_x", "true_y"]
        self.account.note(*self.layout.notes)

    def _labels_points(self, table: Table) -> bool:
        """Tell the names of marks, which each keep to one place, from the names of those who walked them."""
        rows = table.rows[self.layout.first_row :]
        names, x, y = (column_of(rows, self.layout.columns[field]) for field in ("tag", *self._fields))
        keep_places = self.purpose == "waypoints" and len(set(zip(names, x, y, strict=False))) == len(set(names))
        return keep_places or len(set(names)) > 0.6 * len(names)

    def _convert(self, table: Table, number: int, ends_file: bool) -> Chunk:
        cells = self._settled_cells(table, number)
        tags, lengths = cells.tags(ends_file=ends_file), cells.lengths()
        x, y, z, *truth = lengths.values()
        if self.purpose == "points":
            if "tag" not in self.layout.columns:
                tags = np.array([f"{table.place_word} {place}" for place in table.places], object)
            readings = Readings(tags, np.zeros(len(x), np.int64), x, y, z)
        else:
            readings = Readings(tags, cells.times(tags), x, y, z)
        cells.skip(find_faults(tags, readings.t, x, y, readings.z))
        self._account_for(table, cells.faults)
        encoding = self._source.encoding
        if encoding and encoding.guessed and (odd := next((tag for tag in tags if not tag.isascii()), None)):
            self.account.note(f"not UTF-8, so a tag was read as {odd!r}. Pass --encoding if that is wrong.")
            self._source.encoding = encoding._replace(guessed=False)
        usable = np.delete(np.arange(len(x)), list(cells.faults))
        places = np.array(table.places, np.int64)[usable]
        return Chunk(readings[usable], places, np.column_stack(truth)[usable] if truth else None)
