"""The files that the `calibrate` command is given, written from what the service stored of a walk."""

import csv
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
import sqlalchemy as sa

from uwbtrack.errors import ConflictError, InputError
from uwbtrack.ranging.walk import RangeWalk
from uwbtrack.spatial.guided_walk import GuidedWalk
from uwbtrack.storage import anchors, rooms, walks
from uwbtrack.storage.database import Database
from uwbtrack.storage.extents import extent_of
from uwbtrack.storage.streams import RANGES
from uwbtrack.tracking.records import SECOND
from uwbtrack.wording import counted, listed

FEWEST_ARRIVALS = 5

_MARGIN_SECONDS = 8
_MOST_ROWS = 500_000


class Inputs(NamedTuple):
    """The command's arguments, and what to say that the model was fitted on."""

    arguments: Sequence[str]
    fitted_on: str


def check_ready(connection: sa.Connection, room: rooms.Room, walk: GuidedWalk | RangeWalk) -> None:
    if isinstance(walk, GuidedWalk):
        if len(walk.arrivals) < FEWEST_ARRIVALS:
            raise ConflictError(f"the walk has reached fewer than {FEWEST_ARRIVALS} marks. Walk on first.")
    elif problem := anchors.read_anchors(connection, room.id, room.anchors_version).geometry_problem():
        raise ConflictError(problem)


def write_inputs(
    database: Database, room: rooms.Room, walk: GuidedWalk | RangeWalk, folder: Path, on_progress: Callable[[], None]
) -> Inputs:
    if isinstance(walk, GuidedWalk):
        return _write_guided(database, room, walk, folder, on_progress)
    return _write_ranges(database, room, walk, folder, on_progress)


def _write_guided(
    database: Database, room: rooms.Room, walk: GuidedWalk, folder: Path, on_progress: Callable[[], None]
) -> Inputs:
    start, end = walk.arrivals[0].time - _MARGIN_SECONDS, walk.arrivals[-1].time + _MARGIN_SECONDS
    with database.read() as connection:
        extent = extent_of(connection, room.id, [walk.tag], round(start * SECOND), round(end * SECOND))
    rows: list[tuple[object, ...]] = []
    for part in walks.walk(database, room.id, extent):
        rows += zip(*map(part.values, ("tag", "t", "raw_x", "raw_y")), strict=True)
        if len(rows) > _MOST_ROWS:
            raise InputError(f"The walk spans over {_MOST_ROWS:,} readings. Start a new one.")
        on_progress()
    if not rows:
        raise InputError(f"No readings of tag {walk.tag!r} are stored for the time of the walk. Start a new one.")
    readings = _write(folder / "stored-readings.csv", "tag,t (s),x (m),y (m)", rows)
    pressed = ((round(each.time, 6), walk.marks[each.mark].x, walk.marks[each.mark].y) for each in walk.arrivals)
    marks = _write(folder / "pressed-marks.csv", "t (s),x (m),y (m)", pressed)
    arguments = ["--runs", str(readings), "--waypoints", str(marks), *["--fit-frame"] * walk.fit_frame]
    return Inputs(arguments, f"a guided walk between {len(walk.marks)} marks")


def _write_ranges(
    database: Database, room: rooms.Room, walk: RangeWalk, folder: Path, on_progress: Callable[[], None]
) -> Inputs:
    """The anchors are those of now, so a walk can be used again once a misplaced one has been corrected."""
    with database.read() as connection:
        extent = extent_of(connection, room.id, walk.tags, stream=RANGES)
        layout = anchors.read_anchors(connection, room.id, room.anchors_version)
    rows, names = list[tuple[object, ...]](), set(layout.names)
    for part in walks.walk(database, room.id, extent, after_seq=walk.after_seq or 0):
        known = part[np.array([name in names for name in part.values("anchor")], bool)]
        rows += zip(*map(known.values, ("tag", "t", "anchor", "range")), strict=True)
        on_progress()
        if len(rows) >= _MOST_ROWS:
            break
    if not rows:
        whose = f" of {listed(walk.tags)}" if walk.tags else ""
        raise InputError(f"No ranges{whose} have been stored since the walk began. Wake the tag, or check its source.")
    ranges = _write(folder / "stored-ranges.csv", "tag,t (s),anchor,range (m)", rows := rows[:_MOST_ROWS])
    places = ((each.anchor, each.x, each.y, each.z) for each in layout.anchors)
    arguments = [
        "--runs",
        str(ranges),
        "--anchors",
        str(_write(folder / "anchors.csv", "anchor,x (m),y (m),z (m)", places)),
    ]
    if layout.height is not None:
        arguments.append("--height={}:{}".format(*layout.heights))
    return Inputs(arguments, f"a walk with {len(rows):,} ranges of {counted(len({row[0] for row in rows}), 'tag')}")


def _write(path: Path, header: str, rows: Iterable[Sequence[object]]) -> Path:
    with path.open("w", encoding="utf-8", newline="") as file:
        csv.writer(file, quoting=csv.QUOTE_NONNUMERIC).writerows([header.split(","), *rows])
    return path
