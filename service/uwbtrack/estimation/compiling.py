"""Numba compilation, with a cache that cannot go stale and need not exist."""

import hashlib
import os
import tempfile
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import ParamSpec, TypeVar, cast

import numba

Parameters = ParamSpec("Parameters")
Result = TypeVar("Result")

_PACKAGE = Path(__file__).parents[1]


def inlined(function: Callable[Parameters, Result]) -> Callable[Parameters, Result]:
    """Compile a part of a kernel. It is cached within whatever calls it, and may not allocate."""
    # Without the runtime, passing an array costs no reference counting.
    return cast(
        Callable[Parameters, Result],
        numba.extending.register_jitable(error_model="numpy", forceinline=True, _nrt=False)(function),
    )


def compiled(function: Callable[Parameters, Result]) -> Callable[Parameters, Result]:
    """Compile a kernel that Python calls. It releases the GIL, and is cached where a folder allows."""
    folder = _cache_folder()
    shared_setting = numba.config.CACHE_DIR
    numba.config.CACHE_DIR = folder
    try:
        kernel = numba.njit(error_model="numpy", nogil=True, cache=bool(folder))(function)
    finally:
        numba.config.CACHE_DIR = shared_setting
    return cast(Callable[Parameters, Result], kernel)


@cache
def _cache_folder() -> str:
    # Numba notices changes to a kernel's own file only, so the folder is named after all that it may call.
    sources = sorted([*_PACKAGE.glob("estimation/*.py"), *_PACKAGE.glob("tracking/*.py")])
    digest = hashlib.sha256(b"".join(source.read_bytes() for source in sources)).hexdigest()[:16]
    user_cache = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")  # noqa: PTH111 (never raises)
    for parent in filter(None, (os.environ.get("NUMBA_CACHE_DIR"), str(_PACKAGE / "__pycache__"), user_cache)):
        folder = Path(parent, "uwbtrack-kernels", digest)
        try:
            folder.mkdir(parents=True, exist_ok=True)
            tempfile.TemporaryFile(dir=folder).close()
        except OSError:
            continue
        return str(folder)
    return ""
