"""Estimates and ranges as JSON and CSV."""

import codecs
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

import msgspec
import numpy as np
from numpy.typing import NDArray

from uwbtrack.columns import Columns
from uwbtrack.formats.rows import RowWriter
from uwbtrack.tracking.records import RECORD, Estimate, Estimates

FIELDS: tuple[str, ...] = Estimate.__struct_fields__

encode_json = msgspec.json.Encoder().encode

# What a spreadsheet would run as a formula, and the quote itself so that quoting can be undone.
_NEEDS_QUOTE = ("=", "+", "-", "@", "'")
_ROWS_AT_ONCE, _SHEET_ROWS_AT_ONCE = 16_384, 2000


def encoded_array(parts: Iterable[Sequence[object]]) -> msgspec.Raw:
    """Encode a long array from its parts. One call for all would hold the interpreter, and readings would wait."""
    return msgspec.Raw(b"[%b]" % b",".join(encode_json(part)[1:-1] for part in parts if part))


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


def csv_sheet(header: Sequence[str], columns: Sequence[NDArray[Any]]) -> bytes:
    """Write columns of numbers, or of text in which None is an empty cell, for a spreadsheet.

    Unless it is all ASCII, it begins with the mark without which Excel misreads UTF-8.
    """
    content = b"".join([*_csv_rows([np.array([name], object) for name in header]), *_csv_rows(columns)])
    return content if content.isascii() else codecs.BOM_UTF8 + content


def _csv_rows(columns: Sequence[NDArray[Any]]) -> Iterator[bytes]:
    writer = RowWriter.csv(fields := list(map(str, range(len(columns)))), quote_cell)
    for first in range(0, len(columns[0]), _SHEET_ROWS_AT_ONCE):
        rows = slice(first, first + _SHEET_ROWS_AT_ONCE)
        part = {field: column[rows] for field, column in zip(fields, columns, strict=True)}
        labels = {field: np.where(own.astype(bool), own, "") for field, own in part.items() if own.dtype == object}
        yield writer.write(Columns(part | {field: np.arange(len(own)) for field, own in labels.items()}, labels))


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
