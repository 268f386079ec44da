"""Tracks one partition of the log, for as long as one connection holds its lock.

Estimates, tracker state and the log's position commit together on that connection. After any failure the
partition is let go, and whoever takes it next starts from what is committed.
"""

import asyncio
import logging
import time
from contextlib import suppress
from functools import partial

import sqlalchemy as sa
from nats.aio.msg import Msg

from uwbtrack.cluster.log import Log, LogState
from uwbtrack.cluster.messages import decode_batch, encode_outcome
from uwbtrack.errors import UnavailableError
from uwbtrack.pipeline.batches import Batch, Outcome, now_us
from uwbtrack.pipeline.commit_queue import GROUP_READINGS, TIDY_SECONDS
from uwbtrack.pipeline.metrics import Metrics
from uwbtrack.pipeline.thread import WorkThread
from uwbtrack.pipeline.upkeep import Upkeep
from uwbtrack.pipeline.writer import Policy, StoreWriter
from uwbtrack.storage import partitions
from uwbtrack.storage.database import Database, WriteChannel
from uwbtrack.storage.partitions import Cluster
from uwbtrack.tracking.records import SECOND

log = logging.getLogger(__name__)

_CHECK_SECONDS = 1


class Partition:
    def __init__(
        self, number: int, cluster: Cluster, database: Database, stream: Log, policy: Policy, metrics: Metrics
    ) -> None:
        self._number, self._log, self._metrics = number, stream, metrics
        self._channel = WriteChannel(database, self._claim)
        self._writer = StoreWriter(self._channel, policy, lambda room: cluster.partition_of(room.name) == number)
        self._upkeep = Upkeep(self._writer, clears_deleted=number == 0)
        self._claimed = self._leaving = False
        self._inbox: asyncio.Queue[tuple[int, bytes]] = asyncio.Queue(256)
        self._log_id, self._position, self._received, self._arrival_us = "", 0, 0, 0
        self._behind = False

    def leave(self) -> None:
        self._leaving = True

    async def run(self) -> None:
        with WorkThread(f"partition-{self._number}") as thread:
            reading = None
            try:
                await thread.run(self._lock)
                log.info("tracking partition %d", self._number)
                self._upkeep.start()
                reading = asyncio.create_task(self._read_log())
                await self._commit_until_leaving(thread, reading)
                await thread.run(partial(self._writer.tidy, self._now(), closing=True))
            except UnavailableError as error:
                if reading:
                    log.warning("let partition %d go: %s", self._number, error)
            finally:
                if reading:
                    reading.cancel()
                await thread.run(partial(self._upkeep.stop, seconds=1))
                await thread.run(self._channel.close)

    def _claim(self, connection: sa.Connection) -> None:
        # Only once: by the time of a second connection, another worker may have moved on.
        if self._claimed or not partitions.claim(connection, self._number):
            raise UnavailableError("its lock was lost.")
        self._claimed = True

    def _lock(self) -> None:
        with self._channel.transaction() as connection:
            self._log_id, self._position = partitions.positions(connection)[self._number]

    async def _commit_until_leaving(self, thread: WorkThread, reading: asyncio.Task[None]) -> None:
        tidied = 0.0
        while not self._leaving:
            if reading.done():
                return reading.result()
            if time.monotonic() - tidied >= TIDY_SECONDS:
                await self._announce(await thread.run(partial(self._writer.tidy, self._now())))
                tidied = time.monotonic()
            batches, position = await self._take_group()
            if position:
                along = partial(partitions.advance, number=self._number, log_id=self._log_id, position=position)
                with self._metrics.commit_seconds.time():
                    outcomes = await thread.run(partial(self._writer.commit, batches, along))
                self._position = position
                await self._announce(outcomes)
                for batch in batches:
                    self._metrics.latency_seconds.observe((now_us() - batch.arrival_us) / SECOND)
        return None

    def _now(self) -> int:
        """While there is a backlog, a tag's silence is measured on the log's time."""
        return self._arrival_us if self._behind and self._arrival_us else now_us()

    async def _take_group(self) -> tuple[list[Batch], int]:
        batches: list[Batch] = []
        position = count = 0
        with suppress(TimeoutError):
            async with asyncio.timeout(TIDY_SECONDS):
                while not position or (count < GROUP_READINGS and not self._inbox.empty()):
                    position, data = await self._inbox.get()
                    try:
                        batch = decode_batch(data)
                    except ValueError:
                        log.error("passed over message %d of partition %d, which is no batch", position, self._number)
                        continue
                    # Gateways' clocks differ a little, and no two batches may have the same arrival.
                    self._arrival_us = max(self._arrival_us + 1, batch.arrival_us)
                    batches.append(batch._replace(arrival_us=self._arrival_us))
                    count += len(batch.readings)
        return batches, position

    async def _announce(self, outcomes: dict[str, Outcome]) -> None:
        for outcome in outcomes.values():
            self._metrics.count(outcome)
            for data in encode_outcome(outcome):
                await self._log.announce(data)

    async def _read_log(self) -> None:
        """Follow the log, and start again whenever NATS or the consumer has gone quiet."""
        while True:
            with suppress(UnavailableError):
                state = await self._log.state(self._number)
                self._rewind(state)
                subscription = await self._log.follow(self._number, self._received, self._receive)
                try:
                    await self._supervise()
                finally:
                    with suppress(Exception):
                        await subscription.unsubscribe()
            await asyncio.sleep(0.2)

    def _rewind(self, state: LogState) -> None:
        """Start at the head of the log, which is the committed position but for what is yet to be trimmed.

        After a power cut NATS may give new messages numbers that were committed before, so those few are read
        again rather than trusted. Readings that are already stored change nothing.
        """
        while not self._inbox.empty():
            self._inbox.get_nowait()
        self._log_id = state.id
        self._position = self._received = max(0, state.first - 1)

    async def _receive(self, message: Msg) -> None:
        if (position := message.metadata.sequence.stream) == self._received + 1:
            await self._inbox.put((position, message.data))
            self._received = position

    async def _supervise(self) -> None:
        """Trim what is committed, and return if messages wait but none comes."""
        expected = 0
        while True:
            received = self._received
            await asyncio.sleep(_CHECK_SECONDS)
            state = await self._log.state(self._number)
            if (
                state.id != self._log_id
                or state.last < received
                or (expected > self._received == received and self._inbox.empty())
            ):
                return
            self._behind, expected = expected > self._position, state.last
            self._metrics.lag.labels(self._number).set(max(0, state.last - self._position))
            if self._position >= max(1, state.first):
                await self._log.trim(self._number, self._position)
