"""In a cluster, one gateway at a time sends each kind of output. An advisory lock in PostgreSQL says which."""

import math
import time
import zlib
from functools import partial

import sqlalchemy as sa

from uwbtrack.errors import UnavailableError
from uwbtrack.storage.channel import WriteChannel
from uwbtrack.storage.database import LOCK_SPACE, STORE_LOCK, end_when_silent

# The server ends the session of a gateway that is silent for this long, and so frees its lock.
_SILENCE_SECONDS = 5


class Duty:
    """The lock lasts as long as the connection of `channel`. On one machine the duty is always held."""

    def __init__(self, channel: WriteChannel, name: str, is_shared: bool) -> None:
        limit_silence = partial(end_when_silent, seconds=_SILENCE_SECONDS)
        self.channel = WriteChannel(channel.database, limit_silence) if is_shared else channel
        self._key, self._is_shared = STORE_LOCK - 1 - zlib.crc32(name.encode()) % 2**30, is_shared
        self._confirmed_at, self._generation = -math.inf, -1

    @property
    def is_held(self) -> bool:
        """A gateway that was frozen finds out here, before it sends anything more."""
        return not self._is_shared or time.monotonic() - self._confirmed_at < _SILENCE_SECONDS - 1

    def confirm(self) -> bool:
        """Take the duty if it is free, or keep it. Call this every second or so. It blocks."""
        if not self._is_shared:
            return True
        began = time.monotonic()
        try:
            with self.channel.transaction() as connection:
                is_ours = self._generation == self.channel.generation
                if connection.scalar(
                    sa.select(sa.true() if is_ours else sa.func.pg_try_advisory_lock(LOCK_SPACE, self._key))
                ):
                    self._confirmed_at, self._generation = began, self.channel.generation
                    return True
        except UnavailableError:
            pass
        self._confirmed_at = -math.inf
        return False

    def close(self) -> None:
        if self._is_shared:
            self.channel.close()
