"""CSV and its relatives, with any of the usual delimiters."""

import csv
import io
from collections.abc import Mapping

from uwbtrack.errors import InputError
from uwbtrack.formats.tables.columns import find_header
from uwbtrack.formats.tables.table import Table

# The comma comes late because it is also a decimal mark, and the space because dates contain it.
_DELIMITERS = "\t;|, "
_SAMPLE = 20_000


def read_delimited(text: str, chosen: Mapping[str, str]) -> Table:
    samples = [_split(text[:_SAMPLE], delimiter, whole=False) for delimiter in _DELIMITERS]
    for sample in samples:
        if find_header(sample.rows, chosen) is not None:
            return _split(text, sample.delimiter, whole=True)
    likely = (s for s in samples if 2 * sum(len(row) >= 3 for row in s.rows) >= max(1, len(s.rows)))
    return _split(text, next((sample.delimiter for sample in likely), ","), whole=True)


def _split(text: str, delimiter: str, whole: bool) -> Table:
    reader = csv.reader(io.StringIO(text, newline=""), delimiter=delimiter, skipinitialspace=True)
    table = Table([], [], delimiter=delimiter)
    line = 1
    try:
        for row in reader:
            if "".join(row).strip():
                table.rows.append(row)
                table.places.append(line)
            # A note may have a line break or two in it. More than that has swallowed readings.
            if reader.line_num - line > 5:
                raise csv.Error
            line = reader.line_num + 1
    except csv.Error:
        if whole:
            raise InputError(f'line {line} has a quote (") that is never closed, or a huge cell.') from None
    return table
