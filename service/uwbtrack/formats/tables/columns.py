"""Which row of a table is its header, and which column holds what."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from uwbtrack.errors import InputError
from uwbtrack.formats.tables.numbers import looks_numeric

_TITLE_ROWS = 60
_UNITS = {
    "m": "m meter meters metre metres",
    "cm": "cm centimeters centimetres",
    "mm": "mm millimeters millimetres",
    "s": "s sec secs seconds",
    "ms": "ms msec millis milliseconds",
    "us": "us µs μs usec micros microseconds",
    "ns": "ns nsec nanos nanoseconds",
    "ticks": "ticks",
}
_UNIT_WORDS = {word: unit for unit, words in _UNITS.items() for word in words.split()}
_POZYX = "datacoordinates"


def _spellings(axis: str, words: str) -> list[str]:
    return [name for word in words.split() for name in (word + axis, axis + word)]


_TAG = "tag tagid tagname tagindicator tagno device deviceid node nodeid providerid mac point id name"
_TIME = "t timestamp time datetime ts stamp epoch unixtime elapsed seconds millis micros ticks date"
_MEASURED = f"pos position coordinate coordinates coord loc location measured meas uwb p {_POZYX}"
_TRUE = "true truth groundtruth gt reference ref real actual surveyed survey mocap"

# In order of preference. `raw_x` leads because in an export `x` is the estimate, not the reading.
_NAMES = {
    "tag": _TAG.split(),
    "t": _TIME.split(),
    **{axis: [*_spellings(axis, "raw"), axis, *_spellings(axis, _MEASURED)] for axis in "xy"},
    "z": ["z", *_spellings("z", _MEASURED)],
    **{f"true_{axis}": _spellings(axis, _TRUE) for axis in "xy"},
    "date": ["date"],
    "success": ["success"],
}
_PLAIN_LAYOUTS = {
    4: ("tag", "t", "x", "y"),
    5: ("tag", "t", "x", "y", "z"),
    6: ("tag", "t", "x", "y", "true_x", "true_y"),
}


@dataclass(frozen=True)
class Layout:
    """Where the data begins, each field's column, and the units that the header states."""

    first_row: int
    header: list[str] | None
    columns: dict[str, int]
    units: dict[str, str]
    notes: list[str]

    @property
    def is_export(self) -> bool:
        return {"seq", "raw_x", "r95"} <= set(self.header or ())


def find_header(rows: Sequence[list[str]], chosen: Mapping[str, str]) -> int | None:
    """Return the index of the first row that names both coordinates."""
    wanted = [{_parse_name(chosen.get(axis, axis))[0], *_NAMES[axis], *_NAMES[f"true_{axis}"]} for axis in "xy"]
    for index, row in enumerate(rows[:_TITLE_ROWS]):
        names = {_parse_name(cell)[0] for cell in row if not looks_numeric(cell)}
        if all(names & accepted for accepted in wanted):
            return index
    return None


def find_layout(rows: Sequence[list[str]], chosen: Mapping[str, str], timed: bool = True) -> Layout:
    """Lay out a table of readings or, if it is not `timed`, one of surveyed points."""
    if not rows:
        raise InputError("there are no rows in it.")
    at = find_header(rows, chosen)
    if at is None:
        first = next((i for i, row in enumerate(rows) if sum(map(looks_numeric, row)) >= 2), None)
        if first is None:
            raise InputError("no row has two numbers in it, so it holds no positions.")
        if first == 0 or 2 * sum(bool(cell.strip()) for cell in rows[first - 1]) <= len(rows[first]):
            return _without_header(rows, first, chosen, timed)
        at = first - 1
    header = [cell.strip() for cell in rows[at]]
    names, units = zip(*map(_parse_name, header), strict=True)
    columns = {field: _chosen_column(name, header, len(header)) for field, name in chosen.items()}
    for field, spellings in _NAMES.items():
        found = [i for name in spellings for i in range(len(names)) if names[i] == name and i not in columns.values()]
        if field == "tag" and timed:
            found = [i for i in found if names[i] != "id" or not _counts_rows(rows[at + 1 : at + 500], i)]
        if found and field not in columns:
            if len(found) > 1 and names[found[0]] == names[found[1]]:
                twice = f"columns {found[0] + 1} and {found[1] + 1} are both called {header[found[0]]!r}"
                raise InputError(f"{twice}. Choose one, as in --columns {field}={found[0] + 1}.")
            columns[field] = found[0]
    stated = {field: "mm" if _POZYX in names[i] else units[i] for field, i in columns.items()}
    return Layout(at + 1, header, columns, {field: unit for field, unit in stated.items() if unit}, [])


def require(layout: Layout, fields: Sequence[str]) -> None:
    if missing := [field for field in fields if field not in layout.columns]:
        among = f" among {', '.join(name[:30] for name in layout.header[:20])}" if layout.header else ""
        example = ",".join(f"{field}=NAME" for field in missing)
        raise InputError(f"found no column for {', '.join(missing)}{among}. Pass --columns {example}.")


def _without_header(rows: Sequence[list[str]], first: int, chosen: Mapping[str, str], timed: bool) -> Layout:
    sample = rows[first : first + 500]
    width = max(index for index, cell in enumerate(sample[0], start=1) if cell.strip())
    if chosen:
        return Layout(first, None, {f: _chosen_column(name, [], width) for f, name in chosen.items()}, {}, [])
    fields: tuple[str, ...] | None
    if not timed:
        fields = ("tag", "x", "y", "z")[:width] if width in (3, 4) else None
    elif _counts_rows(sample, 0) and any(character.isdigit() for character in sample[0][0][:1]):
        fields = ("t", "x", "y") if width == 3 else None
    else:
        fields = _PLAIN_LAYOUTS.get(width)
    if fields is None:
        raise InputError(f"it has {width} columns and no header. Say which is which, as in --columns t=1,x=2,y=3.")
    note = f"no header, so the columns were taken as {', '.join(fields)}. Pass --columns if they are not."
    return Layout(first, None, {field: index for index, field in enumerate(fields)}, {}, [note])


def _counts_rows(rows: Sequence[list[str]], column: int) -> bool:
    """Tell a row number or a time from a tag, which comes up again and again."""
    cells = [row[column] for row in rows if len(row) > column]
    return len(cells) > 2 and len(set(cells)) > 0.9 * len(cells)


def _chosen_column(name: str, header: list[str], width: int) -> int:
    for spelling in (str, str.casefold, _parse_name):
        if found := [index for index, cell in enumerate(header) if spelling(cell) == spelling(name)]:
            return found[0]
    if name.isdecimal() and 1 <= int(name) <= width:
        return int(name) - 1
    known = f"one of {', '.join(header)}, or " if header else ""
    raise InputError(f"--columns names {name!r}, which is not there. Give {known}a number from 1 to {width}.")


def _parse_name(cell: str) -> tuple[str, str | None]:
    """Split `Pos X (mm)` into `posx` and `mm`."""
    words = re.findall(r"[^\W_]+", cell.lower())
    unit = _UNIT_WORDS.get(words[-1]) if words else None
    if len(words) > 1 and (unit or words[-1] == "utc"):
        words.pop()
    return "".join(words), unit
