"""A posted CSV body. It is laid out as a file is, but each row is accepted or rejected by itself."""

from collections.abc import Iterator
from contextlib import contextmanager
from itertools import chain

import numpy as np

from uwbtrack.errors import InputError, TooLargeError
from uwbtrack.formats.items import MAX_JSON_ITEMS, Reading, check_length
from uwbtrack.formats.options import ReadOptions
from uwbtrack.formats.posted_times import read_times
from uwbtrack.formats.tables.cells import Cells
from uwbtrack.formats.tables.conventions import Conventions
from uwbtrack.formats.tables.delimited import find_delimiter, read_delimited
from uwbtrack.formats.tables.detection import find_layout
from uwbtrack.formats.tables.layout import Layout
from uwbtrack.formats.tables.numbers import looks_numeric
from uwbtrack.formats.tables.table import Table
from uwbtrack.tracking.records import SECOND, Readings


def csv_readings(content: bytes) -> tuple[list[Reading], dict[int, str]]:
    """Return a reading for each row, and the reason for each that must be rejected."""
    with expecting_header("tag,t,x,y"):
        table = posted_table(content)
        layout = find_layout(table, ReadOptions())
        if not {"tag", "x", "y"} <= layout.columns.keys():
            raise InputError("a column is missing.")
        cells = Cells(table.part(layout.first_row), layout, ReadOptions(), Conventions(), "xyz")
        x, y, z = cells.lengths().values()
        untimed = Readings(cells.tags(), np.zeros(len(x), np.int64), x, y, z)
        times = posted_times(cells, layout, untimed)
    heights = [height if cell else None for cell, height in zip(cells.text("z"), z.tolist(), strict=True)]
    return list(map(Reading, untimed.tag.tolist(), x.tolist(), y.tolist(), times, heights)), cells.faults


@contextmanager
def expecting_header(header: str) -> Iterator[None]:
    """Reword a file's error for a body. Its remedy is dropped, because it names options of the command line."""
    try:
        yield
    except TooLargeError:
        raise
    except InputError as error:
        cause = str(error).split(". ")[0].rstrip(".")
        raise InputError(f"the body is neither JSON nor CSV with the header {header}: {cause}.") from None


def posted_table(content: bytes) -> Table:
    check_length(max(content.count(b"\n"), content.count(b"\r")) - 1)
    if sum(map(content.count, (b",", b";", b"\t", b"|", b" "))) > 2 * MAX_JSON_ITEMS:
        raise TooLargeError(f"the body has over {2 * MAX_JSON_ITEMS:,} cells. Send smaller batches.")
    delimiter = find_delimiter(text := content.decode(), {})
    rows = list(chain.from_iterable(table.rows for table in read_delimited([text], delimiter)))
    return Table(rows, [], delimiter=delimiter)


def posted_times(cells: Cells, layout: Layout, untimed: Readings) -> list[float | None]:
    if "t" not in layout.columns:
        return [None] * len(untimed)
    if layout.rate or "fraction" in layout.columns:
        return list((cells.times(untimed.tag) / SECOND).tolist())
    spelled = cells.time_text()
    if "t" in cells.numbers:
        spelled = [
            number if number is cell or looks_numeric(cell) else cell
            for number, cell in zip(cells.numbers["t"], spelled, strict=True)
        ]
    name = layout.header[layout.columns["t"]][:40] if layout.header else "t"
    unit = "s" if layout.is_export else layout.units.get("t")
    times, faults = read_times(spelled, "t" if name == "T" else name, unit, untimed, lone_is_seconds=True)
    cells.skip(faults)
    return times
