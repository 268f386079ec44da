"""A file of any format as a series of tables, so that its size does not matter."""

import shutil
import sys
import tempfile
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, nullcontext
from dataclasses import replace
from itertools import chain
from os import PathLike
from pathlib import Path

from uwbtrack.errors import InputError
from uwbtrack.formats.memory import temporary_space
from uwbtrack.formats.options import ReadOptions
from uwbtrack.formats.tables.delimited import find_delimiter, read_delimited
from uwbtrack.formats.tables.json_log import looks_like_json, read_json_log
from uwbtrack.formats.tables.motion_capture import vicon_positions
from uwbtrack.formats.tables.shell_capture import is_stamped, looks_like_capture, read_capture
from uwbtrack.formats.tables.table import Table
from uwbtrack.formats.tables.text import Encoding, find_encoding, text_blocks
from uwbtrack.formats.tables.workbook import OLD_WORKBOOK, WORKBOOK, read_workbook

_HEAD_ROWS = 2000


class Source:
    """`tables` may be called again, and each series is independent of the others."""

    def __init__(self, path: Path, options: ReadOptions) -> None:
        self.encoding: Encoding | None = None
        self._path, self._options = path, options
        with path.open("rb") as file:
            if (start := file.read(4)) == OLD_WORKBOOK:
                raise InputError("this is an old or a locked Excel file. Save it as xlsx or CSV, with no password.")
            if start != WORKBOOK:
                self.encoding = find_encoding(file, options.encoding)

    def of_ranges(self) -> "Source":
        """Return the same file as a source in which a range marks a record, as a position otherwise does."""
        chosen = self._options.columns
        marks = {"x": chosen.get("range", "range"), "y": chosen.get("anchor", "anchor")}
        return Source(self._path, replace(self._options, columns={**chosen, **marks}))

    def tables(self) -> Iterator[Table]:
        """The first table holds enough rows to find the layout from."""
        return _with_long_head(self._tables())

    def _tables(self) -> Iterator[Table]:
        options = self._options
        if self.encoding is None:
            yield read_workbook(self._path.read_bytes(), options.sheet, options.columns)
            return
        with self._path.open("rb") as file:
            rest = text_blocks(file, self.encoding)
            blocks = chain([start := next(rest, "")], rest)
            if looks_like_json(start):
                yield from read_json_log(blocks, self._path.stat().st_size, options.columns)
            elif not options.columns and looks_like_capture(start):
                if not (stamped := is_stamped(start)) and not options.rate:
                    raise InputError(
                        "a capture of a DWM1001's shell has no times. Pass --rate with each tag's lines a second, "
                        "such as --rate 10."
                    )
                yield from read_capture(blocks, stamped and not options.rate)
            else:
                yield from vicon_positions(read_delimited(blocks, find_delimiter(start, options.columns)))


@contextmanager
def open_source(path: str | PathLike[str], options: ReadOptions) -> Iterator[Source]:
    """`-` is standard input. That, or a pipe, is copied to a temporary file, because it may be read more than once."""
    if str(path) != "-" and Path(path).is_file():
        yield Source(Path(path), options)
        return
    with tempfile.TemporaryDirectory() as folder:
        copy = Path(folder, "input")
        opened = nullcontext(sys.stdin.buffer) if str(path) == "-" else Path(path).open("rb")  # noqa: SIM115
        with opened as stream, temporary_space(), copy.open("wb") as file:
            shutil.copyfileobj(stream, file)
        yield Source(copy, options)


def _with_long_head(tables: Iterable[Table]) -> Iterator[Table]:
    head, tables = Table([], []), iter(tables)
    for table in tables:
        if head.rows and (len(head.rows) >= _HEAD_ROWS or table.has_new_header):
            yield from chain([head, table], tables)
            return
        head = replace(
            head if head.rows else table,
            rows=head.rows + table.rows,
            places=head.places + table.places,
            unreadable=head.unreadable + table.unreadable,
            notes=head.notes + table.notes,
        )
    yield head
