"""Reads one partition of the log in order, and trims it behind what is committed."""

import asyncio
import logging
from collections import deque
from contextlib import suppress

from nats.aio.msg import Msg

from uwbtrack.cluster.connection import Listener
from uwbtrack.cluster.log import Log, LogState
from uwbtrack.cluster.messages import decode_batch
from uwbtrack.cluster.stalls import Stalls
from uwbtrack.errors import UnavailableError
from uwbtrack.pipeline.metrics import Metrics
from uwbtrack.pipeline.turns import Job
from uwbtrack.wall_clock import now_us
from uwbtrack.wording import counted

log = logging.getLogger(__name__)

_CHECK_SECONDS = 1


class PartitionReader:
    """Rooms take turns, so batches finish out of order. `position` is the message up to which all are committed.

    `read_us` is the time up to which every batch has been taken from here, and `listening_us` the latest that a
    batch's gateway had refused one.
    """

    def __init__(self, number: int, stream: Log, stalls: Stalls, metrics: Metrics, log_id: str, position: int) -> None:
        self.log_id, self.position = log_id, position
        self.read_us = self.listening_us = 0
        self.arrived = asyncio.Event()
        self._number, self._log, self._stalls, self._metrics = number, stream, stalls, metrics
        self._inbox: asyncio.Queue[tuple[int, bytes]] = asyncio.Queue(256)
        self._unfinished: deque[tuple[int, Job | None]] = deque()
        self._received = self._arrival_us = 0

    def take(self) -> Job | None:
        """Return the next batch, if one has come."""
        while not self._inbox.empty():
            position, data = self._inbox.get_nowait()
            try:
                batch, listening_us = decode_batch(data)
            except ValueError:
                log.error("passed over message %d of partition %d, which is no batch", position, self._number)
                self._unfinished.append((position, None))
                continue
            # Gateways' clocks differ a little, and no two batches may have the same arrival.
            self._arrival_us = max(self._arrival_us + 1, batch.arrival_us)
            self.read_us, self.listening_us = max(self.read_us, self._arrival_us), max(self.listening_us, listening_us)
            self._unfinished.append((position, job := Job(batch._replace(arrival_us=self._arrival_us))))
            return job
        self.arrived.clear()
        return None

    def finished_position(self) -> int:
        """Return what `position` will be if the present transaction commits."""
        position = self.position
        for following, job in self._unfinished.copy():
            if job and not job.finished:
                break
            position = following
        return position

    def advance(self) -> None:
        self.position = self.finished_position()
        while self._unfinished and self._unfinished[0][0] <= self.position:
            self._unfinished.popleft()

    async def run(self) -> None:
        """Follow the log, and start again whenever NATS or the consumer has gone quiet."""
        while True:
            with suppress(UnavailableError):
                self._rewind(await self._log.state(self._number))
                subscription = await self._log.follow(self._number, self._received, self._receiver())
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
        if state.id == self.log_id and (lost := state.first - 1 - self.position) > 0:
            log.error(
                "%s of partition %d left the log but are not in this database. It was set back to an earlier state, "
                "or another database is using the same log",
                counted(lost, "message"),
                self._number,
            )
        self._inbox, self._unfinished, self.log_id = asyncio.Queue(self._inbox.maxsize), deque(), state.id
        self.position = self._received = max(0, state.first - 1)

    def _receiver(self) -> Listener:
        inbox = self._inbox

        async def receive(message: Msg) -> None:
            # A subscription that was given up may still deliver, and its messages must not count.
            if inbox is self._inbox and (position := message.metadata.sequence.stream) == self._received + 1:
                self._received = position
                await inbox.put((position, message.data))
                self.arrived.set()

        return receive

    async def _supervise(self) -> None:
        """Trim what is committed, and return if messages wait but none comes."""
        expected = 0
        while True:
            received = self._received
            await asyncio.sleep(_CHECK_SECONDS)
            asked_us, state = now_us(), await self._log.state(self._number)
            self._stalls.update(self._number, state)
            if (
                state.id != self.log_id
                or state.last < received
                or (expected > self._received == received and self._inbox.empty())
            ):
                return
            if self._received >= state.last and self._inbox.empty():
                self.read_us = max(self.read_us, asked_us)
            expected = state.last
            self._metrics.lag.labels(self._number).set(max(0, state.last - self.position))
            if self.position >= max(1, state.first):
                await self._log.trim(self._number, self.position)
