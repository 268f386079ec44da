"""The exports of OptiTrack Motive, Vicon and Qualisys, whose headings span several rows."""

from collections.abc import Iterable, Iterator
from dataclasses import replace

import numpy as np

from uwbtrack.arrays import Floats
from uwbtrack.errors import InputError
from uwbtrack.formats.options import METRES_PER_UNIT, ReadOptions
from uwbtrack.formats.tables.bodies import choose_body
from uwbtrack.formats.tables.columns import Rows, column_of
from uwbtrack.formats.tables.header import width_of
from uwbtrack.formats.tables.heading import units_in_row
from uwbtrack.formats.tables.layout import Layout, chosen_column
from uwbtrack.formats.tables.names import UNIT_WORDS, parse_name
from uwbtrack.formats.tables.numbers import looks_numeric, to_floats
from uwbtrack.formats.tables.table import Table

QUALISYS_STARTS = ("NO_OF_FRAMES", "FILE_VERSION")

_TITLE_ROWS = 10
_VICON_POSITIONS = ("Objects", "Trajectories", "Segments")
_VICON_SECTIONS = (*_VICON_POSITIONS, "Devices", "Joints", "Model Outputs", "Events", "Gait Cycle Parameters")

Bodies = dict[str, dict[str, int]]


def capture_layout(table: Table, options: ReadOptions) -> Layout | None:
    """Return None for a table that is no such export."""
    if (at := _export_start(table.rows)) is None:
        return None
    rows = [[cell.strip() for cell in row] for row in table.rows[at : at + 2000]]
    read = _motive if rows[0][0] == "Format Version" else _qualisys if rows[0][0] in QUALISYS_STARTS else _vicon
    if layout := read(rows, options):
        layout.first_row += at
    return layout


def vicon_positions(tables: Iterable[Table]) -> Iterator[Table]:
    """Of a Vicon export, pass on only the first section that holds positions. Other tables pass as they are."""
    reading, chosen = None, None
    for table in tables:
        if reading is None:
            rows = table.rows[:_TITLE_ROWS]
            reading = not (any(map(_vicon_section, rows)) and any(row[:1] == ["Frame"] for row in table.rows[:100]))
        if reading and chosen is None:
            yield table
            continue
        starts = [index for index, row in enumerate(table.rows) if _vicon_section(row)]
        for start, end in zip([0, *starts], [*starts, len(table.rows)], strict=True):
            if start < end and (section := _vicon_section(table.rows[start])):
                if reading := chosen is None and section in _VICON_POSITIONS:
                    chosen = section
                else:
                    yield replace(table.part(0, 0), notes=[f"its section {section!r} was not read."])
            if reading:
                yield table.part(start, end)


def _export_start(rows: Rows) -> int | None:
    """Someone may have put a title above the export."""
    for index, row in enumerate(rows[:_TITLE_ROWS]):
        if row and (row[0].strip() in ("Format Version", *QUALISYS_STARTS) or _vicon_section(row)):
            return index
    return None


def _vicon_section(row: list[str]) -> str | None:
    return row[0] if row and row[0] in _VICON_SECTIONS and width_of(row) == 1 else None


def _motive(rows: Rows, options: ReadOptions) -> Layout | None:
    """Under the settings come rows of each column's type, name, id and quantity, and then its axis."""
    if (at := next((i for i, row in enumerate(rows[:10]) if row[0] == "Frame"), 0)) < 4:
        return None
    bodies, rigid = Bodies(), dict[str, None]()
    for column, (kind, name, quantity, axis) in enumerate(zip(rows[1], rows[2], rows[at - 1], rows[at], strict=False)):
        if quantity == "Position" and axis in ("X", "Y", "Z"):
            bodies.setdefault(name, {}).setdefault(axis.lower(), column)
            rigid |= {name: None} if kind == "Rigid Body" else {}
    settings = dict(zip(rows[0][::2], rows[0][1::2], strict=False))
    unit = UNIT_WORDS.get(settings.get("Length Units", "").lower())
    layout = Layout(at + 1, rows[at], {"t": 1}, {"t": "s"} | ({"x": unit} if unit in METRES_PER_UNIT else {}))
    _choose_columns(layout, bodies, options, list(rigid))
    if "y" not in options.columns and not options.up and "z" in layout.columns:
        y, z = (to_floats(column_of(rows[at + 1 :], layout.columns[axis])) for axis in "yz")
        metres = METRES_PER_UNIT[layout.units.get("x", "m")]
        layout.y_is_up = not _lies_flat(metres * y[np.isfinite(y)], metres * z[np.isfinite(z)])
        layout.notes.append(
            "Motive's Y is up, so y here is its −Z. Pass --up z if it was exported with Z up."
            if layout.y_is_up
            else "its Y cannot be a height, so Z was taken as up. Pass --up y if that is wrong."
        )
    return layout


def _lies_flat(y: Floats, z: Floats) -> bool:
    return bool(len(y) and len(z) and np.ptp(z) < 0.5 and z.min() > -0.1 and (y.min() < -0.5 or np.ptp(y) > 3))


def _vicon(rows: Rows, options: ReadOptions) -> Layout | None:
    """Under the section's name come its rate, each body's name over its first column, the header, and the units."""
    if len(rows) < 5 or not looks_numeric(rows[1][0]) or rows[3][0] != "Frame":
        return None
    bodies, name = Bodies(), ""
    for column, axis in enumerate(rows[3]):
        name = "".join(rows[2][column : column + 1]).removeprefix("Global Angle ").removeprefix("(Quaternion) ") or name
        subject, _, part = name.partition(":")
        if axis in ("X", "Y", "Z", "TX", "TY", "TZ"):
            bodies.setdefault(subject if subject == part else name, {}).setdefault(axis[-1].lower(), column)
    layout = Layout(5, rows[3], {"frame": 0}, rate=_rate(rows[1][0]), first_frame=1)
    _choose_columns(layout, bodies, options)
    units = units_in_row(rows[4], layout.columns.values())
    layout.units = {"x": next((unit for unit in units.values() if unit in METRES_PER_UNIT), "mm")}
    return layout


def _qualisys(rows: Rows, options: ReadOptions) -> Layout | None:
    """Settings, a line each, and then millimetres. The header and the columns of frame and time are optional."""
    first = next((i for i, row in enumerate(rows) if looks_numeric(row[0]) or row[0] in ("NULL", "NaN", "")), None)
    settings = {row[0]: row[1 : width_of(row)] for row in rows[:first]}
    if first is None or not (names := settings.get("BODY_NAMES") or settings.get("MARKER_NAMES")):
        return None
    rate, sample = _rate("".join(settings.get("FREQUENCY", [])[:1])), rows[first : first + 50]
    header = rows[first - 1] if any(f"{name} X" in rows[first - 1] for name in names) else None
    if header:
        starts = {name: header.index(f"{name} X") for name in names if f"{name} X" in header}
        timed = [parse_name(cell).key for cell in header[:2]] == ["frame", "time"]
    else:
        # Positions have decimals, and the numbers of frames have none.
        timed = all(map(str.isdecimal, frames := column_of(sample, 0))) and len(set(frames)) == len(frames)
        stride = (max(map(width_of, sample)) - 2 * timed + 1) // len(names) if "BODY_NAMES" in settings else 3
        starts = {name: 2 * timed + number * stride for number, name in enumerate(names)}
    layout = Layout(first, header, {"t": 1} if timed else {}, {"x": "mm", "t": "s"}, rate=rate, zeros_are_lost=True)
    _choose_columns(layout, {name: {"x": at, "y": at + 1, "z": at + 2} for name, at in starts.items()}, options)
    return layout


def _choose_columns(layout: Layout, bodies: Bodies, options: ReadOptions, usual: Iterable[str] = ()) -> None:
    if "x" not in options.columns:
        layout.lone_tag = choose_body(bodies, options.body, list(usual))
        layout.columns |= bodies[layout.lone_tag]
        if len(bodies) > 1 and not options.body:
            layout.notes.append(f"only the rigid body {layout.lone_tag!r} was read. Pass --body NAME for a marker.")
    header = layout.header or []
    for field, name in options.columns.items():
        if header.count(name) > 1:
            raise InputError(f"several columns are called {name!r}. Pass --body NAME, or give the columns by number.")
        if (column := chosen_column(name, header, len(header) or 10_000)) != layout.columns.get(field) and field == "t":
            layout.units.pop("t", None)
        layout.columns[field] = column


def _rate(cell: str) -> float | None:
    return rate if (rate := float(to_floats([cell.replace(",", ".")])[0])) > 0 else None
