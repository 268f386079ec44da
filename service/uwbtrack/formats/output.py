"""Estimates and ranges as JSON and CSV."""

import csv
import io
from collections.abc import Iterable, Iterator, Sequence

import msgspec
import numpy as np

from uwbtrack.columns import Columns
from uwbtrack.formats.rows import RowWriter
from uwbtrack.tracking.records import RECORD, Estimate, Estimates

FIELDS: tuple[str, ...] = Estimate.__struct_fields__

encode_json = msgspec.json.Encoder().encode

# What a spreadsheet would run as a formula, and the quote itself so that quoting can be undone.
_NEEDS_QUOTE = ("=", "+", "-", "@", "'")
_ROWS_AT_ONCE = 16_384


def encoded_array(items: Iterable[object]) -> msgspec.Raw:
    """Encode a long array an item at a time. One call for all would hold the interpreter, and readings would wait."""
    return msgspec.Raw(b"[%b]" % b",".join(map(encode_json, items)))


def quote_cell(text: str) -> str:
    """Keep a name as text in a spreadsheet, and keep the spaces around it."""
    if text != text.strip() or text.endswith("'"):
        return f"'{text}'"
    return f"'{text}" if text.startswith(_NEEDS_QUOTE) else text


def unquote_cell(cell: str) -> str:
    return cell[1:].removesuffix("'") if cell.startswith("'") else cell


def csv_chunks(batches: Iterable[Columns], fields: Sequence[str] = FIELDS) -> Iterator[bytes]:
    yield (",".join(fields) + "\n").encode()
    yield from map(RowWriter.csv(fields, quote_cell).write, in_parts(batches, _ROWS_AT_ONCE))


def csv_sheet(rows: Iterable[Sequence[object]]) -> bytes:
    """Write a small table for a spreadsheet. If it is not ASCII it has the mark without which Excel misreads UTF-8."""
    text = io.StringIO()
    quoted = ([quote_cell(cell) if isinstance(cell, str) else cell for cell in row] for row in rows)
    csv.writer(text, lineterminator="\n").writerows(quoted)
    return text.getvalue().encode("ascii" if text.getvalue().isascii() else "utf-8-sig")


def ndjson_chunks(batches: Iterable[Columns], fields: Sequence[str] = FIELDS) -> Iterator[bytes]:
    return map(RowWriter.json(fields, "\n").write, in_parts(batches, _ROWS_AT_ONCE))


def in_parts(batches: Iterable[Columns], size: int) -> Iterator[Columns]:
    for batch in batches:
        for first in range(0, len(batch), size):
            yield batch[first : first + size]
        del batch  # Its memory can then hold a later one.


class EstimateEncoder:
    """Writes estimates as the inside of a JSON array."""

    def __init__(self) -> None:
        self._writer = RowWriter.json(FIELDS, ",")

    def encode(self, estimates: Columns) -> str:
        return self._writer.write(estimates)[:-1].decode()


def warm_kernels() -> None:
    EstimateEncoder().encode(Columns.of(Estimates(np.array(["warm"], dtype=object), np.zeros(1, RECORD))))
