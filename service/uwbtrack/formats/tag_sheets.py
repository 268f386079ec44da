"""A spreadsheet of tags with their names and groups."""

import re
from collections.abc import Iterator
from contextlib import suppress
from itertools import chain
from typing import NamedTuple

from uwbtrack.errors import InputError
from uwbtrack.formats.output import unquote_cell
from uwbtrack.formats.tables.delimited import read_delimited
from uwbtrack.formats.tables.table import Table
from uwbtrack.formats.tables.text import decode_text
from uwbtrack.formats.tables.workbook import OLD_WORKBOOK, WORKBOOK, read_sheets
from uwbtrack.tracking.records import MAX_NAME_LENGTH, MAX_TAG_LENGTH, name_fault

# In order of preference.
_SPELLINGS = {
    "tag": "tag tagid tags tagno tagnumber deviceid device nodeid providerid mac macaddress serial serialnumber id",
    "name": "name names tagname displayname label alias asset assetname",
    "group": "group groups groupname category type class team department",
}
_TITLE_ROWS = 20
# What a spreadsheet makes of a long number. Its last digits are lost.
_ROUNDED = re.compile(r"\d[.,]\d+E\+\d+")

# Each tag's `name` and `group`, as far as the sheet has those columns.
Labels = dict[str, dict[str, str | None]]


class TagSheet(NamedTuple):
    labels: Labels
    notes: list[str]


def read_tag_sheet(content: bytes) -> TagSheet:
    """Read CSV and its relatives, or xlsx. One faulty row refuses the whole, so that nothing is half done."""
    if content.startswith(OLD_WORKBOOK):
        raise InputError("this is an old or a locked Excel file. Save it as xlsx or CSV, with no password.")
    if content.startswith(WORKBOOK):
        sheets = [table for table in read_sheets(content).values() if _find_header(table)]
        return TagSheet(_labels_of(sheets), [])
    text, is_guess = decode_text(content)
    note = "The file is not UTF-8, so check the names with accents. If they are wrong, save it as UTF-8."
    return TagSheet(_labels_of(_delimited(text)), [note] * is_guess)


def _delimited(text: str) -> list[Table]:
    for delimiter in "\t;,|":
        head = None
        with suppress(InputError):  # Quotes need not pair up under a wrong delimiter.
            head = next(read_delimited(text.splitlines(keepends=True)[: 2 * _TITLE_ROWS], delimiter), None)
        if head and _find_header(head):
            parts = list(read_delimited([text], delimiter))
            rows, places = chain(*(part.rows for part in parts)), chain(*(part.places for part in parts))
            return [Table(list(rows), list(places))]
    return []


def _find_header(table: Table) -> tuple[int, dict[str, int]] | None:
    for at, row in enumerate(table.rows[:_TITLE_ROWS]):
        keys = [re.sub(r"[\W_]", "", cell.lower()) for cell in row]
        columns = {
            field: keys.index(found[0])
            for field, spellings in _SPELLINGS.items()
            if (found := [key for key in spellings.split() if key in keys])
        }
        if "tag" in columns and len(columns) > 1:
            return at, columns
    return None


def _labels_of(tables: list[Table]) -> Labels:
    if not tables:
        raise InputError("found no header with a tag and a name or a group. Make the first row: tag,name,group")
    labels: Labels = {}
    for place, cells in chain(*map(_rows, tables)):
        if not (tag := cells.pop("tag")):
            raise InputError(f"{place} has no tag. Fill it in, or delete the row.")
        if _ROUNDED.fullmatch(tag):
            raise InputError(f"{place}: the spreadsheet has rounded the tag to {tag}. Format that column as text.")
        faults = [name_fault(f"the {field}", text, MAX_NAME_LENGTH) for field, text in cells.items() if text]
        if fault := name_fault("the tag", tag, MAX_TAG_LENGTH) or next(filter(None, faults), None):
            raise InputError(f"{place}: {fault}.")
        if labels.setdefault(tag, cells) != cells:
            raise InputError(f"{place} gives the tag {tag!r} again, with another name or group. Keep one of the rows.")
    if not labels:
        raise InputError("it has a header and no tags. Add a row for each tag.")
    return labels


def _rows(table: Table) -> Iterator[tuple[str, dict[str, str | None]]]:
    header = _find_header(table)
    assert header is not None
    at, columns = header
    names = table.rows[at]
    for row, number in zip(table.rows[at + 1 :], table.places[at + 1 :], strict=True):
        place, is_comment = f"{table.place_word} {number}", row[0].startswith("#") and not "".join(row[1:]).strip()
        if row == names or is_comment:
            continue
        if table.place_word == "line" and "".join(row[len(names) :]).strip():
            raise InputError(f"{place} has more cells than the header. Put quotes around a name that has a comma.")
        texts = {field: row[column].strip() if column < len(row) else "" for field, column in columns.items()}
        if any(texts.values()):
            yield place, {field: unquote_cell(text) or None for field, text in texts.items()}
