"""Estimates and ranges as JSON and CSV."""

import csv
import io
from collections.abc import Iterable, Iterator, Sequence

import msgspec

from uwbtrack.ranging.records import StoredRanges
from uwbtrack.tracking.records import Estimate, Estimates

Columnar = Estimates | StoredRanges
FIELDS: tuple[str, ...] = Estimate.__struct_fields__

encode_json = msgspec.json.Encoder().encode
_encode_lines = msgspec.json.Encoder().encode_lines

# What a spreadsheet would run as a formula, and the quote itself so that quoting can be undone.
_NEEDS_QUOTE = ("=", "+", "-", "@", "'")
_ROWS_AT_ONCE = 4096


def quote_cell(text: str) -> str:
    """Keep a name as text in a spreadsheet, and keep the spaces around it."""
    if text != text.strip() or text.endswith("'"):
        return f"'{text}'"
    return f"'{text}" if text.startswith(_NEEDS_QUOTE) else text


def unquote_cell(cell: str) -> str:
    return cell[1:].removesuffix("'") if cell.startswith("'") else cell


def csv_chunks(batches: Iterable[Columnar], fields: Sequence[str] = FIELDS) -> Iterator[bytes]:
    yield (",".join(fields) + "\n").encode()
    for batch in _bounded(batches):
        columns = (_quoted(batch.values(name)) if name in ("tag", "anchor") else batch.values(name) for name in fields)
        text = io.StringIO()
        csv.writer(text, lineterminator="\n").writerows(zip(*columns, strict=True))
        yield text.getvalue().encode()


def csv_sheet(rows: Iterable[Sequence[object]]) -> bytes:
    """Write a small table for a spreadsheet. If it is not ASCII it has the mark without which Excel misreads UTF-8."""
    text = io.StringIO()
    quoted = ([quote_cell(cell) if isinstance(cell, str) else cell for cell in row] for row in rows)
    csv.writer(text, lineterminator="\n").writerows(quoted)
    return text.getvalue().encode("ascii" if text.getvalue().isascii() else "utf-8-sig")


def ndjson_chunks(batches: Iterable[Columnar], fields: Sequence[str] = FIELDS) -> Iterator[bytes]:
    """Each line has all of a record's fields, which `fields` must be."""
    return map(_encode_lines, _bounded(batches))


def _quoted(names: list[str]) -> list[str]:
    quoted = {name: quote_cell(name) for name in set(names)}
    return [quoted[name] for name in names]


def _bounded(batches: Iterable[Columnar]) -> Iterator[Columnar]:
    for batch in batches:
        for first in range(0, len(batch), _ROWS_AT_ONCE):
            yield batch[first : first + _ROWS_AT_ONCE]
