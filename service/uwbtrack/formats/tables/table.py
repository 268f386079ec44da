"""The shape that every file format is brought to: rows of text, and where each came from."""

from dataclasses import dataclass, field


@dataclass(frozen=True)
class Table:
    """Rows that are not blank, titles and header included. `places` holds each row's number in the file."""

    rows: list[list[str]]
    places: list[int]
    place_word: str = "line"
    delimiter: str = ""
    unreadable: list[int] = field(default_factory=list)
