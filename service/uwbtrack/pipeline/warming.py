"""Gets a service's kernels ready, and leaves any compilation to a child process.

A process that has compiled them keeps about 230 MB of the compiler's memory for as long as it runs. One that loads them
from the cache does not.
"""

import os
import subprocess
import sys
import threading
from collections.abc import Callable

from numba.core.event import Event, Listener, install_listener

_CHILD = "import pkgutil, sys\nfor name in sys.argv[1:]: pkgutil.resolve_name(name)()"


class _NotCachedError(Exception):
    pass


class _CacheOnly(Listener):  # type: ignore[misc]
    """Stops the thread that made it from compiling a kernel that another process could put in the cache."""

    def __init__(self) -> None:
        self._thread = threading.get_ident()

    def on_start(self, event: Event) -> None:
        if threading.get_ident() == self._thread and event.data["dispatcher"].stats.cache_path:
            raise _NotCachedError

    def on_end(self, event: Event) -> None:
        """Numba requires this method."""


def warm_up(*steps: Callable[[], None]) -> None:
    """Call module-level functions that use kernels. Each may be interrupted and called again."""
    try:
        with install_listener("numba:compile", _CacheOnly()):
            for step in steps:
                step()
    except _NotCachedError:
        _run_in_child(steps)
        # Whatever the child could not cache is compiled here, where a failure is also reported.
        for step in steps:
            step()


def _run_in_child(steps: tuple[Callable[[], None], ...]) -> None:
    subprocess.run(
        [sys.executable, "-P", "-c", _CHILD, *(f"{step.__module__}:{step.__name__}" for step in steps)],
        env=os.environ | {"PYTHONPATH": os.pathsep.join(sys.path)},
        stdout=subprocess.DEVNULL,
        stderr=subprocess.DEVNULL,
        check=False,
    )
