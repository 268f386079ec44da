"""Excel workbooks."""

import datetime
import io
import re
import warnings
from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any

from uwbtrack.errors import InputError
from uwbtrack.formats.tables.header import find_header
from uwbtrack.formats.tables.table import Table
from uwbtrack.wording import missing_extra

WORKBOOK, OLD_WORKBOOK = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"


def read_workbook(content: bytes, sheet: str | None, chosen: Mapping[str, str]) -> Table:
    """Return the named sheet, or else the only one that holds positions."""
    tables = read_sheets(content)
    if sheet is not None:
        if sheet not in tables:
            raise InputError(f"there is no sheet {sheet!r}. The sheets are: {', '.join(tables)}.")
        return tables[sheet]
    names = [name for name, table in tables.items() if find_header(table, chosen)]
    names = names or [name for name, table in tables.items() if table.rows]
    if len(names) > 1:
        raise InputError(f"the readings could be on any of the sheets {', '.join(names)}. Pass --sheet NAME.")
    if not names:
        return Table([], [])
    others = [name for name, table in tables.items() if table.rows and name != names[0]]
    note = f"only the sheet {names[0]!r} was read, and not {', '.join(others)}. Pass --sheet NAME for another."
    return replace(tables[names[0]], notes=[note] * bool(others))


def read_sheets(content: bytes) -> dict[str, Table]:
    try:
        import openpyxl
    except ImportError:
        raise InputError(f"{missing_extra('a workbook', 'openpyxl', 'xlsx')} A CSV file needs neither.") from None
    try:
        with warnings.catch_warnings(action="ignore"):
            book = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=True)
            return {sheet.title: _table(sheet) for sheet in book.worksheets}
    except MemoryError:
        raise
    except Exception as error:  # openpyxl lets out whatever its zip and XML parsers raise.
        raise InputError(f"this is not a readable xlsx workbook ({error}). Save it as xlsx or CSV.") from None


def _table(sheet: Any) -> Table:
    # Some writers state a wrong size for the sheet, which would cut it short.
    sheet.reset_dimensions()
    table = Table([], [], place_word="row")
    rows: Iterable[Iterable[Any]] = sheet.iter_rows()
    for number, cells in enumerate(rows, start=1):
        row = [_text(cell) for cell in cells]
        if "".join(row).strip():
            table.rows.append(row)
            table.places.append(number)
    return table


def _text(cell: Any) -> str:
    value = cell.value
    if isinstance(value, datetime.date | datetime.time):
        return value.isoformat()
    if isinstance(value, datetime.timedelta):
        return repr(value.total_seconds())
    if isinstance(value, int | float) and not isinstance(value, bool) and float(value).is_integer():
        # An id that is shown as 007 is stored as 7, with the format 000.
        width = len(cell.number_format) if re.fullmatch("0+", cell.number_format or "") else 1
        return f"{int(value):0{width}}"
    return "" if value is None else str(value)
