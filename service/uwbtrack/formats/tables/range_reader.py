"""Turns a source's tables into ranges, a chunk at a time."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from uwbtrack.arrays import Floats, Integers, Names
from uwbtrack.formats.options import ReadOptions
from uwbtrack.formats.output import unquote_cell
from uwbtrack.formats.tables.cells import Cells, tidy_name
from uwbtrack.formats.tables.layout import Layout
from uwbtrack.formats.tables.range_layout import OF_ANCHOR, find_range_layout
from uwbtrack.formats.tables.reader import TableReader
from uwbtrack.formats.tables.source import Source
from uwbtrack.formats.tables.table import Table
from uwbtrack.ranging.records import Ranges, find_range_faults
from uwbtrack.tracking.records import SECOND

TRUTH = ("true_x", "true_y", "true_z")
_MOST_NAMED = 20


class RangeChunk(NamedTuple):
    """Usable ranges, each one's row's number in the file, and its true x, y and z, which are NaN where missing."""

    ranges: Ranges
    places: Integers
    truth: Floats


class RangeCells(NamedTuple):
    """The ranges in some rows. `rows` gives the row of each."""

    rows: Integers
    anchor: Names
    range: Floats


def range_fields(layout: Layout) -> list[str]:
    return ["range"] if "range" in layout.columns else [name for name in layout.columns if name.startswith(OF_ANCHOR)]


def range_cells(cells: Cells, layout: Layout, lengths: dict[str, Floats]) -> RangeCells:
    """In an anchor's own column, an empty cell or a 0 is how kits say that there was no range."""
    if "range" in layout.columns:
        names = cells.text("anchor")
        shared = {name: (unquote_cell if layout.is_export else tidy_name)(name) for name in set(names)}
        anchors = np.fromiter(map(shared.__getitem__, names), object, len(names))
        return RangeCells(np.arange(len(names)), anchors, lengths["range"])
    fields = range_fields(layout)
    metres = np.column_stack([lengths[field] for field in fields])
    rows, columns = np.nonzero(np.isfinite(metres) & (metres != 0))
    cells.skip(dict.fromkeys(np.setdiff1d(np.arange(len(metres)), rows).tolist(), "there is no range"))
    anchors = np.array([field.removeprefix(OF_ANCHOR) for field in fields], object)
    return RangeCells(rows, anchors[columns], metres[rows, columns])


class RangeReader(TableReader[RangeChunk]):
    """Ranges to anchors that are not among `anchors` are skipped, with a note."""

    def __init__(self, source: Source, options: ReadOptions, anchors: Sequence[str], truth: bool = False) -> None:
        self._anchors, self._reads_truth, self._unknown_names = anchors, truth, set[str]()
        self._spellings = {_loosely(name): name for name in anchors} | {name: name for name in anchors}
        super().__init__(source.of_ranges(), options, "log")

    def _lay_out(self, table: Table) -> None:
        self.layout = find_range_layout(table, self.options, self._anchors)
        self.layout.require(["t"])
        if not self._reads_truth:
            self.layout.columns = {field: at for field, at in self.layout.columns.items() if field not in TRUTH}
        self._fields = [*range_fields(self.layout), *TRUTH]
        self.account.note(*self.layout.notes)

    def _convert(self, table: Table, number: int, ends_file: bool) -> RangeChunk:
        cells = self._settled_cells(table, number)
        tags, lengths = cells.tags(ends_file=ends_file), cells.lengths()
        t_us = cells.times(tags)
        rows, anchors, metres = range_cells(cells, self.layout, lengths)
        faults = find_range_faults(tags[rows], t_us[rows] / SECOND, anchors, metres)
        cells.skip({int(rows[index]): fault for index, fault in faults.items()})
        for name in set(anchors.tolist()) - set(self._anchors):
            own = anchors == name
            if (meant := self._spellings.get(_loosely(name))) is not None:
                anchors[own] = meant
            else:
                cells.skip(dict.fromkeys(rows[own].tolist(), self._unknown(name)))
        self._account_for(table, cells.faults)
        usable = ~np.isin(rows, list(cells.faults))
        rows, truth = rows[usable], np.column_stack([lengths[field] for field in TRUTH])
        ranges = Ranges(tags[rows], t_us[rows], anchors[usable], metres[usable])
        return RangeChunk(ranges, np.array(table.places, np.int64)[rows], truth[rows])

    def _unknown(self, name: str) -> str:
        if len(self._unknown_names) < _MOST_NAMED:
            self._unknown_names.add(name)
        return f"the anchor {repr(name[:64]) + ' ' if name in self._unknown_names else ''}is not among the anchors"


def _loosely(name: str) -> str:
    """Kits and spreadsheets spell one address in several ways: `0x00B2`, `b2`; `1`, `1.0`."""
    return name.casefold().removeprefix("0x").removesuffix(".0").lstrip("0")
