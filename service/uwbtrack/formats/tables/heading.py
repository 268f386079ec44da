"""The units and the rate that a file states outside its column names: in a title, a comment or a row of units."""

import re
from collections.abc import Iterable, Iterator, Sequence

from uwbtrack.formats.options import METRES_PER_UNIT
from uwbtrack.formats.tables.names import UNIT_WORDS
from uwbtrack.formats.tables.numbers import looks_numeric

_SUBJECT_WORDS = {
    "x": "x y xy xyz length lengths position positions pos coordinate coordinates coords location locations",
    "z": "z",
    "t": "t ts time times timestamp timestamps stamp stamps clock epoch",
    "any": "unit units",
    "other": "height heights anchor anchors range ranges speed velocity accuracy error errors noise size duration "
    "interval period latency delay offset resolution precision radius tolerance step spacing width residual",
}
_SUBJECTS = {word: subject for subject, words in _SUBJECT_WORDS.items() for word in words.split()}
_TOKEN = re.compile(r"[^\W\d_]+|\d[\d.,]*(?: ?(?:hz|fps))?|[/(\[]")
_REACH = 5  # In tokens, from a subject to its unit.
_NUMBER = r"(\d+(?:[.,]\d+)?)"
_RATES = re.compile(
    rf"{_NUMBER} ?(?:hz|fps|(?:frames|samples) ?(?:per |/ ?)s)"
    rf"|(?<!baud )(?<!baud)(?<!data )(?<!analog_)(?:rate|frequency|fps)"
    rf"[\W_]*(?:(?:in )?hz\W*)?{_NUMBER}(?![\d.,]* ?[kmg%])"
)


def stated_units(lines: Iterable[str]) -> dict[str, set[str]]:
    """Return the units that lines of text state for `t`, for `x` and the other lengths, and for `z` alone."""
    found: dict[str, set[str]] = {}
    for line in lines:
        for field, unit in _statements(_TOKEN.findall(re.sub(r"(?<=[a-z])(?=[A-Z])", " ", line[:2000]).lower())):
            found.setdefault(field, set()).add(unit)
    return found


def stated_rate(lines: Iterable[str]) -> float | None:
    """Return the frames in a second, if the lines state one such number."""
    matches = (match for line in lines for match in _RATES.finditer(line[:2000].lower()))
    rates = {float((match[1] or match[2]).replace(",", ".")) for match in matches} - {0.0}
    return rates.pop() if len(rates) == 1 else None


def units_in_row(row: Sequence[str], columns: Iterable[int]) -> dict[int, str]:
    """Return the unit under each of these columns, if this is a row of units and not of values."""
    cells = {column: row[column].strip() for column in columns if column < len(row)}
    if any(map(looks_numeric, cells.values())):
        return {}
    words = {column: re.findall(r"[^\W\d_]+", cell.lower()) for column, cell in cells.items()}
    units = {column: [UNIT_WORDS[word] for word in found if word in UNIT_WORDS] for column, found in words.items()}
    units |= {column: ["in"] for column, found in words.items() if found == ["in"]}
    prose = {
        column for column, found in words.items() if len(found) > 3 or set(map(_SUBJECTS.get, found)) - {None, "any"}
    }
    return {column: found[0] for column, found in units.items() if len(found) == 1 and column not in prose}


def _statements(tokens: list[str]) -> Iterator[tuple[str, str]]:
    subject, named_at = "", -_REACH - 1
    for at, (before, token, after) in enumerate(zip(["", *tokens], tokens, [*tokens[1:], ""], strict=False)):
        if named := _SUBJECTS.get(token):
            # In "time units", "x, y and z" and "anchor positions" the earlier word decides.
            continues = named == "any" or (subject, named) == ("x", "z") or (subject == "other" and at - named_at == 1)
            subject, named_at = subject if continues and at - named_at <= 2 else named, at
        elif unit := UNIT_WORDS.get(token):
            about = subject if at - named_at <= _REACH else ""
            introduced = before in ("in", "(", "[") or at - named_at == 1
            # Next to a number it is that number's unit, as in "12 m" and "height (mm): 1200".
            is_labelled = after[-1:].isdigit() and not "".join(tokens[at + 2 : at + 3])[:1].isdigit()
            is_quantity = before[:1].isdigit() or is_labelled
            is_ratio = after in ("/", "per") or before == "per" or (before == "/" and at - named_at > 2)
            if about != "other" and not is_quantity and not is_ratio and (introduced or about in ("any", "x", "t")):
                if unit in METRES_PER_UNIT:
                    yield "z" if about == "z" else "x", unit
                elif about in ("t", "any") or (introduced and unit in ("ms", "us", "ns")):
                    yield "t", unit
            named_at = named_at if about == "any" else -_REACH - 1
