"""A worker takes its share of the partitions, and gives some up when other workers come."""

import asyncio
import logging
import random
from contextlib import suppress
from dataclasses import replace

from uwbtrack.cluster.log import Log
from uwbtrack.cluster.options import LogOptions
from uwbtrack.cluster.partition import Partition
from uwbtrack.errors import UnavailableError
from uwbtrack.pipeline.metrics import Metrics
from uwbtrack.pipeline.thread import WorkThread
from uwbtrack.pipeline.writer import Policy
from uwbtrack.storage import partitions
from uwbtrack.storage.database import Database, WriteChannel
from uwbtrack.tracking.tracker import warm_kernel

log = logging.getLogger(__name__)

_CENSUS_SECONDS = 0.4


class Worker:
    def __init__(self, database: Database, options: LogOptions, policy: Policy) -> None:
        self.metrics = Metrics()
        # Gateways enforce the limit on tags. What is in the log was acknowledged, and must be stored.
        self._database, self._policy = database, replace(policy, max_tags=None)
        self._cluster = partitions.join_cluster(database, options.partitions)
        self._log = Log(options, self._cluster)
        self._roll_call = WriteChannel(database, partitions.enlist)
        self._held: dict[int, tuple[Partition, asyncio.Task[None]]] = {}
        warm_kernel()

    async def run(self, stop: asyncio.Event) -> None:
        connecting, complaint = asyncio.create_task(self._log.connect()), ""
        with WorkThread("census") as thread:
            while not stop.is_set():
                try:
                    if connecting.done():
                        connecting.result()
                        self._balance(await thread.run(self._take_census))
                    complaint = ""
                except UnavailableError as error:
                    if str(error) != complaint:
                        log.warning("%s", complaint := str(error))
                with suppress(TimeoutError):
                    await asyncio.wait_for(stop.wait(), _CENSUS_SECONDS)
        connecting.cancel()
        for partition, _ in self._held.values():
            partition.leave()
        if self._held:
            await asyncio.wait([task for _, task in self._held.values()], timeout=5)
        self._roll_call.close()
        await self._log.close()

    def _take_census(self) -> partitions.Census:
        with self._roll_call.transaction() as connection:
            return partitions.take_census(connection)

    def _balance(self, census: partitions.Census) -> None:
        for number in [number for number, (_, task) in self._held.items() if task.done()]:
            if error := self._held.pop(number)[1].exception():
                log.error("partition %d failed, and will be taken again", number, exc_info=error)
        share = -(-self._cluster.partitions // census.workers)
        for partition, _ in list(self._held.values())[share:]:
            partition.leave()
        free = list(set(range(self._cluster.partitions)) - census.owned - self._held.keys())
        for number in random.sample(free, min(len(free), max(0, share - len(self._held)))):
            partition = Partition(number, self._cluster, self._database, self._log, self._policy, self.metrics)
            self._held[number] = partition, asyncio.create_task(partition.run())
        self.metrics.partitions.set(len(self._held))
