"""Asks the processor to fetch a record into its cache while it works on another."""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, overload

from uwbtrack.arrays import Records

_CACHE_LINE = 64


def prefetch(records: Records, row: int, size: int) -> None:
    """Fetch the first `size` bytes of a row. Outside compiled code it does nothing."""


@intrinsic  # type: ignore[untyped-decorator]
def _fetch_line(_: Any, address: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        word = ir.IntType(32)
        kind = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t, word, word, word])
        function = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
        for_writing, second_level, is_data = word(1), word(2), word(1)
        builder.call(function, [builder.inttoptr(arguments[0], cgutils.voidptr_t), for_writing, second_level, is_data])
        return context.get_dummy_value()

    return types.void(address), generate


@overload(prefetch, jit_options={"forceinline": True, "_nrt": False})  # type: ignore[untyped-decorator]
def _compiled_prefetch(records: Any, row: Any, size: Any) -> Any:
    def fetch(records: Any, row: Any, size: Any) -> None:
        start = types.int64(records.ctypes.data) + row * records.strides[0]
        for offset in range(0, size + _CACHE_LINE, _CACHE_LINE):
            _fetch_line(start + offset)

    return fetch
