"""Times for lines that carry none."""

import math
import time
from collections.abc import Callable

_LONGEST_LAG = 2.0
# No kit reports one tag this many times in so short a while.
_BURST_LINES, _BURST_SECONDS = 15, 0.05
_MOST_TAGS = 100_000


class LineClock:
    """With a `rate`, a tag's lines are that far apart, and only a silence sets its clock forward to the present.

    With none they get the time of their coming, and `on_burst` is called once if they come too fast to be live.
    """

    def __init__(self, rate: float | None, on_burst: Callable[[], None]) -> None:
        self._rate = rate
        self._on_burst: Callable[[], None] | None = on_burst
        self._stretches: dict[str, tuple[float, int]] = {}

    def time_of(self, tag: str) -> float | None:
        now = time.time()
        if len(self._stretches) > _MOST_TAGS:
            self._stretches.clear()
        began, lines = self._stretches.get(tag, (-math.inf, 0))
        if now - began > (lines / self._rate + _LONGEST_LAG if self._rate else _BURST_SECONDS):
            began, lines = now, 0
        self._stretches[tag] = began, lines + 1
        if self._rate:
            return began + lines / self._rate
        if lines >= _BURST_LINES and self._on_burst:
            self._on_burst()
            self._on_burst = None
        return None
