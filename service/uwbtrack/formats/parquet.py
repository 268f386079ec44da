"""Estimates and ranges as Parquet, written a row group at a time."""

import io
from collections.abc import Iterable, Iterator, Sequence
from importlib.util import find_spec

from uwbtrack.errors import InputError
from uwbtrack.formats.output import FIELDS, Columnar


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


def parquet_chunks(batches: Iterable[Columnar], fields: Sequence[str] = FIELDS) -> Iterator[bytes]:
    if not find_spec("pyarrow"):
        raise InputError("Parquet needs pyarrow. Install uwbtrack with its `parquet` extra, or use format=csv.")
    return _chunks(batches, fields)


def _chunks(batches: Iterable[Columnar], fields: Sequence[str]) -> Iterator[bytes]:
    import pyarrow as pa
    from pyarrow.parquet import ParquetWriter

    types = {"seq": pa.int64(), "tag": pa.string(), "anchor": pa.string(), "status": pa.string(), "model": pa.int32()}
    schema = pa.schema([(name, types.get(name, pa.float64())) for name in fields])
    outlet, repeating = _Outlet(), [name for name in fields if name in types and name != "seq"]
    with ParquetWriter(outlet, schema, compression="zstd", use_dictionary=repeating) as writer:
        for batch in batches:
            columns = [pa.array(batch.column(field.name), field.type, from_pandas=True) for field in schema]
            writer.write_batch(pa.record_batch(columns, schema=schema))
            yield outlet.drain()
    yield outlet.drain()
