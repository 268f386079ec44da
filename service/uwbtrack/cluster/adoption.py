"""Moves the readings that wait in the original database's log to the log of the copy that replaces it."""

import asyncio
import logging

from uwbtrack.cluster.log import Log
from uwbtrack.cluster.messages import decode_batch, encode_batch
from uwbtrack.errors import UnavailableError
from uwbtrack.storage.database import Database
from uwbtrack.storage.partitions import Cluster, forget_former_cluster
from uwbtrack.wording import counted

log = logging.getLogger(__name__)


async def adopt(former: Log, own: Log, cluster: Cluster, database: Database) -> None:
    """A message is deleted only after its copy is in place, so this may be interrupted at any point."""
    moved = 0
    while True:
        try:
            for partition in range(cluster.partitions):
                await own.state(partition)
                while (state := await former.find(partition)) and state.messages:
                    batch, listening_us = decode_batch(await former.read(partition, state.first))
                    for message in encode_batch(batch, listening_us, own.largest_message):
                        await own.append(partition, message)
                    await former.trim(partition, state.first)
                    moved += len(batch.readings)
                if state:
                    await former.delete(partition)
            await asyncio.to_thread(forget_former_cluster, database)
        except UnavailableError:
            await asyncio.sleep(1)
        else:
            log.info("took over %s from the original database's log", counted(moved, "reading"))
            return
