"""Finds how large a message a broker takes. MQTT 3.1.1 cannot ask, and a broker just hangs up on a larger one."""

import time

_FIRST_GUESS = 64_000
# A connection that lasts this long after a message was sent has not been closed because of it.
_PROOF_SECONDS = 5
_TRIES_ALONE = 3
_PAUSE_SECONDS = 60


class SizeLimit:
    """The size is halved when the connection ends just after a new largest message.

    That may be chance, so it is doubled again after a while, and the wait grows each time that this fails.
    """

    def __init__(self) -> None:
        self._largest, self._changed_at, self._hold_seconds, self._was_raised = _FIRST_GUESS, 0.0, 60.0, False
        self._proven = 0
        self._suspect, self._suspect_is_alone, self._sent_at = 0, False, 0.0
        self._failures, self._paused_until = 0, 0.0

    def largest(self) -> int:
        if self._largest < _FIRST_GUESS and time.monotonic() - self._changed_at > self._hold_seconds:
            self._largest, self._changed_at = min(_FIRST_GUESS, 2 * self._largest), time.monotonic()
            self._was_raised = True
        return self._largest

    def refuses(self, size: int) -> bool:
        """Whether a message of one item is too large. That is tried again later, since the limit may be raised."""
        return size > self._proven and time.monotonic() < self._paused_until

    def sent(self, size: int, items: int) -> None:
        self._settle()
        if size > max(self._proven, self._suspect):
            self._suspect, self._suspect_is_alone, self._sent_at = size, items == 1, time.monotonic()

    def acknowledged(self, size: int) -> None:
        if size > self._proven:
            self._proven, self._failures = size, 0

    def connection_lost(self) -> None:
        self._settle()
        if self._suspect > self._proven and not self._suspect_is_alone:
            self._largest, self._changed_at = max(self._proven, self._suspect // 2), time.monotonic()
            self._hold_seconds, self._was_raised = self._hold_seconds * (10 if self._was_raised else 1), False
        elif self._suspect > self._proven:
            self._failures += 1
            if self._failures >= _TRIES_ALONE:
                self._paused_until = time.monotonic() + _PAUSE_SECONDS
        else:
            # The broker may come back with a lower limit.
            self._proven = 0
        self._suspect = 0

    def _settle(self) -> None:
        if self._suspect and time.monotonic() - self._sent_at > _PROOF_SECONDS:
            self.acknowledged(self._suspect)
            self._suspect = 0
