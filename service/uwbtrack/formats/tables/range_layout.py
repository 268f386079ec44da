"""Which columns of a table hold ranges: one beside a column of anchors, or one for each anchor."""

import re
from collections.abc import Sequence
from dataclasses import replace

from uwbtrack.errors import InputError
from uwbtrack.formats.options import ReadOptions
from uwbtrack.formats.tables.columns import match_columns
from uwbtrack.formats.tables.detection import count_frames, read_heading
from uwbtrack.formats.tables.header import SAMPLE_ROWS, TITLE_ROWS, is_comment, names_in
from uwbtrack.formats.tables.layout import Layout, chosen_column
from uwbtrack.formats.tables.names import ANCHOR_NAMES, TRUTH_WORDS, UNIT_WORDS, names_field, parse_name
from uwbtrack.formats.tables.table import Table
from uwbtrack.wording import listed

# In a layout, the field of an anchor's own column is this followed by the anchor's name.
OF_ANCHOR = "range to "

_RANGE_WORDS = "ranges|range|distances|distance|dist|dis|measuredrange|measureddistance|rawrange|r|d"
_KEYS = {
    "anchor": (*ANCHOR_NAMES, "responder", "peer", "toid", "to", "from"),
    "range": tuple(_RANGE_WORDS.split("|")),
    "true_z": tuple(name for word in TRUTH_WORDS.split() for name in (f"{word}z", f"z{word}")),
}
_UNITS = "|".join(sorted(UNIT_WORDS, key=len, reverse=True))
_AFFIXES = tuple(
    re.compile(pattern)
    for pattern in (
        rf"(?:{_RANGE_WORDS})(?:to)?(?P<name>.+)",
        rf"(?P<name>.+?)(?:{_RANGE_WORDS})",
        rf"(?:(?:{_RANGE_WORDS})(?:to)?)?(?:anchor|anc|an|a)(?P<name>.+?)(?:{_RANGE_WORDS})?",
    )
)
_PLAIN_FIELDS = ("tag", "t", "anchor", "range")


class NoRangesError(InputError):
    """The table does not look like one of ranges at all."""


def find_range_layout(table: Table, options: ReadOptions, anchors: Sequence[str], needs_time: bool = True) -> Layout:
    """The layout has the fields `anchor` and `range`, or else one that begins with `OF_ANCHOR` for each anchor."""
    for at in sorted(range(min(TITLE_ROWS, len(table.rows))), key=lambda at: is_comment(table.rows[at])):
        if (header := names_in(table, at)) and (own := _range_columns(header, options, anchors)):
            break
    else:
        return _without_header(table, options, anchors)
    sample = [row for row in table.rows[at + 1 : at + SAMPLE_ROWS] if not is_comment(row)]
    others = ["" if column in own.values() else cell for column, cell in enumerate(header)]
    chosen = {field: name for field, name in options.columns.items() if field not in _KEYS}
    layout = match_columns(at + 1, others, sample, replace(options, columns=chosen), timed=True)
    layout.header, layout.notes = header, [note for note in layout.notes if "position" not in note]
    for axis in "xyz":
        layout.columns.pop(axis, None)
        layout.units.pop(axis, None)
    layout.columns |= own
    stated = {field: _unit_of(header[column], field) for field, column in own.items() if field != "anchor"}
    layout.units |= {field: unit for field, unit in stated.items() if unit}
    if "range" not in own:
        unread = [cell for column, cell in enumerate(header) if column not in layout.columns.values() and cell]
        if unread := [cell for cell in unread if any(map(str.isdigit, cell))]:
            layout.notes.append(f"the columns {listed(unread)} name none of the anchors, and were not read.")
    read_heading(layout, table, at, options)
    count_frames(layout, sample, options)
    if needs_time and "t" not in layout.columns and "range" in own:
        raise InputError("found no column for t, which ranges in rows of their own need. Pass --columns t=NAME.")
    return layout


def _range_columns(header: list[str], options: ReadOptions, anchors: Sequence[str]) -> dict[str, int]:
    found: dict[str, int] = {}
    keys = [parse_name(cell.rpartition(".")[2]).key for cell in header]
    for field, spellings in _KEYS.items():
        if (name := options.columns.get(field)) is None:
            if known := [keys.index(key) for key in spellings if key in keys]:
                found[field] = known[0]
        elif not (name.isdecimal() and _is_reading(header)):
            try:
                found[field] = chosen_column(name, header, len(header))
            except InputError:
                return {}
    if {"anchor", "range"} <= found.keys():
        return found
    by_key = {_squeezed(name): name for name in anchors}
    named = {column: _anchor_in(cell, anchors, by_key) for column, cell in enumerate(header)}
    own = {OF_ANCHOR + name: column for column, name in reversed(named.items()) if name is not None}
    is_timed = options.rate or "t" in options.columns or any(names_field("t", cell) for cell in header)
    if len(own) < 2 or not (is_timed or not _is_reading(header)):
        return {}
    # A moment's ranges are tracked in turn, so the order of the columns must not decide which comes first.
    in_order = {OF_ANCHOR + name: own[OF_ANCHOR + name] for name in sorted(anchors) if OF_ANCHOR + name in own}
    return in_order | {field: column for field, column in found.items() if field == "true_z"}


def _is_reading(row: list[str]) -> bool:
    return any(re.fullmatch(r"-?\d+([.,]\d+)?", cell) for cell in row)


def _anchor_in(cell: str, anchors: Sequence[str], by_key: dict[str, str]) -> str | None:
    if len(cell) > 200 or (cell not in anchors and (names_field("t", cell) or names_field("tag", cell))):
        return None
    if cell in anchors:
        return cell
    if re.fullmatch(r"-?\d+[.,]\d+", cell):
        return None
    for key in _squeezed(cell), _squeezed(re.sub(rf"(?:[\W_]+in)?[\W_]+(?:{_UNITS})\W*$", "", cell, flags=re.I)):
        names = [key, *(match["name"] for pattern in _AFFIXES if (match := pattern.fullmatch(key)))]
        if (name := next((by_key[name] for name in names if name in by_key), None)) is not None:
            return name
    return None


def _unit_of(cell: str, field: str) -> str | None:
    return None if field == OF_ANCHOR + cell else parse_name(cell).unit


def _squeezed(name: str) -> str:
    return re.sub(r"[\W_]+", "", name.casefold()) or name


def _without_header(table: Table, options: ReadOptions, anchors: Sequence[str]) -> Layout:
    first = next((at for at, row in enumerate(table.rows) if not is_comment(row)), 0)
    row = [cell.strip() for cell in table.rows[first]] if table.rows else []
    if not row:
        raise NoRangesError("there are no rows in it.")
    if {"anchor", "range"} <= options.columns.keys():
        header = [] if _is_reading(row) else row
        return Layout(first, None, {f: chosen_column(name, header, len(row)) for f, name in options.columns.items()})
    if len(row) == len(_PLAIN_FIELDS) and row[2] in anchors and not options.columns:
        note = f"no header, so the columns were taken as {', '.join(_PLAIN_FIELDS)}. Pass --columns if they are not."
        return Layout(first, None, {field: column for column, field in enumerate(_PLAIN_FIELDS)}, notes=[note])
    raise NoRangesError(
        f"found no ranges among {listed(cell[:30] for cell in row)}. Name the columns, as in --columns "
        f"anchor=NAME,range=NAME, or give each anchor a column under its own name: {listed(anchors)}."
    )
