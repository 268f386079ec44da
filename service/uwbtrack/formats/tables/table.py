"""The shape that every file format is brought to: rows of text, and where each came from."""

from dataclasses import dataclass, field
from typing import Self

# For records of JSON, the key that their list lay under.
KEY_COLUMN = "(key)"
CELLS_AT_ONCE = 250_000


@dataclass(frozen=True)
class Table:
    """Some of a file's rows that are not blank. `places` holds each row's number in the file.

    A file's first table includes its titles and header. A later one begins with a header only if it `has_new_header`.
    """

    rows: list[list[str]]
    places: list[int]
    place_word: str = "line"
    delimiter: str = ""
    unreadable: list[int] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    has_new_header: bool = False

    def part(self, start: int, end: int | None = None) -> Self:
        return type(self)(self.rows[start:end], self.places[start:end], self.place_word, self.delimiter)
