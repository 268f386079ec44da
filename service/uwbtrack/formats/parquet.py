"""Estimates as Parquet, written a row group at a time."""

import io
from collections.abc import Iterable, Iterator
from importlib.util import find_spec

from uwbtrack.errors import InputError
from uwbtrack.formats.output import FIELDS
from uwbtrack.tracking.records import Estimates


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


def parquet_chunks(batches: Iterable[Estimates]) -> Iterator[bytes]:
    if not find_spec("pyarrow"):
        raise InputError("Parquet needs pyarrow. Install uwbtrack with its `parquet` extra, or use format=csv.")
    return _chunks(batches)


def _chunks(batches: Iterable[Estimates]) -> Iterator[bytes]:
    import pyarrow as pa
    from pyarrow.parquet import ParquetWriter

    types = {"seq": pa.int64(), "tag": pa.string(), "status": pa.string(), "model": pa.int32()}
    schema = pa.schema([(name, types.get(name, pa.float64())) for name in FIELDS])
    outlet = _Outlet()
    with ParquetWriter(outlet, schema, compression="zstd", use_dictionary=["tag", "status", "model"]) as writer:
        for batch in batches:
            columns = [pa.array(batch.column(field.name), field.type, from_pandas=True) for field in schema]
            writer.write_batch(pa.record_batch(columns, schema=schema))
            yield outlet.drain()
    yield outlet.drain()
