"""Tracking in this process: the pipeline, its writer and the store's upkeep, from start to finish."""

import asyncio
import logging
from collections.abc import AsyncIterator, Callable
from contextlib import asynccontextmanager

from uwbtrack.errors import UnavailableError
from uwbtrack.pipeline.batches import Batch, Outcome, now_us
from uwbtrack.pipeline.metrics import Metrics
from uwbtrack.pipeline.pipeline import Pipeline
from uwbtrack.pipeline.thread import WorkThread
from uwbtrack.pipeline.upkeep import Upkeep
from uwbtrack.pipeline.writer import Policy, Writer
from uwbtrack.storage.database import WriteChannel
from uwbtrack.tracking.tracker import Tracker

log = logging.getLogger(__name__)

_CLOSING_SECONDS = 4


def warm_kernel() -> None:
    """Compile the tracker, or load it from the cache, so that the first reading does not wait for that."""
    Tracker().update("warm", 0, 0, 0)


class LocalTracking:
    def __init__(
        self, channel: WriteChannel, policy: Policy, publish: Callable[[Outcome], None], metrics: Metrics
    ) -> None:
        warm_kernel()
        self._writer = Writer(channel, policy)
        self._pipeline = Pipeline(self._writer, publish, metrics)
        self._upkeep = Upkeep(self._writer)

    @property
    def fault(self) -> str | None:
        return self._pipeline.fault

    def forget(self, room: str) -> None:
        """Nothing is cached here: the writer looks a room up in every commit."""

    async def submit(self, batch: Batch) -> set[str]:
        return await self._pipeline.submit(batch)

    @asynccontextmanager
    async def running(self) -> AsyncIterator[None]:
        committing = asyncio.create_task(self._pipeline.run())
        self._upkeep.start()
        try:
            yield
        finally:
            self._pipeline.close()
            try:
                async with asyncio.timeout(_CLOSING_SECONDS):
                    await committing
                    with WorkThread("closing") as thread:
                        await thread.run(self._put_away)
            except (TimeoutError, UnavailableError):
                log.warning("stopped without a last checkpoint; the next start recovers from the journal")

    def _put_away(self) -> None:
        self._upkeep.stop(seconds=2)
        self._writer.tidy(now_us(), closing=True)
        self._upkeep.finish(seconds=1.5)
