"""Works a table's layout out from its first rows."""

from itertools import takewhile

import numpy as np

from uwbtrack.errors import InputError
from uwbtrack.formats.options import METRES_PER_UNIT, TIME_UNITS, ReadOptions
from uwbtrack.formats.tables.columns import Rows, column_of, counts_rows, match_columns
from uwbtrack.formats.tables.header import SAMPLE_ROWS, find_header, is_comment, is_data, width_of
from uwbtrack.formats.tables.heading import stated_rate, stated_units, units_in_row
from uwbtrack.formats.tables.layout import Layout, chosen_column
from uwbtrack.formats.tables.motion_capture import capture_layout
from uwbtrack.formats.tables.names import names_field, split_words
from uwbtrack.formats.tables.numbers import looks_numeric, to_floats
from uwbtrack.formats.tables.table import Table
from uwbtrack.wording import counted

_PLAIN_LAYOUTS = {
    4: ("tag", "t", "x", "y"),
    5: ("tag", "t", "x", "y", "z"),
    6: ("tag", "t", "x", "y", "true_x", "true_y"),
}
_MEASURES = ("t", "x", "y", "z", "true_x", "true_y", "true_z")
_STATING_WORDS = {"unit", "units", "rate", "frequency", "fps"}


def find_layout(table: Table, options: ReadOptions, timed: bool = True) -> Layout:
    """Lay out a table of readings or, if it is not `timed`, one of surveyed points."""
    if not table.rows:
        raise InputError("there are no rows in it.")
    layout = capture_layout(table, options) or _plain_layout(table, options, timed)
    if timed:
        count_frames(layout, table.rows[layout.first_row :][:SAMPLE_ROWS], options)
    if options.up:
        layout.y_is_up = options.up == "y"
    if layout.y_is_up and "z" not in layout.columns:
        raise InputError("with Y up, the floor is X and Z, but there is no column for z. Pass --columns z=NAME.")
    return layout


def _plain_layout(table: Table, options: ReadOptions, timed: bool) -> Layout:
    rows = table.rows
    if not (found := find_header(table, options.columns, timed)):
        first = next((i for i, row in enumerate(rows) if is_data(row) and not _is_remark(row)), None)
        if first is None:
            raise InputError("no row has two numbers in it, so it holds no positions.")
        above = rows[first - 1] if first else []
        if is_comment(above) or 2 * sum(bool(cell.strip()) for cell in above) <= len(rows[first]):
            layout = _without_header(rows[first : first + SAMPLE_ROWS], first, options, timed)
            read_heading(layout, table, first, options)
            return layout
        found = first - 1, [cell.strip() for cell in above]
    at, header = found
    sample = [row for row in rows[at + 1 : at + SAMPLE_ROWS] if is_data(row)]
    layout = match_columns(at + 1, header, sample, options, timed)
    if table.delimiter == " " and sample and width_of(header) > (width := max(map(width_of, sample))):
        layout.notes.append(
            f"the header has {width_of(header)} words and the rows have {width} values. If a name has a space in "
            "it, give the columns by number, as in --columns t=1,x=2,y=3."
        )
    read_heading(layout, table, at, options)
    return layout


def _is_remark(row: list[str]) -> bool:
    """Tell a comment with numbers in it from a row of a tag such as `#1`."""
    return is_comment(row) and not row[0].strip()[1:].isalnum()


def _without_header(sample: Rows, first: int, options: ReadOptions, timed: bool) -> Layout:
    width = width_of(sample[0])
    if options.columns:
        return Layout(first, None, {f: chosen_column(name, [], width) for f, name in options.columns.items()})
    fields: tuple[str, ...] | None
    if not timed:
        fields = ("tag", "x", "y", "z")[:width] if width in (3, 4) else None
    elif width == 8 and _is_quaternion(sample[0][4:8]):
        fields = ("t", "x", "y", "z")  # The TUM format.
    elif counts_rows(sample, 0) and sample[0][0][:1].isdigit():
        fields = ("t", "x", "y") if width == 3 else None
    else:
        fields = _PLAIN_LAYOUTS.get(width)
    if fields is None:
        raise InputError(f"it has {width} columns and no header. Say which is which, as in --columns t=1,x=2,y=3.")
    note = f"no header, so the columns were taken as {', '.join(fields)}. Pass --columns if they are not."
    return Layout(first, None, {field: index for index, field in enumerate(fields)}, notes=[note])


def _is_quaternion(cells: list[str]) -> bool:
    return bool(abs(np.linalg.norm(to_floats(cells)) - 1) < 0.01)


def read_heading(layout: Layout, table: Table, header_at: int, options: ReadOptions) -> None:
    """Take units from a row of them, and then from titles, comments, and columns that hold nothing else."""
    rows = table.rows
    measured = {field: at for field, at in layout.columns.items() if field in _MEASURES or field.startswith("range")}
    below = list(takewhile(lambda row: not is_data(row) or _is_remark(row), rows[layout.first_row :][:SAMPLE_ROWS]))
    while below and not (_is_remark(below[-1]) or units_in_row(below[-1], measured.values())):
        below.pop()  # This is a reading that cannot be used, and is counted as one.
    layout.first_row += len(below)
    lines, passed_over = [], 0
    for row in rows[:header_at] + below:
        cells = [cell for cell in row if cell.strip() not in ("#", "%")] if table.delimiter == " " else row
        units = units_in_row(cells, measured.values())
        stated = {field: units[column] for field, column in measured.items() if column in units}
        fits = all(unit in (TIME_UNITS if field == "t" else METRES_PER_UNIT) for field, unit in stated.items())
        if fits and len(stated) >= (1 if row in below and not is_comment(row) else 2):
            layout.units = stated | layout.units
        else:
            lines.append(" ".join(row))
            passed_over += not is_comment(row)
    if passed_over:
        layout.notes.append(f"{counted(passed_over, table.place_word)} above the data gave no readings.")
    lines += _stating_columns(layout, rows[layout.first_row :][:SAMPLE_ROWS])
    layout.rate = stated_rate([*lines, *(layout.header or ())])
    _apply_statements(layout, stated_units(lines), options)


def _stating_columns(layout: Layout, sample: Rows) -> list[str]:
    stating = [i for i, name in enumerate(layout.header or ()) if _STATING_WORDS & set(split_words(name[:200]))]
    return [f"{(layout.header or [])[i]} {cell}" for i in stating for cell in set(column_of(sample, i))]


def _apply_statements(layout: Layout, stated: dict[str, set[str]], options: ReadOptions) -> None:
    for field, units in stated.items():
        flag, given = ("--time-unit", options.time_unit) if field == "t" else ("--unit", options.unit)
        if given or field in layout.units or (field == "t" and field not in layout.columns):
            continue
        if len(units) > 1:
            raise InputError(f"it states the units {' and '.join(sorted(units))}. Pass {flag} with the right one.")
        layout.units[field] = unit = units.pop()
        if unit not in ("m", "s"):
            what = {"t": "times are", "x": "lengths are", "z": "z is"}[field]
            layout.notes.append(f"it states that {what} in {unit}. Pass {flag} if that is wrong.")
    kinds = {field: TIME_UNITS if field in ("t", "fraction") else METRES_PER_UNIT for field in layout.units}
    layout.units = {field: unit for field, unit in layout.units.items() if unit in kinds[field]}


def count_frames(layout: Layout, sample: Rows, options: ReadOptions) -> None:
    """Leave the layout a rate only if its times are numbers of frames or rows."""
    columns, rate = layout.columns, options.rate or layout.rate
    frame = columns.pop("frame", None)
    if "t" not in columns and frame is not None and rate:
        columns["t"] = frame
    if "t" in columns:
        named = columns["t"] == frame or bool(layout.header and names_field("frame", layout.header[columns["t"]]))
        cells = [cell for cell in column_of(sample, columns["t"]) if cell]
        numbers = to_floats([cell for cell in cells if looks_numeric(cell)])
        whole = 2 * len(numbers) > len(cells) and bool(np.all(numbers % 1 == 0))
        if options.rate and not whole:
            raise InputError("it has times of its own, and --rate is for frames that have none. Leave it out.")
        if named and whole and not rate and not options.time_unit:
            raise InputError(
                "its times are numbers of frames, and it states no rate. Pass --rate with the frames a second."
            )
        # Under another name, whole numbers are frames if each tag's rise in small steps, against the stated rate.
        tags = column_of(sample, columns["tag"]) if "tag" in columns else [""] * len(cells)
        distinct = len(set(zip(tags, cells, strict=False))) == len(cells) > 2
        counting = whole and distinct and np.ptp(numbers) < 2 * len(numbers) / len(set(tags)) and numbers[0] < 9e8
        if not options.rate and (options.time_unit or "t" in layout.units or not (named or counting)):
            rate = None
        elif rate and not named and not options.rate:
            layout.notes.append(f"its times were taken as frames at {rate:g} Hz. Pass --time-unit if they are not.")
    layout.rate = rate
