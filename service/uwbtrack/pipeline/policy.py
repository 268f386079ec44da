"""How much a service keeps, and for how long."""

from dataclasses import dataclass
from typing import Self

from uwbtrack.tracking.records import SECOND


@dataclass(frozen=True)
class Policy:
    """Times are in microseconds."""

    max_tags: int | None = 100_000
    retention: int | None = None
    checkpoint_after: int = 5 * SECOND
    pack_after: int = 15 * SECOND
    top_up_for: int = 3600 * SECOND
    idle_after: int = 600 * SECOND

    @classmethod
    def keeping(cls, seconds: float | None, max_tags: int | None = None) -> Self:
        return cls(max_tags, round(seconds * SECOND) if seconds else None)

    def within_retention(self, duration: int) -> int:
        """Shorten a delay so that it holds expiry up by a tenth at most."""
        return min(duration, self.retention // 10) if self.retention else duration
