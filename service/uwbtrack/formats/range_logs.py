"""Files of ranges, and of the anchors that they were measured to."""

import json
import re
from dataclasses import dataclass, replace
from os import PathLike
from pathlib import Path

import numpy as np
from pydantic import ValidationError

from uwbtrack.arrays import Flags, Floats, Integers, first_indices
from uwbtrack.errors import InputError
from uwbtrack.formats.logs import AUTOMATIC, naming, notes_of, reading
from uwbtrack.formats.memory import require_memory
from uwbtrack.formats.options import ReadOptions
from uwbtrack.formats.tables.clock_steps import check_clock
from uwbtrack.formats.tables.plausibility import check_time_unit, same_tag_pairs
from uwbtrack.formats.tables.range_reader import RangeChunk, RangeReader
from uwbtrack.formats.tables.source import open_source
from uwbtrack.ranging.anchors import Anchors, Height
from uwbtrack.ranging.records import Ranges
from uwbtrack.tracking.records import Readings
from uwbtrack.wording import describe_faults, listed

# Rows that are skipped for these reasons are not anchors, so none is lost with them.
_NO_ANCHOR = re.compile("is a comment|a spreadsheet sums|tag is empty")
_BYTES_PER_RANGE = 200
# UWB reaches a few hundred metres at the very most.
_LONGEST_USUAL_RANGE, _WIDEST_SPACING = 60.0, 250.0


@dataclass(frozen=True)
class RangeLog:
    """A file's usable ranges, in its order, and what the user should be told about the rest.

    `truth` has a row of x, y and z for each range, NaN where it is missing or was not asked for.
    """

    source: str
    ranges: Ranges
    truth: Floats
    notes: list[str]


def read_ranges(
    path: str | PathLike[str], anchors: Anchors, options: ReadOptions = AUTOMATIC, *, truth: bool = False
) -> RangeLog:
    """Read a file with a row for each range, or a column for each anchor, in any format that `read_log` reads."""
    with naming(path, options), open_source(path, options) as source:
        reader, chunks, count = RangeReader(source, options, anchors.names, truth), list[RangeChunk](), 0
        for chunk in reader.chunks():
            chunks.append(chunk)
            count += len(chunk.places)
            require_memory(count * _BYTES_PER_RANGE, f"it has over {count:,} ranges", "Use a part of it.")
        ranges = Ranges.join([chunk.ranges for chunk in chunks])
        kept = check_ranges(reader, ranges, np.concatenate([chunk.places for chunk in chunks]), anchors)
        known = np.concatenate([chunk.truth for chunk in chunks])
        return RangeLog(str(path), ranges[kept], known[kept], notes_of(path, reader))


def check_ranges(reader: RangeReader, ranges: Ranges, places: Integers, anchors: Anchors) -> Flags:
    """Refuse ranges that cannot mean what they seem to, and mark those that are not repeats."""
    known, account = reader.known, reader.account
    # The ranges from one tag to one anchor are a series in time, as one tag's readings are.
    paths = first_indices(ranges.tag) * len(ranges) + first_indices(ranges.anchor)
    series = Readings(paths.astype(object), ranges.t_us, ranges.range, 0 * ranges.range, 0 * ranges.range)
    in_file, in_time = same_tag_pairs(series)
    may_be_local = known.has_no_zone and not known.local_clock
    account.note(*check_clock(series, places, in_file, in_time, account.place_word, may_be_local))
    again = in_time.seconds(series) == 0
    if (differing := np.count_nonzero(again & (in_time.distances(series) > 0))) > max(3, 0.45 * len(ranges)):
        raise InputError(
            f"{differing:,} of {len(ranges):,} ranges share their tag, time and anchor with a different range. Either "
            "the times were rounded when the file was saved, or there are several tags: pass --columns tag=NAME."
        )
    kept = np.ones(len(ranges), bool)
    kept[in_time.following[again]] = False
    account.skip("the tag, time and anchor are a repeat", np.unique(places[~kept]).tolist())
    if known.unit_was_guessed and known.time_unit != "days":
        account.note(*check_time_unit(series, in_time))
    usual = float(np.median(ranges.range))
    if not reader.unit_is_known and usual > max(_LONGEST_USUAL_RANGE, 5 * anchors.spacing):
        raise InputError(
            f"the usual range is {usual:,.0f} and the anchors are {anchors.spacing:,.1f} m apart, so the ranges look "
            "like millimetres or centimetres. Pass --unit mm or --unit cm, or --unit m if they are metres."
        )
    return kept


def read_anchors(path: str | PathLike[str], height: Height | None = None, options: ReadOptions = AUTOMATIC) -> Anchors:
    """Read a table of `anchor,x,y,z`, or the JSON that the service gives. `height` replaces any that it states."""
    options = replace(options, flag_prefix="--anchors-")
    with naming(path, options):
        if own := _from_service(Path(path)):
            return own.with_height(height)
    with reading(path, options, "points") as reader:
        points = Readings.join([chunk.readings for chunk in reader.chunks()])
        if lost := [skip for skip in reader.account.skips() if not _NO_ANCHOR.search(skip)]:
            raise InputError(f"every anchor needs a name, an x and a y. {' '.join(lost)}")
        if "tag" not in reader.layout.columns:
            raise InputError("found no column with the anchors' names. Give it the header anchor,x,y,z.")
        if (unknown := np.isnan(points.z)).any() and not unknown.all():
            raise InputError(f"there is no z for {listed(points.tag[unknown])}. Give every anchor's, or none.")
        if len(twice := points.tag[first_indices(points.tag) != np.arange(len(points))]):
            raise InputError(f"{listed(set(twice))} is given more than once. Give each anchor a name of its own.")
        places = np.column_stack([points.x, points.y, np.nan_to_num(points.z)]).tolist()
        anchors = Anchors.of(dict(zip(points.tag, places, strict=True)), height)
        if not reader.unit_is_known and anchors.spacing > _WIDEST_SPACING:
            raise InputError(
                f"the anchors are about {anchors.spacing:,.0f} apart, so their places look like millimetres or "
                "centimetres. Pass --unit mm or --unit cm, or --unit m if they are metres."
            )
        return anchors


def _from_service(path: Path) -> Anchors | None:
    """Read the JSON that the service gives. Any other file is left to the reader of tables."""
    try:
        document = json.loads(path.read_bytes()) if path.is_file() and path.stat().st_size < 4 << 20 else {}
        entries = [{key: each[key] for key in ("anchor", "x", "y", "z") if key in each} for each in document["anchors"]]
    except (ValueError, TypeError, KeyError, RecursionError):
        return None
    try:
        return Anchors.model_validate({"height": document.get("height"), "anchors": entries})
    except ValidationError as error:
        raise InputError(f"{describe_faults(error.errors())}. Write it as GET /anchors does, or as a table.") from None
