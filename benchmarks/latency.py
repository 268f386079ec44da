"""From the start of a POST to its estimates on a websocket, at the real reading rate."""

import argparse
import asyncio
import socket
import subprocess
import sys
import tempfile
import time
from contextlib import AsyncExitStack
from itertools import islice

import msgspec
import numpy as np
import uvloop
from websockets.asyncio.client import ClientConnection, connect

from benchmarks.load import DECODE, OURS, Connection, Running, bodies, running
from benchmarks.tables import print_table
from uwbtrack.simulation.room import SLOT
from uwbtrack.storage.channel import WriteChannel
from uwbtrack.storage.database import Database

HEADER = ["Case", "Median (ms)", "p99 (ms)", "Worst (ms)", "p99 over the period", "Gaps"]


class Numbered(msgspec.Struct):
    seq: int


class Message(msgspec.Struct):
    type: str
    estimates: list[Numbered] = []
    to_seq: int = 0


async def listen(subscriber: ClientConnection, first: int, last: int) -> tuple[list[tuple[int, float]], int]:
    """Return when each message's last `seq` came, and the number of gaps or repeats."""
    decode, times, gaps, seen = msgspec.json.Decoder(Message).decode, [], 0, first
    while seen < last:
        text = await subscriber.recv(decode=False)
        now, message = time.perf_counter(), decode(text)
        if message.type in ("estimates", "gap"):
            newest = message.to_seq or message.estimates[-1].seq
            gaps += newest - seen != len(message.estimates)
            times.append((seen := newest, now))
    return times, gaps


async def measure(service: Running, tags: int, batch: int, readers: int, seconds: float, stalled: bool) -> list[str]:
    url, stream = f"ws://127.0.0.1:{service.port}/v1/rooms/default/live", bodies(tags, batch)
    connection, posts, sent = await Connection.open(service.port), int(seconds / SLOT) * tags // batch, []
    async with AsyncExitStack() as stack:
        subscribers = [await stack.enter_async_context(connect(url, proxy=None)) for _ in range(readers)]
        if stalled:
            raw = socket.create_connection(("127.0.0.1", service.port))
            idle = await stack.enter_async_context(connect(url, sock=raw, ping_interval=None, close_timeout=0))
            idle.transport.pause_reading()
        # The first slot creates the tags, which happens once in a room's life.
        for body in islice(stream, tags // batch):
            await connection.post(*body)
        listening = asyncio.gather(*(listen(subscriber, 0, tags + posts * batch) for subscriber in subscribers))
        began = time.perf_counter() + 0.5
        for number, body in enumerate(islice(stream, posts)):
            due = began + number * SLOT * batch / tags
            await asyncio.sleep(due - time.perf_counter())
            # A post that had to wait for the one before it counts from when it was due.
            sent.append(min(due, time.perf_counter()))
            await connection.post(*body)
        heard = await listening
    ends = tags + batch * np.arange(1, posts + 1)
    arrivals = [np.array(times)[np.searchsorted([seq for seq, _ in times], ends), 1] for times, _ in heard]
    return [*_figures(np.array(arrivals) - sent), str(sum(gaps for _, gaps in heard))]


async def floor(service: Running, seconds: float) -> list[str]:
    """Only the round trip of the same POST, which shows how much of the tail is the machine's."""
    connection, times = await Connection.open(service.port), []
    for body in islice(bodies(1000, 1000), int(seconds / SLOT)):
        await asyncio.sleep(SLOT)
        began = time.perf_counter()
        await connection.post(*body)
        times.append(time.perf_counter() - began)
    return [*_figures(np.array(times)), "-"]


def during_backup(seconds: float) -> list[str]:
    """The store is made large with a table of random bytes, since a backup copies every page alike."""
    with tempfile.TemporaryDirectory() as folder:
        (database := Database(store := f"{folder}/store.db")).open()
        channel = WriteChannel(database)
        for table in range(30):
            with channel.transaction() as connection:
                connection.exec_driver_sql(f"CREATE TABLE filler{table} AS SELECT randomblob(100000000)")
        channel.close()
        database.close()
        command = sys.executable, "-m", "uwbtrack", "backup", f"{folder}/copy.db", "--db", store
        with running(*OURS, db=store) as service, subprocess.Popen(command) as backup:
            figures = uvloop.run(measure(service, 1000, 100, 1, seconds, True))
            if backup.poll() != 0:
                raise SystemExit("The backup failed, or outlasted the readings. Try more --seconds.")
    return figures


def _figures(seconds: np.ndarray) -> list[str]:
    median, p99, worst = 1000 * np.percentile(seconds, [50, 99, 100])
    return [f"{median:.1f}", f"{p99:.1f}", f"{worst:.1f}", f"{p99 / 1000 / SLOT:.2f}"]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seconds", type=float, default=30)
    seconds, rows = parser.parse_args().seconds, []
    for title, tags, batch, readers, stalled in (
        ("1,000 tags in one POST, one subscriber stalled", 1000, 1000, 1, True),
        ("1,000 tags in POSTs of 100, one subscriber stalled", 1000, 100, 1, True),
        ("100 tags in one POST, 100 subscribers", 100, 100, 100, False),
    ):
        with running(*OURS) as service:
            rows.append([title, *uvloop.run(measure(service, tags, batch, readers, seconds, stalled))])
    rows.append(["1,000 tags in POSTs of 100, during a backup of 3 GB", *during_backup(seconds)])
    with running(*DECODE) as peer:
        rows.append(["1,000 tags in one POST to an endpoint that only decodes", *uvloop.run(floor(peer, seconds))])
    print_table("POST to websocket, at 9.26 Hz a tag", HEADER, rows)


if __name__ == "__main__":
    main()
