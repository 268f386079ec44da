"""Estimates and ranges as Parquet, written a row group at a time."""

import io
from collections.abc import Iterable, Iterator, Sequence
from importlib.util import find_spec

import numpy as np

from uwbtrack.columns import Columns
from uwbtrack.errors import InputError
from uwbtrack.formats.output import FIELDS


class _Outlet(io.RawIOBase):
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
        raise InputError("Parquet needs pyarrow. Install uwbtrack with its `parquet` extra, or use format=csv.")
    return _chunks(batches, fields)


def _chunks(batches: Iterable[Columns], fields: Sequence[str]) -> Iterator[bytes]:
    import pyarrow as pa
    from pyarrow.parquet import ParquetWriter

    text = pa.dictionary(pa.int32(), pa.string())
    types = {"seq": pa.int64(), "tag": text, "anchor": text, "status": text, "model": pa.int32()}
    schema, outlet = pa.schema([(name, types.get(name, pa.float64())) for name in fields]), _Outlet()
    options = {
        "compression": "zstd",
        "use_dictionary": [name for name in fields if name in types and name != "seq"],
        "column_encoding": {"seq": "DELTA_BINARY_PACKED"},
        # Only these rise through the file, so only their statistics let a reader skip a row group.
        "write_statistics": ["seq", "t"],
        # Without Arrow's own schema, readers see plain text where it was written from a dictionary.
        "store_schema": False,
    }

    def column(batch: Columns, name: str) -> pa.Array:
        if name in batch.labels:
            indices = pa.array(batch.numbers(name).astype(np.int32))
            return pa.DictionaryArray.from_arrays(indices, pa.array(batch.labels[name], pa.string()), safe=False)
        return pa.array(batch.numbers(name), schema.field(name).type, from_pandas=name == "z")

    with ParquetWriter(outlet, schema, **options) as writer:
        for batch in batches:
            writer.write_batch(pa.record_batch([column(batch, name) for name in fields], schema=schema))
            del batch
            yield outlet.drain()
    yield outlet.drain()
