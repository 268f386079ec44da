"""Numbers as people and spreadsheets spell them."""

import re
import unicodedata
from collections.abc import Iterable, Mapping

import numpy as np

from uwbtrack.arrays import Floats
from uwbtrack.formats.tables.conventions import UndecidedError

_TIDY = str.maketrans({"−": "-", "–": "-", " ": "", "\t": "", "'": "", "’": ""})
_NUMBER = re.compile(r"[-+]?(\d[\d.,]*|[.,]\d+)([eE][-+]?\d+)?")
_GROUPED = {mark: re.compile(rf"[-+]?[1-9]\d{{0,2}}(\{mark}\d{{3}})+") for mark in ".,"}
_OTHER = {".": ",", ",": "."}


def looks_numeric(cell: str) -> bool:
    return bool(_NUMBER.fullmatch(_tidy(cell)))


def respell(
    columns: Mapping[str, list[str]], decimal: str | None, delimiter: str, marks: dict[str, set[str]]
) -> dict[str, list[str]]:
    """Rewrite a file's numeric columns as Python spells numbers. What is no number stays as it is.

    `marks` holds the decimal marks that each column's earlier rows have proved, and is added to.
    """
    has_commas = decimal == "," or any("," in known for known in marks.values())
    if not has_commas and not any(map(_has_odd_characters, columns.values())):
        for name, cells in columns.items():
            marks[name] = marks.get(name) or _decimal_marks(cells[:20])
        return dict(columns)
    tidy = {name: [_tidy(cell) for cell in cells] for name, cells in columns.items()}
    marks |= {name: marks.get(name, set()) | _decimal_marks(cells) for name, cells in tidy.items()}
    in_file = set().union(*marks.values()) or ({","} if delimiter == ";" else set())
    result = {}
    for name, cells in tidy.items():
        # A column that proves nothing itself follows the rest of the file.
        mark = {decimal} if decimal else marks[name] or _agreed_mark(name, cells, in_file)
        result[name] = [_canonical(cell, mark) for cell in cells]
    return result


def to_floats(cells: list[str]) -> Floats:
    """Parse respelled cells. What is no number becomes NaN."""
    try:
        return np.array(cells, dtype=float)
    except ValueError:
        return np.array([_float(cell) for cell in cells], dtype=float)


def _has_odd_characters(cells: list[str]) -> bool:
    text = "".join(cells)
    return not text.isascii() or any(mark in text for mark in ", \t'")


def _tidy(cell: str) -> str:
    return unicodedata.normalize("NFKC", cell).translate(_TIDY)


def _float(cell: str) -> float:
    try:
        return float(cell)
    except ValueError:
        return np.nan


def _decimal_marks(cells: Iterable[str]) -> set[str]:
    """Return the marks that some cell proves to be decimal: 1,5 does, and 1,500 does not."""
    marks = set()
    for cell in cells:
        last = cell[max(cell.rfind("."), cell.rfind(","), 0) :][:1]
        if last in _OTHER and _NUMBER.fullmatch(cell):
            if not _GROUPED[last].fullmatch(cell):
                marks.add(last if cell.count(last) == 1 else "")
            elif cell.count(last) > 1:
                marks.add(_OTHER[last])
    return marks - {""}


def _agreed_mark(name: str, cells: list[str], in_file: set[str]) -> set[str]:
    for mark in ",.":
        example = next((cell for cell in cells if _GROUPED[mark].fullmatch(cell)), None)
        if example and mark not in (in_file or {"."}):
            raise UndecidedError(
                f"{name} has the value {example}, whose mark could be for decimals or for thousands. "
                "Pass --decimal point or --decimal comma."
            )
    return in_file or {"."}


def _canonical(cell: str, marks: set[str]) -> str:
    if len(marks) == 1:
        (mark,) = marks
    else:
        mark = "," if cell.rfind(",") > cell.rfind(".") else "."
    whole, point, fraction = cell.partition(mark)
    if _GROUPED[_OTHER[mark]].fullmatch(whole):
        whole = whole.replace(_OTHER[mark], "")
    return f"{whole}.{fraction}" if point else whole
