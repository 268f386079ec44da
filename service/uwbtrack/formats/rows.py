"""Columns as rows of CSV or as JSON objects. Every float is written as Python writes it."""

from collections.abc import Callable, Sequence
from typing import Self

import msgspec
import numpy as np

from uwbtrack.arrays import Bytes, Floats, Names
from uwbtrack.columns import Columns
from uwbtrack.formats.text_kernel import (
    FLOAT,
    INTEGER,
    LABEL,
    LONGEST_NUMBER,
    SMALLEST_PLAIN,
    Texts,
    long_floats,
    write_rows,
)

# No name has a control character, so one can stand between texts.
_BETWEEN = "\0"


class RowWriter:
    """Use it from one thread at a time. It escapes labels again only when it is given different ones."""

    def __init__(self, fields: Sequence[str], pieces: Sequence[str], escape: Callable[[list[str]], str]) -> None:
        self._fields, self._pieces, self._escape = fields, _texts(_BETWEEN.join(pieces)), escape
        self._labels: dict[str, Names] = {}
        self._escaped, self._first_label, self._longest_row = _texts(""), dict[str, int](), 0

    @classmethod
    def csv(cls, fields: Sequence[str], quote: Callable[[str], str]) -> Self:
        def escape(names: list[str]) -> str:
            quoted = {name: _csv_cell(quote(name)) for name in set(names)}
            return _BETWEEN.join(map(quoted.__getitem__, names))

        return cls(fields, ["", *[","] * (len(fields) - 1), "\n", ""], escape)

    @classmethod
    def json(cls, fields: Sequence[str], after_each: str) -> Self:
        keys = [f'{"," if at else "{"}"{field}":' for at, field in enumerate(fields)]
        return cls(fields, [*keys, "}" + after_each, "null"], _json_strings)

    def write(self, batch: Columns) -> bytes:
        labels = {field: batch.labels[field] for field in self._fields if field in batch.labels}
        if any(names is not self._labels.get(field) for field, names in labels.items()):
            self._use(labels)
        cells, kinds = np.empty((len(self._fields), len(batch)), np.int64), np.empty(len(self._fields), np.int64)
        for at, (field, row) in enumerate(zip(self._fields, cells, strict=True)):
            numbers = batch.numbers(field)
            kinds[at] = LABEL if field in labels else FLOAT if numbers.dtype.kind == "f" else INTEGER
            (row.view(np.float64) if kinds[at] == FLOAT else row)[:] = numbers
            if field in labels:
                row += self._first_label[field]
        longs = _as_json(long_floats(cells, kinds))
        out = np.empty(len(batch) * self._longest_row, np.uint8)
        return out[: write_rows(cells, kinds, self._pieces, self._escaped, longs, out)].tobytes()

    def _use(self, labels: dict[str, Names]) -> None:
        self._labels, names = labels, list[str]()
        for field, own in labels.items():
            self._first_label[field] = len(names)
            names += own.tolist()
        self._escaped = _texts(self._escape(names))
        longest_label = int((self._escaped.ends[1:] - self._escaped.ends[:-1]).max())
        self._longest_row = len(self._pieces.content) + LONGEST_NUMBER * len(self._fields) + longest_label * len(labels)


def _as_json(floats: Floats) -> Bytes:
    """msgspec spells a float as Python does, and several times sooner, unless it has an exponent."""
    values = floats.tolist()
    for at in np.flatnonzero((abs(floats) < SMALLEST_PLAIN) | (abs(floats) >= 1e16)).tolist() if values else ():
        values[at] = msgspec.Raw(repr(values[at]))
    return np.frombuffer(msgspec.json.encode(values), np.uint8)


def _texts(joined: str) -> Texts:
    content = np.frombuffer(f"{_BETWEEN}{joined}{_BETWEEN}".encode(), np.uint8)
    return Texts(content, np.flatnonzero(content == ord(_BETWEEN)))


def _csv_cell(text: str) -> str:
    return '"' + text.replace('"', '""') + '"' if '"' in text or "," in text else text


def _json_strings(names: list[str]) -> str:
    escaped = _BETWEEN.join(names).replace("\\", "\\\\").replace('"', '\\"')
    return '"' + escaped.replace(_BETWEEN, f'"{_BETWEEN}"') + '"'
