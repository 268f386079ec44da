"""Numba compilation, with a cache that cannot go stale, need not exist, and may be damaged."""

import hashlib
import logging
import os
import tempfile
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import ParamSpec, TypeVar, cast

import numba
from numba.core.caching import FunctionCache
from numba.core.event import Event, Listener, register

Parameters = ParamSpec("Parameters")
Result = TypeVar("Result")

log = logging.getLogger(__name__)

_PACKAGE = Path(__file__).parents[1]
_CORE = ("estimation/*.py", "tracking/*.py", "ranging/*.py")
# The files whose functions and constants a package's kernels may use.
_KERNEL_SOURCES = {
    "spatial": (*_CORE, "spatial/*_kernel.py", "spatial/zones.py", "spatial/rules.py"),
    "storage": ("estimation/compiling.py", "storage/*_kernel.py"),
    "formats": ("estimation/compiling.py", "formats/*_kernel.py"),
}


def inlined(function: Callable[Parameters, Result]) -> Callable[Parameters, Result]:
    """Compile a part of a kernel. It is cached within whatever calls it, and may not allocate."""
    # Without the runtime, passing an array costs no reference counting.
    return cast(
        Callable[Parameters, Result],
        numba.extending.register_jitable(error_model="numpy", forceinline=True, _nrt=False)(function),
    )


def subroutine(function: Callable[Parameters, Result]) -> Callable[Parameters, Result]:
    """As `inlined`, for a large part that is called from several places. One copy of it compiles much sooner."""
    return cast(
        Callable[Parameters, Result], numba.extending.register_jitable(error_model="numpy", _nrt=False)(function)
    )


def compiled(function: Callable[Parameters, Result]) -> Callable[Parameters, Result]:
    """Compile a kernel that Python calls. It releases the GIL, and is cached where a folder allows."""
    package = function.__module__.removeprefix("uwbtrack.").partition(".")[0]
    folder = _cache_folder(_KERNEL_SOURCES.get(package, _CORE))
    shared_setting = numba.config.CACHE_DIR
    numba.config.CACHE_DIR = folder
    try:
        kernel = numba.njit(error_model="numpy", nogil=True)(function)
        if folder and not numba.config.DISABLE_JIT:
            kernel._cache = _ForgivingCache(function)
    finally:
        numba.config.CACHE_DIR = shared_setting
    return cast(Callable[Parameters, Result], kernel)


class _CompilationNotice(Listener):  # type: ignore[misc]
    """Logs once that a kernel is being compiled, because a command would otherwise seem to hang."""

    is_given = False

    def on_start(self, event: Event) -> None:
        if not self.is_given and event.data["dispatcher"].py_func.__module__.startswith("uwbtrack."):
            self.is_given = True
            log.info("compiling the tracker for this machine, which can take a minute; the result is cached")

    def on_end(self, event: Event) -> None:
        """Numba requires this method."""


_notice = _CompilationNotice()
register("numba:compile", _notice)


class _ForgivingCache(FunctionCache):  # type: ignore[misc]
    """A cache that is damaged, as after a power cut, or that cannot be written costs a compilation and no more."""

    def load_overload(self, *arguments: object) -> object:
        try:
            return super().load_overload(*arguments)
        except Exception:  # Unpickling a damaged file can raise nearly anything.
            log.warning("the kernel's cache in %s is damaged, so the kernel is compiled again", self.cache_path)
            with suppress(OSError):
                self.flush()
            return None

    def save_overload(self, *arguments: object) -> None:
        try:
            super().save_overload(*arguments)
        except Exception as error:
            log.warning("cannot cache the kernel in %s (%s), so each start compiles it", self.cache_path, error)


@cache
def _cache_folder(patterns: tuple[str, ...]) -> str:
    # Numba notices changes to a kernel's own file only, so the folder is named after all that it may call.
    sources = sorted(source for pattern in patterns for source in _PACKAGE.glob(pattern))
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
