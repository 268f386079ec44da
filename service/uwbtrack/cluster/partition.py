"""Tracks one partition of the log, for as long as one connection holds its lock.

Estimates, tracker state and the log's position commit together on that connection. After any failure the
partition is let go, and whoever takes it next starts from what is committed.
"""

import asyncio
import logging
from contextlib import suppress
from functools import partial
from typing import NamedTuple

import sqlalchemy as sa

from uwbtrack.cluster.log import Log
from uwbtrack.cluster.messages import COMMITS, encode_outcome
from uwbtrack.cluster.reader import PartitionReader
from uwbtrack.cluster.stalls import Stalls
from uwbtrack.errors import UnavailableError
from uwbtrack.pipeline.metrics import Metrics
from uwbtrack.pipeline.policy import Policy
from uwbtrack.pipeline.thread import WorkThread
from uwbtrack.pipeline.upkeep import Upkeep
from uwbtrack.pipeline.writer import TIDY_SECONDS, Commit, StoreWriter
from uwbtrack.storage import partitions
from uwbtrack.storage.channel import WriteChannel
from uwbtrack.storage.database import Database
from uwbtrack.storage.partitions import Cluster
from uwbtrack.wall_clock import now_us

log = logging.getLogger(__name__)

# This many readings are taken from the log ahead of their commit, so that other rooms get past one's backlog.
_READ_AHEAD = 250_000
_LEAVING_SECONDS = 3


class WorkerParts(NamedTuple):
    """What the partitions of one worker share."""

    name: str
    cluster: Cluster
    database: Database
    log: Log
    policy: Policy
    stalls: Stalls
    metrics: Metrics


class Partition:
    def __init__(self, number: int, worker: WorkerParts) -> None:
        self._number, self._worker = number, worker
        self._channel = WriteChannel(worker.database, self._claim)
        self._writer = StoreWriter(
            self._channel, worker.policy, lambda room: worker.cluster.partition_of(room.name) == number
        )
        self._upkeep = Upkeep(self._writer, clears_deleted=number == 0)
        self._claimed = self._leaving = False
        self._queued = self._heartbeat_us = 0

    def leave(self) -> None:
        self._leaving = True

    def hear_gateway(self, listening_us: int) -> None:
        """A gateway is taking this partition's readings, and has refused none since that time."""
        self._heartbeat_us = now_us()
        self._writer.listening.interrupt(listening_us)

    async def run(self) -> None:
        worker = self._worker
        with WorkThread(f"partition-{self._number}") as thread:
            reading = None
            try:
                committed = await thread.run(self._lock)
                log.info("tracking partition %d", self._number)
                self._upkeep.start()
                reader = PartitionReader(self._number, worker.log, worker.stalls, worker.metrics, *committed)
                reading = asyncio.create_task(reader.run())
                while not self._leaving and not reading.done():
                    await self._work(thread, reader)
                if reading.done():
                    reading.result()
                await thread.run(partial(self._writer.finish, _LEAVING_SECONDS))
            except UnavailableError as error:
                if reading:
                    log.warning("let partition %d go: %s", self._number, error)
            finally:
                if reading:
                    reading.cancel()
                worker.stalls.forget(self._number)
                await thread.run(partial(self._upkeep.stop, seconds=1))
                await thread.run(self._channel.close)

    def _claim(self, connection: sa.Connection) -> None:
        # Only once: by the time of a second connection, another worker may have moved on.
        if self._claimed or not partitions.claim(connection, self._worker.name, self._number):
            raise UnavailableError("its lock was lost.")
        self._claimed = True

    def _lock(self) -> tuple[str, int]:
        with self._channel.transaction() as connection:
            return partitions.positions(connection)[self._number]

    async def _work(self, thread: WorkThread, reader: PartitionReader) -> None:
        def advance(connection: sa.Connection) -> None:
            partitions.advance(connection, self._number, reader.log_id, reader.finished_position())

        writer = self._writer
        while self._queued < _READ_AHEAD and (job := reader.take()):
            writer.add(job)
            self._queued += len(job.batch.readings)
        writer.listening.interrupt(reader.listening_us)
        writer.listening.until_us = min(reader.read_us, self._heartbeat_us)
        if writer.needs_tidying:
            await self._announce(await thread.run(partial(writer.tidy, now_us())))
        if writer.has_batches or reader.finished_position() > reader.position:
            with self._worker.metrics.commit_seconds.time():
                commit = await thread.run(partial(writer.commit, advance))
            reader.advance()
            await self._announce(commit)
        elif not writer.needs_tidying:
            with suppress(TimeoutError):
                await asyncio.wait_for(reader.arrived.wait(), TIDY_SECONDS)

    async def _announce(self, commit: Commit) -> None:
        """Tell the gateways of a commit. If this is lost, they find it in the store."""
        stream, metrics = self._worker.log, self._worker.metrics
        metrics.count(commit.outcomes, commit.finished)
        for job in commit.finished:
            self._queued -= len(job.batch.readings)
            if job.error:
                metrics.of(job)["rejected"].inc(len(job.batch.readings))
        for outcome in commit.outcomes:
            for data in encode_outcome(outcome, stream.largest_message):
                await stream.announce(COMMITS, data)
