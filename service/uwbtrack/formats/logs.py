"""One reader for the files that people bring: logs of readings, and lists of surveyed points."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from os import PathLike
from typing import Any

import numpy as np

from uwbtrack.arrays import Flags, Floats, Integers, Names
from uwbtrack.errors import InputError, TooLargeError
from uwbtrack.formats.memory import require_memory
from uwbtrack.formats.options import ReadOptions
from uwbtrack.formats.tables.clock_steps import check_clock
from uwbtrack.formats.tables.plausibility import check_length_unit, check_time_unit, find_repeats, same_tag_pairs
from uwbtrack.formats.tables.reader import Chunk, ChunkReader, Purpose, TableReader
from uwbtrack.formats.tables.source import open_source
from uwbtrack.tracking.records import Readings

AUTOMATIC = ReadOptions()

_BYTES_PER_READING = 160
_PER_FILE_OPTIONS = re.compile(r"--(?=(unit|columns|time-unit|sheet|rate|body|up)\b)")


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
    return _read(path, options, "log with truth" if truth else "log")


def read_path(path: str | PathLike[str], options: ReadOptions = AUTOMATIC, *, sparse: bool = False) -> Log:
    """Read true positions over time, from `true_x` and `true_y` or else from `x` and `y`.

    In a `sparse` path, such as a list of waypoints, it is no surprise that times are many seconds apart.
    """
    return _read(path, options, "waypoints" if sparse else "path")


def read_points(path: str | PathLike[str], options: ReadOptions = AUTOMATIC) -> tuple[Names, Floats, list[str]]:
    """Read named points with no time. Return the names, a row of x and y for each, and notes."""
    log = _read(path, options, "points")
    return log.readings.tag, np.column_stack([log.readings.x, log.readings.y]), log.notes


@contextmanager
def reading(path: str | PathLike[str], options: ReadOptions, purpose: Purpose) -> Iterator[ChunkReader]:
    with naming(path, options), open_source(path, options) as source:
        yield ChunkReader(source, options, purpose)


@contextmanager
def naming(path: str | PathLike[str], options: ReadOptions) -> Iterator[None]:
    """An error within this names the file, and spells the options as they are spelled for it."""
    try:
        yield
    except InputError as error:
        raise (TooLargeError if isinstance(error, TooLargeError) else InputError)(
            _about(path, options, str(error))
        ) from None
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}. Check the path.") from None
    except MemoryError:
        raise TooLargeError(f"{path}: it does not fit in memory. Split it into smaller files.") from None


def notes_of(path: str | PathLike[str], reader: TableReader[Any]) -> list[str]:
    return [_about(path, reader.options, note) for note in reader.account.notes()]


def check_readings(reader: ChunkReader, readings: Readings, places: Integers) -> Flags:
    """Refuse readings that cannot mean what they seem to, and mark those that are not repeats."""
    known, account, sparse = reader.known, reader.account, reader.purpose == "waypoints"
    in_file, in_time = same_tag_pairs(readings)
    may_be_local = known.has_no_zone and not known.local_clock
    account.note(*check_clock(readings, places, in_file, in_time, account.place_word, may_be_local))
    repeats = find_repeats(readings, in_time)
    account.skip("the tag and time are a repeat", places[repeats].tolist())
    if known.unit_was_guessed and known.time_unit != "days" and not sparse:
        account.note(*check_time_unit(readings, in_time))
    if not reader.unit_is_known:
        check_length_unit(readings, in_time, sparse)
    return ~repeats


def _read(path: str | PathLike[str], options: ReadOptions, purpose: Purpose) -> Log:
    with reading(path, options, purpose) as reader:
        chunks, count = list[Chunk](), 0
        for chunk in reader.chunks():
            chunks.append(chunk)
            count += len(chunk.readings)
            require_memory(count * _BYTES_PER_READING, f"it has over {count:,} readings", "Use a part of it.")
        readings = Readings.join([chunk.readings for chunk in chunks])
        places, truth = np.concatenate([chunk.places for chunk in chunks]), _join_truth(chunks)
        chunks.clear()
        if purpose != "points":
            kept = check_readings(reader, readings, places)
            readings, truth = readings[kept], None if truth is None else truth[kept]
        return Log(str(path), readings, truth, notes_of(path, reader))


def _join_truth(chunks: list[Chunk]) -> Floats | None:
    if all(chunk.truth is None for chunk in chunks):
        return None
    return np.concatenate([np.full((len(c.places), 2), np.nan) if c.truth is None else c.truth for c in chunks])


def _about(path: str | PathLike[str], options: ReadOptions, message: str) -> str:
    return f"{path}: {_PER_FILE_OPTIONS.sub(options.flag_prefix, message)}"
