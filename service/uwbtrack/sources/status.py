"""How each source is doing."""

import logging
import time
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass, field

from uwbtrack.errors import TooLargeError

log = logging.getLogger(__name__)

_MOST_REASONS = 30
_LONGEST_PROBLEM = 300
_MOST_SOURCES = 5000
_HEARTBEAT_PATIENCE = 15


@dataclass
class SourceStatus:
    """Counts run from the start of the process. `heartbeat` is set for a source that reports from elsewhere."""

    name: str
    connected: bool = True
    problem: str | None = None
    last_message: float | None = None
    readings: int = 0
    dropped: Counter[str] = field(default_factory=Counter)
    heartbeat: float | None = None

    def report(self, problem: str | None, *, connected: bool = False) -> None:
        """Set the state, and log a change. A source may be `connected` in spite of a problem."""
        problem = problem and problem[:_LONGEST_PROBLEM]
        if problem != self.problem:
            log.log(logging.WARNING if problem else logging.INFO, "%s: %s", self.name, problem or "connected")
        self.connected, self.problem = connected or not problem, problem

    def drop(self, reason: str, count: int = 1) -> None:
        reason = reason.partition(":")[0][:100]
        self.dropped[reason if reason in self.dropped or len(self.dropped) < _MOST_REASONS else "other"] += count

    def count(self, offered: int, reasons: Iterable[str]) -> None:
        self.readings += offered
        for reason in reasons:
            self.readings -= 1
            self.drop(reason)

    @property
    def is_up(self) -> bool:
        return self.connected and (self.heartbeat is None or time.time() - self.heartbeat < _HEARTBEAT_PATIENCE)


class Sources:
    def __init__(self) -> None:
        self.by_room: dict[str, dict[str, SourceStatus]] = {}

    def status(self, room: str, name: str) -> SourceStatus:
        own = self.by_room.setdefault(room, {})
        if name not in own:
            if name != "http" and sum(map(len, self.by_room.values())) >= _MOST_SOURCES:
                raise TooLargeError(f"there are {_MOST_SOURCES:,} sources already, which is the limit.")
            own[name] = SourceStatus(name)
        return own[name]

    def heard(self, room: str, name: str, offered: int, reasons: Iterable[str]) -> None:
        status = self.status(room, name)
        status.last_message = time.time()
        status.count(offered, reasons)
