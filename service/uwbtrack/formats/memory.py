"""Refuses work that would not fit in memory, before the system ends the process for it."""

import re
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from uwbtrack.errors import TooLargeError

_TOO_SMALL_TO_ASK = 50 << 20


def require_memory(size: float, cause: str, remedy: str) -> None:
    if size > _TOO_SMALL_TO_ASK and (free := available_memory()) is not None and size > free:
        raise TooLargeError(
            f"{cause}, which takes about {size / 1e9:.1f} GB of memory, and {free / 1e9:.1f} GB is free. {remedy}"
        )


def available_memory() -> int | None:
    """Return the least that the machine, the control group and the process's own limit leave, where Linux tells."""
    left = []
    with suppress(OSError, ValueError):
        left.append(1024 * _number("/proc/meminfo", "MemAvailable:"))
    with suppress(OSError, ValueError):
        left.append(_number("/proc/self/limits", "Max address space") - 1024 * _number("/proc/self/status", "VmSize:"))
    with suppress(OSError, ValueError, IndexError):
        group = Path("/sys/fs/cgroup", Path("/proc/self/cgroup").read_text().split("0::/")[1].strip())
        left.append(_number(group / "memory.max", "") - _number(group / "memory.stat", "anon"))
    return max(0, min(left)) if left else None


@contextmanager
def temporary_space() -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise TooLargeError(
            f"cannot write a temporary file in {tempfile.gettempdir()}: {error.strerror}. Set TMPDIR to a folder "
            "with free space of twice the log's size."
        ) from None


def _number(path: str | Path, label: str) -> int:
    match = re.search(rf"^{label}\s*(\w+)", Path(path).read_text(), re.MULTILINE)
    return int(match[1] if match else "")
