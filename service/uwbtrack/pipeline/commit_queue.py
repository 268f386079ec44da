"""Group commit: whatever arrived during one commit makes the next, so a lone reading waits for no timer."""

import asyncio
import logging
import math
import time
from collections.abc import AsyncIterator, Callable
from contextlib import asynccontextmanager, suppress
from functools import partial

from uwbtrack.errors import OverloadedError, UnavailableError, UwbtrackError
from uwbtrack.pipeline.batches import Acceptance, Batch, Outcome
from uwbtrack.pipeline.load import QueuedLoad
from uwbtrack.pipeline.metrics import Metrics
from uwbtrack.pipeline.overlap import commit_overlapped
from uwbtrack.pipeline.policy import Policy
from uwbtrack.pipeline.thread import WorkThread
from uwbtrack.pipeline.turns import Job
from uwbtrack.pipeline.upkeep import Upkeep
from uwbtrack.pipeline.writer import TIDY_SECONDS, Commit, StoreWriter
from uwbtrack.storage.channel import WriteChannel
from uwbtrack.wall_clock import now_us

log = logging.getLogger(__name__)

_STUCK_SECONDS = 5
_PAUSED_SECONDS = 2
_CLOSING_SECONDS = 4


class CommitQueue:
    """Holds batches until this process's writer can commit them. `fault` says why the store is failing, if it is."""

    def __init__(
        self, channel: WriteChannel, policy: Policy, publish: Callable[[Outcome], None], metrics: Metrics
    ) -> None:
        self.fault: str | None = None
        self._writer, self._publish, self._metrics = StoreWriter(channel, policy), publish, metrics
        self._upkeep = Upkeep(self._writer)
        self._answers: dict[Job, asyncio.Future[Acceptance]] = {}
        self._load = QueuedLoad()
        self._wake = asyncio.Event()
        self._closing = self._stuck = False
        metrics.queued.set_function(lambda: self._load.readings)
        metrics.tags.set_function(lambda: self._writer.tags_in_memory)

    def forget(self, room: str) -> None:
        """Nothing is cached here: the writer looks a room up in every commit."""

    def problem(self, room: str) -> str | None:
        return self.fault

    async def submit(self, batch: Batch) -> Acceptance:
        """Return once the batch is on disk."""
        if self._closing or self._stuck:
            raise UnavailableError(self.fault or "the service is shutting down. Send the readings again later.")
        if not self._load.admit(batch):
            self._writer.listening.interrupt(batch.arrival_us, batch.room)
            raise OverloadedError("readings are arriving faster than they can be stored. Send them again later.")
        self._writer.add(job := Job(batch))
        self._answers[job] = asyncio.get_running_loop().create_future()
        self._wake.set()
        return await self._answers[job]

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
        writer, awake = self._writer, -math.inf
        loop = asyncio.get_running_loop()

        def report(commit: Commit, seconds: float) -> None:
            self._metrics.commit_seconds.observe(seconds)
            loop.call_soon_threadsafe(self._settle, commit)

        with WorkThread("writer") as thread, WorkThread("syncer") as syncer:
            while self._answers or not self._closing:
                if self.fault or time.monotonic() - awake > _PAUSED_SECONDS:
                    writer.listening.interrupt(now_us())
                awake = time.monotonic()
                if writer.has_batches:
                    await self._run(thread, partial(commit_overlapped, writer, syncer, report))
                    self._upkeep.note_commit()
                # Just after a commit, the next batch is furthest away.
                if writer.needs_tidying:
                    await self._run(thread, partial(writer.tidy, now_us()))
                elif not self._closing and not writer.has_batches:
                    self._wake.clear()
                    with suppress(TimeoutError):
                        async with asyncio.timeout(TIDY_SECONDS):
                            await self._wake.wait()

    def _checkpoint_and_pack(self) -> None:
        self._upkeep.stop(seconds=2)
        self._writer.finish(seconds=3)
        self._upkeep.finish(seconds=1.5)

    async def _run(self, thread: WorkThread, work: Callable[[], Commit | None]) -> None:
        watchdog = asyncio.get_running_loop().call_later(_STUCK_SECONDS, self._give_up_waiting)
        try:
            commit = await thread.run(work)
        except Exception as error:
            self._fail(error)
            return
        finally:
            watchdog.cancel()
            self._stuck = False
        if commit:
            self._settle(commit)

    def _settle(self, commit: Commit) -> None:
        if self.fault:
            log.warning("the store works again")
            self._writer.listening.interrupt(now_us())
            self.fault = None
        self._metrics.count(commit.outcomes, commit.finished)
        for outcome in commit.outcomes:
            self._publish(outcome)
        for job in commit.finished:
            self._answer(job, job.error)

    def _give_up_waiting(self) -> None:
        """The commit may still happen. Sending again is safe, so the senders need not wait to find out."""
        self._stuck = True
        self._fail(UnavailableError("the store is not answering. Send the readings again later."))

    def _fail(self, error: Exception) -> None:
        expected = isinstance(error, UnavailableError)
        fault = str(error) if expected else "the readings could not be stored; the service's log says why."
        if fault != self.fault:
            log.error("%s", fault, exc_info=None if expected else error)
        self.fault = fault
        self._writer.waiting.forget_new()
        self._metrics.store_failures.inc()
        for job in list(self._answers):
            self._answer(job, UnavailableError(fault))

    def _answer(self, job: Job, error: UwbtrackError | None) -> None:
        if (answer := self._answers.pop(job, None)) is None:
            return
        self._load.release(job.batch)
        if not answer.done():
            if error:
                answer.set_exception(error)
            else:
                answer.set_result(Acceptance(job.refused_tags, job.repeats))
