"""A gateway's side of the cluster: it appends readings to the log, and hears what workers have committed."""

import asyncio
import logging
from collections.abc import AsyncIterator, Callable
from contextlib import asynccontextmanager, suppress

import numpy as np
from nats.aio.msg import Msg

from uwbtrack.cluster.admission import Admission
from uwbtrack.cluster.connection import NatsConnection
from uwbtrack.cluster.log import UNREACHABLE, Log, LogState
from uwbtrack.cluster.messages import COMMITS, LISTENING, decode_outcome, encode_batch, encode_listening
from uwbtrack.cluster.options import LogOptions
from uwbtrack.cluster.stalls import Stalls
from uwbtrack.errors import OverloadedError, UnavailableError
from uwbtrack.pipeline.batches import Acceptance, Batch, Outcome
from uwbtrack.pipeline.load import QueuedLoad
from uwbtrack.pipeline.metrics import Metrics
from uwbtrack.storage import partitions, rooms
from uwbtrack.storage.channel import WriteChannel
from uwbtrack.wall_clock import now_us

log = logging.getLogger(__name__)

_HEARTBEAT_SECONDS = 0.5
_PATIENCE_SECONDS = 5


class Gateway:
    """All that it remembers is a cache of rooms and tags, so it can be killed at any moment."""

    def __init__(
        self,
        channel: WriteChannel,
        options: LogOptions,
        max_tags: int,
        publish: Callable[[Outcome], None],
        metrics: Metrics,
    ) -> None:
        self._database, self._publish, self._metrics = channel.database, publish, metrics
        self._cluster = partitions.join_cluster(channel.database, options.partitions)
        self._nats = NatsConnection(options.url)
        self._log = Log(self._nats, options, self._cluster.id)
        self._admission = Admission(channel, max_tags)
        self._load, self._stalls = QueuedLoad(), Stalls(metrics)
        self._log_fault: str | None = UNREACHABLE
        # For each partition, the time since which none of its readings was refused.
        self._listening_us = [now_us()] * self._cluster.partitions
        metrics.queued.set_function(lambda: self._load.readings)

    @property
    def fault(self) -> str | None:
        return self._log_fault if self._nats.client.is_connected else UNREACHABLE

    def problem(self, room: str) -> str | None:
        return self.fault or self._stalls.problems.get(self._cluster.partition_of(room))

    def forget(self, room: str) -> None:
        self._admission.forget(room)

    async def submit(self, batch: Batch) -> Acceptance:
        partition = self._cluster.partition_of(batch.room)
        try:
            if not self._load.admit(batch):
                raise OverloadedError("readings are arriving faster than the log takes them. Send them again later.")
            try:
                return Acceptance(await self._append(partition, batch), None)
            finally:
                self._load.release(batch)
        except UnavailableError:
            self._listening_us[partition] = now_us()
            raise

    @asynccontextmanager
    async def running(self) -> AsyncIterator[None]:
        async def hear(message: Msg) -> None:
            self._publish(decode_outcome(message.data))

        self._log.listen(COMMITS, hear)
        tasks = [asyncio.create_task(job) for job in (self._nats.run(), self._watch(), self._send_heartbeats())]
        try:
            yield
        finally:
            for task in tasks:
                task.cancel()
            await asyncio.wait(tasks, timeout=2)

    async def _append(self, partition: int, batch: Batch) -> set[str]:
        room_id, refused = await self._admission.admit(batch)
        readings = batch.readings
        if refused:
            readings = readings[np.array([tag not in refused for tag in readings.tag.tolist()])]
        admitted = batch._replace(readings=readings, room_id=room_id)
        for part, message in enumerate(
            encode_batch(admitted, self._listening_us[partition], self._log.largest_message)
        ):
            # A batch that is larger than the log's free space would fill it again with every retry.
            await self._log.append_patiently(partition, message, _PATIENCE_SECONDS if part else 0)
        return refused

    async def _send_heartbeats(self) -> None:
        """Workers count a tag's silence only while some gateway says that it is taking readings."""
        while True:
            before = now_us()
            await asyncio.sleep(_HEARTBEAT_SECONDS)
            if self.fault or now_us() - before > 4e6 * _HEARTBEAT_SECONDS:
                self._listening_us = [now_us()] * self._cluster.partitions
            await self._log.announce(LISTENING, encode_listening(self._listening_us))

    async def _watch(self) -> None:
        while True:
            try:
                states = [await self._log.state(number) for number in range(self._cluster.partitions)]
            except UnavailableError as error:
                if str(error) != self._log_fault:
                    log.error("%s", error)
                self._log_fault = str(error)
            else:
                self._log_fault = None
                await self._compare_with_store(states)
            await asyncio.sleep(0.1 if self._log_fault == UNREACHABLE else 1)

    async def _compare_with_store(self, states: list[LogState]) -> None:
        for number, state in enumerate(states):
            self._stalls.update(number, state)
        with suppress(UnavailableError):
            found, committed = await asyncio.to_thread(self._read_store)
            self._admission.update(found)
            for number, state in enumerate(states):
                log_id, position = committed[number]
                self._metrics.lag.labels(number).set(max(0, state.last - position * (log_id == state.id)))

    def _read_store(self) -> tuple[list[rooms.Room], dict[int, tuple[str, int]]]:
        with self._database.read() as connection:
            return rooms.list_rooms(connection), partitions.positions(connection)
