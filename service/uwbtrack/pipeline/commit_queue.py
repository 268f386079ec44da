"""Group commit: whatever arrived during one commit makes the next, so a lone reading waits for no timer."""

import asyncio
import logging
import time
from collections import deque
from collections.abc import AsyncIterator, Callable, Iterable
from contextlib import asynccontextmanager, suppress
from functools import partial
from typing import NamedTuple

from uwbtrack.errors import OverloadedError, UnavailableError, UwbtrackError
from uwbtrack.pipeline.batches import Batch, Outcome, now_us
from uwbtrack.pipeline.metrics import Metrics
from uwbtrack.pipeline.thread import WorkThread
from uwbtrack.pipeline.upkeep import Upkeep
from uwbtrack.pipeline.writer import Policy, StoreWriter
from uwbtrack.storage.database import WriteChannel
from uwbtrack.tracking.records import SECOND
from uwbtrack.tracking.tracker import warm_kernel

log = logging.getLogger(__name__)

MAX_QUEUED_READINGS = 400_000
MAX_QUEUED_BATCHES = 10_000
GROUP_READINGS = 50_000
TIDY_SECONDS = 0.5
_STUCK_SECONDS = 5
_CLOSING_SECONDS = 4


class _Waiting(NamedTuple):
    batch: Batch
    answer: asyncio.Future[set[str]]


class CommitQueue:
    """Holds batches until this process's writer can commit them. `fault` says why the store is failing, if it is."""

    def __init__(
        self, channel: WriteChannel, policy: Policy, publish: Callable[[Outcome], None], metrics: Metrics
    ) -> None:
        warm_kernel()
        self.fault: str | None = None
        self._writer, self._publish, self._metrics = StoreWriter(channel, policy), publish, metrics
        self._upkeep = Upkeep(self._writer)
        self._queue: deque[_Waiting] = deque()
        self._queued = 0
        self._wake = asyncio.Event()
        self._closing = self._stuck = False
        metrics.queued.set_function(lambda: self._queued)
        metrics.tags.set_function(lambda: self._writer.tags_in_memory)

    def forget(self, room: str) -> None:
        """Nothing is cached here: the writer looks a room up in every commit."""

    async def submit(self, batch: Batch) -> set[str]:
        """Return once the batch is on disk, but for the returned tags, which the room has no space for."""
        if self._closing or self._stuck:
            raise UnavailableError(self.fault or "the service is shutting down.")
        if self._queued + len(batch.readings) > MAX_QUEUED_READINGS or len(self._queue) >= MAX_QUEUED_BATCHES:
            raise OverloadedError("readings are arriving faster than they can be stored.")
        waiting = _Waiting(batch, asyncio.get_running_loop().create_future())
        self._queue.append(waiting)
        self._queued += len(batch.readings)
        self._wake.set()
        return await waiting.answer

    @asynccontextmanager
    async def running(self) -> AsyncIterator[None]:
        committing = asyncio.create_task(self._commit_until_closed())
        self._upkeep.start()
        try:
            yield
        finally:
            self._closing = True
            self._wake.set()
            try:
                async with asyncio.timeout(_CLOSING_SECONDS):
                    await committing
                    with WorkThread("closing") as thread:
                        await thread.run(self._checkpoint_and_pack)
            except (TimeoutError, UnavailableError):
                log.warning("stopped without a last checkpoint; the next start recovers from the journal")

    async def _commit_until_closed(self) -> None:
        tidied = 0.0
        with WorkThread("writer") as thread:
            while self._queue or not self._closing:
                if time.monotonic() - tidied >= TIDY_SECONDS:
                    await self._commit(thread, partial(self._writer.tidy, now_us()), [])
                    tidied = time.monotonic()
                if group := self._take_group():
                    with self._metrics.commit_seconds.time():
                        await self._commit(thread, partial(self._writer.commit, [w.batch for w in group]), group)
                elif not self._closing:
                    self._wake.clear()
                    with suppress(TimeoutError):
                        async with asyncio.timeout(TIDY_SECONDS):
                            await self._wake.wait()

    def _checkpoint_and_pack(self) -> None:
        self._upkeep.stop(seconds=2)
        self._writer.tidy(now_us(), closing=True)
        self._upkeep.finish(seconds=1.5)

    async def _commit(self, thread: WorkThread, work: Callable[[], dict[str, Outcome]], group: list[_Waiting]) -> None:
        watchdog = asyncio.get_running_loop().call_later(_STUCK_SECONDS, self._give_up_waiting, group)
        try:
            outcomes = await thread.run(work)
        except Exception as error:
            self._fail(group, error)
            return
        finally:
            watchdog.cancel()
            self._stuck = False
        if self.fault:
            log.warning("the store works again")
            self.fault = None
        for outcome in outcomes.values():
            self._metrics.count(outcome)
            self._publish(outcome)
        now = now_us()
        for batch, answer in group:
            self._metrics.latency_seconds.observe((now - batch.arrival_us) / SECOND)
            _settle(answer, outcomes[batch.room].error or outcomes[batch.room].refused_tags)

    def _take_group(self) -> list[_Waiting]:
        group, count = [], 0
        while self._queue and count < GROUP_READINGS:
            group.append(self._queue.popleft())
            count += len(group[-1].batch.readings)
        self._queued -= count
        return group

    def _give_up_waiting(self, group: list[_Waiting]) -> None:
        """The commit may still happen. Sending again is safe, so the senders need not wait to find out."""
        self._stuck = True
        self._fail([*group, *self._queue], UnavailableError("the store is not answering."))
        self._queue.clear()
        self._queued = 0

    def _fail(self, group: Iterable[_Waiting], error: Exception) -> None:
        expected = isinstance(error, UnavailableError)
        fault = str(error) if expected else "the readings could not be stored; the service's log says why."
        if fault != self.fault:
            log.error("%s", fault, exc_info=None if expected else error)
        self.fault = fault
        self._metrics.store_failures.inc()
        for waiting in group:
            _settle(waiting.answer, UnavailableError(fault))


def _settle(answer: asyncio.Future[set[str]], result: set[str] | UwbtrackError) -> None:
    if not answer.done():
        if isinstance(result, UwbtrackError):
            answer.set_exception(result)
        else:
            answer.set_result(result)
