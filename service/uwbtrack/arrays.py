"""The array types that pass between the layers, and faster versions of a few NumPy operations."""

import struct
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.floating[Any]]
Integers = NDArray[np.int64]
Flags = NDArray[np.bool_]
Names = NDArray[np.object_]
Records = NDArray[np.void]
Bytes = NDArray[np.uint8]
Selection = Integers | Flags | slice


def floats_of(values: Sequence[float]) -> Floats:
    """Make a read-only array of Python floats, in half the time that NumPy takes."""
    return np.frombuffer(struct.pack(f"{len(values)}d", *values))


def true_cells(table: Flags) -> tuple[Integers, Integers]:
    """Return what `np.nonzero` does for two dimensions, several times sooner if few cells are true."""
    return np.divmod(np.flatnonzero(table), table.shape[1])


def first_indices(names: Names) -> Integers:
    """Return for each name the index at which it first occurs, which serves as its number."""
    seen: dict[str, int] = {}
    return np.fromiter(map(seen.setdefault, names.tolist(), range(len(names))), np.int64, len(names))


def grown(table: NDArray[Any], rows: int) -> NDArray[Any]:
    """Return a copy with zeros for its further rows."""
    larger = np.zeros((rows, *table.shape[1:]), table.dtype)
    larger.reshape(-1).view(np.uint8)[: table.nbytes] = table.reshape(-1).view(np.uint8)
    return larger


def plain(column: NDArray[Any], kind: type) -> NDArray[Any]:
    """Return a contiguous, writable array. A kernel would be compiled again for any other sort."""
    return column if column.flags.carray and column.dtype == kind else column.astype(kind)


def opaque(records: Records) -> Records:
    """View records as plain bytes. NumPy copies those many times faster than it does field by field."""
    return records.view(f"V{records.itemsize}")


def take(records: Records, rows: Selection) -> Records:
    return opaque(records)[rows].view(records.dtype)
