"""Lists of marks that give only times and names, or only places."""

from contextlib import suppress
from os import PathLike

import numpy as np

from uwbtrack.arrays import Floats
from uwbtrack.errors import InputError
from uwbtrack.formats.logs import naming
from uwbtrack.formats.options import ReadOptions
from uwbtrack.formats.tables.cells import Cells
from uwbtrack.formats.tables.columns import find_mark_column, match_columns
from uwbtrack.formats.tables.conventions import Conventions
from uwbtrack.formats.tables.detection import find_layout
from uwbtrack.formats.tables.header import find_header
from uwbtrack.formats.tables.names import names_field
from uwbtrack.formats.tables.source import open_source
from uwbtrack.tracking.records import SECOND


def is_timed(path: str | PathLike[str], options: ReadOptions) -> bool:
    """A file that cannot be laid out counts as timed, and its fault is reported when it is read as such."""
    if str(path) != "-":
        with suppress(InputError, OSError), open_source(path, options) as source:
            return "t" in find_layout(next(source.tables()), options).columns
    return True


def read_visits(path: str | PathLike[str], options: ReadOptions) -> tuple[list[str], Floats] | None:
    """Return the marks' names and times in seconds, or None if the file gives their places itself."""
    if str(path) == "-":
        return None
    with naming(path, options), open_source(path, options) as source:
        table = next(source.tables())
        at = next((i for i, row in enumerate(table.rows[:20]) if any(names_field("t", cell) for cell in row)), None)
        if at is None or options.columns.keys() & {"x", "y"} or find_header(table, options.columns):
            return None
        layout = match_columns(at + 1, [cell.strip() for cell in table.rows[at]], table.rows[at + 1 :], options, False)
        if (column := find_mark_column(layout)) is None:
            return None
        layout.columns["tag"] = column
        known = Conventions.for_waypoints(options.time_unit or layout.units.get("t"), options.timezone)
        cells = Cells(rows := table.part(at + 1), layout, options, known, "xy")
        names = cells.tags()
        t = cells.times(np.full(len(names), "", object)) / SECOND
        if cells.faults:
            raise InputError(f"{table.place_word} {rows.places[min(cells.faults)]}: {cells.faults[min(cells.faults)]}.")
        if not len(t):
            raise InputError("it has only a header. Add a row for each arrival at a mark.")
        return names.tolist(), t
