"""Settings of the interpreter and the C library that suit a long-running service."""

import ctypes
import gc
import platform
import sys
from contextlib import suppress

# The numbers of these settings in glibc's malloc.h.
_TRIM_THRESHOLD, _MMAP_THRESHOLD, _ARENA_MAX = -1, -3, -8


def tune_interpreter() -> None:
    # The writer gives up the GIL at every database call, and by default would wait 5 ms to get it back.
    sys.setswitchinterval(0.0005)
    # Numba and the imports leave half a million objects, and a full collection of them would stall readings.
    gc.collect()
    gc.freeze()
    if sys.platform == "linux" and platform.libc_ver()[0] == "glibc":
        # By default each thread keeps the largest buffers that it ever had, and exports would leave hundreds of MB.
        libc = ctypes.CDLL(None)
        for setting, value in (_MMAP_THRESHOLD, 4 << 20), (_TRIM_THRESHOLD, 16 << 20), (_ARENA_MAX, 2):
            libc.mallopt(setting, value)
        libc.malloc_trim(0)


def raise_descriptor_limit() -> None:
    """The usual soft limit of 1,024 is there for `select`, and subscribers alone may use that many."""
    if sys.platform != "win32":
        import resource

        soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
        # macOS reports no hard limit, and yet has one.
        for wanted in (hard, 10_240):
            with suppress(ValueError, OSError):
                return resource.setrlimit(resource.RLIMIT_NOFILE, (max(soft, wanted), hard))
    return None
