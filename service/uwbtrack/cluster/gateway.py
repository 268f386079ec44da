"""A gateway's side of the cluster: it appends readings to the log, and hears what workers have committed."""

import asyncio
import logging
from collections.abc import AsyncIterator, Callable
from contextlib import asynccontextmanager, suppress

import numpy as np
from nats.aio.msg import Msg

from uwbtrack.cluster.log import Log
from uwbtrack.cluster.messages import decode_outcome, encode_batch
from uwbtrack.cluster.options import LogOptions
from uwbtrack.errors import OverloadedError, UnavailableError
from uwbtrack.pipeline.batches import Batch, Outcome
from uwbtrack.pipeline.commit_queue import MAX_QUEUED_READINGS
from uwbtrack.pipeline.metrics import Metrics
from uwbtrack.storage import partitions, rooms, tags
from uwbtrack.storage.database import WriteChannel

log = logging.getLogger(__name__)

_MOST_KNOWN_TAGS = 200_000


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
        self._channel, self._max_tags, self._publish, self._metrics = channel, max_tags, publish, metrics
        self._cluster = partitions.join_cluster(channel.database, options.partitions)
        self._log = Log(options, self._cluster)
        self._known: dict[str, set[str]] = {rooms.DEFAULT_ROOM: set()}
        self._in_flight = 0
        self._log_fault: str | None = "NATS is not reachable."
        metrics.queued.set_function(lambda: self._in_flight)

    @property
    def fault(self) -> str | None:
        return self._log_fault if self._log.connected else "NATS is not reachable."

    def forget(self, room: str) -> None:
        self._known.pop(room, None)

    async def submit(self, batch: Batch) -> set[str]:
        if self._in_flight + len(batch.readings) > MAX_QUEUED_READINGS:
            raise OverloadedError("readings are arriving faster than the log takes them.")
        self._in_flight += (count := len(batch.readings))
        try:
            if refused := await self._admit(batch):
                batch = batch._replace(readings=batch.readings[~np.isin(batch.readings.tag, list(refused))])
            for data in encode_batch(batch):
                await self._log.append(self._cluster.partition_of(batch.room), data)
        finally:
            self._in_flight -= count
        return refused

    @asynccontextmanager
    async def running(self) -> AsyncIterator[None]:
        watching = asyncio.create_task(self._watch())
        try:
            yield
        finally:
            watching.cancel()
            await self._log.close()

    async def _admit(self, batch: Batch) -> set[str]:
        """Refuse here what a worker could not store, because afterwards it would have been acknowledged."""
        names, known = batch.readings.tag.tolist(), self._known.get(batch.room)
        if known is not None and known.issuperset(names):
            return set()

        def register() -> set[str]:
            with self._channel.transaction() as connection:
                return tags.register(connection, batch.room, list(dict.fromkeys(names)), self._max_tags)

        try:
            refused = await asyncio.to_thread(register)
        except UnavailableError:
            if known is None:
                raise
            return set()  # The log outlasts an outage of the database, and then the limit is not enforced.
        if sum(map(len, self._known.values())) > _MOST_KNOWN_TAGS:
            self._known = {room: set() for room in self._known}
        self._known.setdefault(batch.room, set()).update(set(names) - refused)
        return refused

    async def _watch(self) -> None:
        async def hear(message: Msg) -> None:
            self._publish(decode_outcome(message.data))

        await self._log.connect()
        await self._log.listen(hear)
        while True:
            try:
                states = [await self._log.state(number) for number in range(self._cluster.partitions)]
            except UnavailableError as error:
                if str(error) != self._log_fault:
                    log.error("%s", error)
                self._log_fault = str(error)
            else:
                self._log_fault = None
                with suppress(UnavailableError):
                    names, committed = await asyncio.to_thread(self._read_store)
                    self._known = {name: self._known.get(name, set()) for name in names}
                    for number, state in enumerate(states):
                        log_id, position = committed[number]
                        self._metrics.lag.labels(number).set(max(0, state.last - position * (log_id == state.id)))
            await asyncio.sleep(1)

    def _read_store(self) -> tuple[list[str], dict[int, tuple[str, int]]]:
        with self._channel.database.read() as connection:
            return [room.name for room in rooms.list_rooms(connection)], partitions.positions(connection)
