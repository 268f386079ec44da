"""A worker takes its share of the partitions, and gives some up when other workers come."""

import asyncio
import logging
import random
import secrets
from contextlib import suppress
from dataclasses import replace
from functools import partial

from nats.aio.msg import Msg

from uwbtrack.cluster.adoption import adopt
from uwbtrack.cluster.connection import NatsConnection
from uwbtrack.cluster.log import Log
from uwbtrack.cluster.messages import LISTENING, decode_listening
from uwbtrack.cluster.options import LogOptions
from uwbtrack.cluster.partition import Partition, WorkerParts
from uwbtrack.cluster.stalls import Stalls
from uwbtrack.errors import UnavailableError
from uwbtrack.pipeline.metrics import Metrics
from uwbtrack.pipeline.policy import Policy
from uwbtrack.pipeline.thread import WorkThread
from uwbtrack.pipeline.warming import warm_up
from uwbtrack.pipeline.writer import warm_kernels
from uwbtrack.storage import partitions
from uwbtrack.storage.channel import WriteChannel
from uwbtrack.storage.database import Database

log = logging.getLogger(__name__)

_CENSUS_SECONDS = 0.4


class Worker:
    def __init__(self, database: Database, options: LogOptions, policy: Policy, adopts_log: bool = False) -> None:
        self.metrics = metrics = Metrics()
        name, cluster = secrets.token_hex(6), partitions.join_cluster(database, options.partitions)
        self._nats = NatsConnection(options.url)
        # Gateways enforce the limit on tags. What is in the log was acknowledged, and must be stored.
        stream, policy = Log(self._nats, options, cluster.id), replace(policy, max_tags=None)
        self._parts = WorkerParts(name, cluster, database, stream, policy, Stalls(metrics), metrics)
        self._former_log = Log(self._nats, options, cluster.former) if adopts_log and cluster.former else None
        self._membership = WriteChannel(database, partial(partitions.register_worker, worker=name))
        self._held: dict[int, tuple[Partition, asyncio.Task[None]]] = {}
        warm_up(warm_kernels)

    async def run(self, stop: asyncio.Event) -> None:
        parts, complaint = self._parts, ""
        parts.log.listen(LISTENING, self._hear_gateway)
        tasks = [asyncio.create_task(self._nats.run())]
        if self._former_log:
            tasks.append(asyncio.create_task(adopt(self._former_log, parts.log, parts.cluster, parts.database)))
        with WorkThread("census") as thread:
            while not stop.is_set():
                try:
                    await self._adjust(thread)
                    complaint = ""
                except UnavailableError as error:
                    if str(error) != complaint:
                        log.warning("%s", complaint := str(error))
                with suppress(TimeoutError):
                    await asyncio.wait_for(stop.wait(), _CENSUS_SECONDS)
        await self._leave()
        for task in tasks:
            task.cancel()
        await asyncio.wait(tasks, timeout=2)

    async def _adjust(self, thread: WorkThread) -> None:
        for number in [number for number, (_, task) in self._held.items() if task.done()]:
            if error := self._held.pop(number)[1].exception():
                log.error("partition %d failed, and will be taken again", number, exc_info=error)
        self.metrics.partitions.set(len(self._held))
        if self._nats.client.is_connected:
            self._balance(await thread.run(self._take_census))
        elif self._held and self._nats.seconds_away < partitions.SILENCE_SECONDS:
            await thread.run(self._take_census)
        else:
            if self._held:
                log.warning("NATS is not reachable, so this worker gives its partitions up for others to take")
            await self._leave()

    async def _leave(self) -> None:
        for partition, _ in self._held.values():
            partition.leave()
        if self._held:
            await asyncio.wait([task for _, task in self._held.values()], timeout=5)
        await asyncio.to_thread(self._membership.close)

    def _take_census(self) -> partitions.Census:
        with self._membership.transaction() as connection:
            return partitions.take_census(connection)

    def _balance(self, census: partitions.Census) -> None:
        count = self._parts.cluster.partitions
        share = -(-count // census.workers)
        for partition, _ in list(self._held.values())[share:]:
            partition.leave()
        free = list(set(range(count)) - census.owned - self._held.keys())
        for number in random.sample(free, min(len(free), max(0, share - len(self._held)))):
            partition = Partition(number, self._parts)
            self._held[number] = partition, asyncio.create_task(partition.run())
        self.metrics.partitions.set(len(self._held))

    async def _hear_gateway(self, message: Msg) -> None:
        listening_us = decode_listening(message.data)
        for number, (partition, _) in self._held.items():
            partition.hear_gateway(listening_us[number])
