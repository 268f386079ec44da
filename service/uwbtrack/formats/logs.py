"""One reader for the files that people bring: logs of readings, and lists of surveyed points."""

import re
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from os import PathLike
from pathlib import Path

import numpy as np

from uwbtrack.arrays import Floats, Names
from uwbtrack.errors import InputError
from uwbtrack.formats.options import ReadOptions
from uwbtrack.formats.tables.cells import Cells
from uwbtrack.formats.tables.columns import find_layout, require
from uwbtrack.formats.tables.delimited import read_delimited
from uwbtrack.formats.tables.json_log import looks_like_json, read_json_log
from uwbtrack.formats.tables.plausibility import check_speed, clock_notes, find_repeats
from uwbtrack.formats.tables.table import Table
from uwbtrack.formats.tables.text import decode_text
from uwbtrack.formats.tables.workbook import read_workbook
from uwbtrack.tracking.records import Readings, find_faults

AUTOMATIC = ReadOptions()


@dataclass(frozen=True)
class Log:
    """A file's usable readings, in its order, and what the user should be told about the rest.

    `truth` has a row of x and y for each reading, NaN where it is missing. It is None unless it was asked
    for and the file has such columns.
    """

    source: str
    readings: Readings
    truth: Floats | None
    notes: list[str]


def read_log(path: str | PathLike[str], options: ReadOptions = AUTOMATIC, *, truth: bool = False) -> Log:
    """Read CSV, TSV, xlsx, JSON or JSON Lines, in seconds and metres. `-` is standard input."""
    with _naming(path, options):
        cells = _read_cells(path, options, timed=True)
        if "tag" not in cells.layout.columns:
            cells.note("no tag column, so it is all one tag. Pass --columns tag=NAME if there is one.")
        return _to_log(str(path), cells, truth, ("x", "y"))


def read_path(path: str | PathLike[str], options: ReadOptions = AUTOMATIC, *, sparse: bool = False) -> Log:
    """Read true positions over time, from `true_x` and `true_y` or else from `x` and `y`.

    In a `sparse` path, such as a list of waypoints, it is no surprise that times are many seconds apart.
    """
    with _naming(path, options):
        cells = _read_cells(path, options, timed=True)
        cells.usual_step = 600 if sparse else cells.usual_step
        if "tag" in cells.layout.columns and len(set(names := cells.text("tag"))) > 0.6 * len(names):
            del cells.layout.columns["tag"]  # These label the points, not who walked them.
        return _to_log(str(path), cells, False, _truth_fields(cells))


def read_points(path: str | PathLike[str], options: ReadOptions = AUTOMATIC) -> tuple[Names, Floats, list[str]]:
    """Read named points with no time. Return the names, a row of x and y for each, and notes."""
    with _naming(path, options):
        cells = _read_cells(path, options, timed=False)
        fields = _truth_fields(cells)
        require(cells.layout, ["tag", *fields])
        names, (x, y) = cells.tags(), cells.lengths(fields)
        cells.skip(find_faults(names, np.zeros(len(x)), x, y, np.zeros(len(x))))
        usable = cells.usable()
        return names[usable], np.column_stack([x, y])[usable], [f"{path}: {note}" for note in cells.notes()]


@contextmanager
def _naming(path: str | PathLike[str], options: ReadOptions) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        message = re.sub(r"--(?=unit|columns|time-unit|sheet)", options.flag_prefix, str(error))
        raise InputError(f"{path}: {message}") from None
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}. Check the path.") from None


def _truth_fields(cells: Cells) -> tuple[str, str]:
    return ("true_x", "true_y") if "true_x" in cells.layout.columns else ("x", "y")


def _read_cells(path: str | PathLike[str], options: ReadOptions, timed: bool) -> Cells:
    content = sys.stdin.buffer.read() if str(path) == "-" else Path(path).read_bytes()
    table, guessed = _read_table(content, options)
    cells = Cells(table, find_layout(table.rows, options.columns, timed), options)
    if guessed and (odd := next((tag for tag in cells.tags() if not tag.isascii()), None)):
        cells.note(f"not UTF-8, so a tag was read as {odd!r}. Pass --encoding if that is wrong.")
    return cells


def _read_table(content: bytes, options: ReadOptions) -> tuple[Table, bool]:
    if content.startswith(b"PK\x03\x04"):
        return read_workbook(content, options.sheet, options.columns), False
    if content.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError("this is an old or a locked Excel file. Save it as xlsx or CSV, with no password.")
    text, guessed = decode_text(content, options.encoding)
    if looks_like_json(text):
        return read_json_log(text), guessed
    return read_delimited(text, options.columns), guessed


def _to_log(source: str, cells: Cells, with_truth: bool, position: tuple[str, str]) -> Log:
    columns = cells.layout.columns
    require(cells.layout, ["t", *position])
    with_truth = with_truth and ("true_x" in columns or "true_y" in columns)
    if with_truth:
        require(cells.layout, ["true_x", "true_y"])
    x, y, z, *truth = cells.lengths([*position, "z", *(("true_x", "true_y") if with_truth else ())])
    tags = cells.tags()
    readings = Readings(tags, cells.times(tags), x, y, z)
    cells.skip(find_faults(tags, readings.t, x, y, z))
    usable = np.flatnonzero(cells.usable())
    cells.skip(dict.fromkeys(usable[find_repeats(readings[usable])].tolist(), "the tag and time are a repeat"))
    usable = np.flatnonzero(cells.usable())
    readings = readings[usable]
    if not cells.options.unit and position[0] not in cells.layout.units:
        check_speed(readings)
    notes = [f"{source}: {note}" for note in cells.notes() + clock_notes(readings)]
    return Log(source, readings, np.column_stack(truth)[usable] if with_truth else None, notes)
