"""CSV and its relatives, with any of the usual delimiters."""

import csv
import io
from collections.abc import Iterable, Iterator, Mapping
from contextlib import suppress
from itertools import accumulate, chain, compress, islice

from uwbtrack.errors import InputError
from uwbtrack.formats.tables.header import find_header, is_comment
from uwbtrack.formats.tables.motion_capture import QUALISYS_STARTS
from uwbtrack.formats.tables.names import names_field
from uwbtrack.formats.tables.table import CELLS_AT_ONCE, Table

# The comma comes late because it is also a decimal mark, and the space because dates contain it.
_DELIMITERS = "\t;|, "
_SAMPLE_LINES, _SAMPLE_CHARACTERS = 340, 200_000
_FIRST_ROWS = 2000
_MOST_LINES_IN_A_ROW = 6


def find_delimiter(start: str, chosen: Mapping[str, str]) -> str:
    if start.startswith(tuple(f"{word}\t" for word in QUALISYS_STARTS)):
        return "\t"
    lines = list(islice(io.StringIO(start[:_SAMPLE_CHARACTERS], newline=""), _SAMPLE_LINES))
    samples, text = [], "".join(lines)
    for delimiter in filter(text.__contains__, _DELIMITERS):
        samples.append(sample := _sample(lines, delimiter))
        if find_header(sample, chosen):
            return delimiter
    for sample in samples:
        rows = [row for row in sample.rows if not is_comment(row)] or sample.rows
        # A list of marks and their times has only two columns, and the marks' names may have spaces.
        if (
            any(len(row) == 2 and any(names_field("t", cell) for cell in row) for row in rows[:3])
            and len(rows[-1]) <= 2
        ):
            return sample.delimiter
        if 2 * sum(len(row) >= 3 for row in rows) >= max(1, len(rows)):
            return sample.delimiter
    return ","


def read_delimited(blocks: Iterable[str], delimiter: str) -> Iterator[Table]:
    """`blocks` are stretches of whole lines."""
    lines = chain.from_iterable(io.StringIO(block, newline="") for block in blocks)
    reader, count = csv.reader(lines, delimiter=delimiter, skipinitialspace=True), _FIRST_ROWS
    while True:
        rows, first = list[list[str]](), reader.line_num + 1
        try:
            rows.extend(islice(reader, count))
        except csv.Error:
            raise _unclosed(_line_numbers(rows, first)[-1]) from None
        if not rows:
            return
        places = range(first, first + len(rows)) if reader.line_num - first < len(rows) else _line_numbers(rows, first)
        filled = list(map(str.strip, map("".join, rows)))
        yield Table(list(compress(rows, filled)), list(compress(places, filled)), delimiter=delimiter)
        count = max(_FIRST_ROWS, CELLS_AT_ONCE // max(4, *map(len, rows[-3:])))


def _sample(lines: list[str], delimiter: str) -> Table:
    rows: list[list[str]] = []
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    # The whole file is read later, and a fault is reported then.
    with suppress(csv.Error):
        rows.extend(row for row in reader if "".join(row).strip())
    return Table(rows, [], delimiter=delimiter)


def _line_numbers(rows: list[list[str]], first: int) -> list[int]:
    """Return the line on which each row begins, and the one after the last."""
    spans = [1 + text.count("\n") + text.count("\r") - text.count("\r\n") for text in map("".join, rows)]
    numbers = list(accumulate(spans, initial=first))
    # A note may have a line break or two in it. More than that has swallowed readings.
    for number, span in zip(numbers, spans, strict=False):
        if span > _MOST_LINES_IN_A_ROW:
            raise _unclosed(number)
    return numbers


def _unclosed(line: int) -> InputError:
    return InputError(f'line {line} has a quote (") that is never closed, or a huge cell.')
