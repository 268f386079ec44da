"""Estimates and ranges as Parquet, written a row group at a time."""

import io
from collections.abc import Iterable, Iterator, Sequence
from importlib.util import find_spec
from typing import Any

import numpy as np
from numpy.typing import NDArray

from uwbtrack.arrays import Names
from uwbtrack.columns import Columns
from uwbtrack.errors import InputError
from uwbtrack.formats.output import FIELDS
from uwbtrack.wording import missing_extra

_NUMPY_TYPES = {"int32": "i4", "int64": "i8", "double": "f8"}


class _Sink(io.RawIOBase):
    """A file that hands over what was written to it, and keeps nothing."""

    def __init__(self) -> None:
        self._parts: list[bytes] = []

    def writable(self) -> bool:
        return True

    def write(self, data: bytes) -> int:  # type: ignore[override]
        self._parts.append(bytes(data))
        return len(data)

    def drain(self) -> bytes:
        parts, self._parts = self._parts, []
        return b"".join(parts)


def parquet_chunks(batches: Iterable[Columns], fields: Sequence[str] = FIELDS) -> Iterator[bytes]:
    if not find_spec("pyarrow"):
        raise InputError(f"{missing_extra('Parquet', 'pyarrow', 'parquet')} format=csv needs neither.")
    return _chunks(batches, fields)


def _chunks(batches: Iterable[Columns], fields: Sequence[str]) -> Iterator[bytes]:
    import pyarrow as pa
    from pyarrow.parquet import ParquetWriter

    text = pa.dictionary(pa.int32(), pa.string())
    types = {"seq": pa.int64(), "tag": text, "anchor": text, "status": text, "model": pa.int32()}
    schema, sink = pa.schema([(name, types.get(name, pa.float64())) for name in fields]), _Sink()
    options = {
        "compression": "zstd",
        "use_dictionary": [name for name in fields if name in types and name != "seq"],
        "column_encoding": {"seq": "DELTA_BINARY_PACKED"},
        # Only these rise through the file, so only their statistics let a reader skip a row group.
        "write_statistics": ["seq", "t"],
        # Without Arrow's own schema, readers see plain text where it was written from a dictionary.
        "store_schema": False,
        # Arrow's own allocator keeps what an export has used.
        "memory_pool": pa.system_memory_pool(),
    }

    def wrapped(kind: pa.DataType, count: int, *buffers: NDArray[Any] | None) -> pa.Array:
        """`pa.array` would import pandas where that is installed, which takes 50 MB."""
        return pa.Array.from_buffers(kind, count, [None if own is None else pa.py_buffer(own) for own in buffers])

    def column(batch: Columns, field: pa.Field) -> pa.Array:
        numbers, kind = batch.numbers(field.name), pa.int32() if field.type == text else field.type
        valid = np.packbits(numbers == numbers, bitorder="little") if field.name == "z" else None
        values = wrapped(kind, len(batch), valid, np.ascontiguousarray(numbers, _NUMPY_TYPES[str(kind)]))
        if field.type != text:
            return values
        if dictionaries.get(field.name, [None])[0] is not (labels := batch.labels[field.name]):
            encoded = list(map(str.encode, labels.tolist()))
            ends, content = np.cumsum([0, *map(len, encoded)], dtype=np.int32), np.frombuffer(b"".join(encoded), "u1")
            dictionaries[field.name] = labels, wrapped(pa.string(), len(labels), None, ends, content)
        return pa.DictionaryArray.from_arrays(values, dictionaries[field.name][1], safe=False)

    dictionaries: dict[str, tuple[Names, pa.Array]] = {}
    with ParquetWriter(sink, schema, **options) as writer:
        for batch in batches:
            writer.write_batch(pa.record_batch([column(batch, field) for field in schema], schema=schema))
            del batch
            yield sink.drain()
    yield sink.drain()
