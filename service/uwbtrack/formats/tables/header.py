"""Which row of a table is its header. It may be a comment, and titles may stand above it."""

import re
from collections.abc import Mapping, Sequence

from uwbtrack.formats.tables.bodies import position_groups
from uwbtrack.formats.tables.names import UNIT_WORDS, names_field, parse_name
from uwbtrack.formats.tables.numbers import looks_numeric
from uwbtrack.formats.tables.table import Table

COMMENT_MARKS = ("#", "%", "//", ";")
SAMPLE_ROWS = 500

TITLE_ROWS = 300
_MARK = re.compile(r"^\s*[#%/;]+\s*(?:[\w ]+:\s*)?")


def is_comment(row: Sequence[str]) -> bool:
    return row[0].lstrip().startswith(COMMENT_MARKS) if row else False


def is_data(row: Sequence[str]) -> bool:
    return sum(map(looks_numeric, row[:40])) >= 2


def width_of(row: Sequence[str]) -> int:
    return max((number for number, cell in enumerate(row, start=1) if cell.strip()), default=0)


def names_position(row: Sequence[str], chosen: Mapping[str, str]) -> bool:
    if not chosen and "x" not in "".join(row).lower():
        return False
    keys = {parse_name(cell).key for cell in row if not looks_numeric(cell)}
    return all(
        parse_name(chosen.get(axis, axis)).key in keys
        or any(names_field(axis, cell) or names_field(f"true_{axis}", cell) for cell in row)
        for axis in "xy"
    )


def find_header(table: Table, chosen: Mapping[str, str], timed: bool = True) -> tuple[int, list[str]] | None:
    """Return the index of the row that names both coordinates, and its names.

    Of several, one with a time wins, then one with usual names, then one that is not a comment, or the last comment.
    """
    candidates = []
    for index, row in enumerate(table.rows[:TITLE_ROWS]):
        if not chosen and "x" not in "".join(row).lower():
            continue
        header = names_in(table, index)
        if (usual := names_position(header, chosen)) or (not is_data(row) and position_groups(header)):
            untimed = timed and not any(names_field("t", cell) for cell in header)
            if usual and not untimed and not is_comment(row):
                return index, header
            candidates.append((untimed, not usual, is_comment(row), -index if is_comment(row) else index, header))
    return (abs((best := min(candidates))[3]), best[4]) if candidates else None


def names_in(table: Table, index: int) -> list[str]:
    """Return a row as names that line up with the values, or nothing for a comment that does not."""
    row = table.rows[index]
    names = [cell.strip() for cell in row]
    if not is_comment(row) and table.delimiter != " ":
        return names
    values = [row for row in table.rows[index + 1 : index + 30] if not is_comment(row) and is_data(row)]
    if not values:
        return [] if is_comment(row) and index + 1 < len(table.rows) else names
    width = max(map(width_of if table.delimiter == " " else len, values))
    if table.delimiter == " " and width_of(names) > width:
        names = _with_units_joined(names[: width_of(names)])
    if is_comment(row):
        while len(names) > width and (not _MARK.sub("", names[0]) or names[0].endswith(":")):
            del names[0]
        names[0] = _MARK.sub("", names[0]) or names[0]
        if (width_of(names) != width) if table.delimiter == " " else (len(names) < min(map(width_of, values))):
            return []
    return names


def _with_units_joined(words: list[str]) -> list[str]:
    """Where spaces part the columns, they also part a name from its unit."""
    names = words[:1]
    for word in words[1:]:
        if word[:1] in "([" or word.lower() in (*UNIT_WORDS, "in"):
            names[-1] += f" {word}"
        else:
            names.append(word)
    return names
