"""One tag's last ten minutes during ingest, from a long store and from one a tenth as long."""

import argparse
import asyncio
import time
from collections.abc import Iterator
from itertools import islice

import httpx
import numpy as np
import uvloop

from benchmarks.load import OURS, START, Connection, Running, bodies, flood, joined, running
from benchmarks.tables import print_table
from uwbtrack.simulation.room import SLOT


async def query_during_ingest(
    service: Running, stream: Iterator[tuple[bytes, int]], slots: int, tags: int
) -> list[str]:
    async def ingest() -> None:
        nonlocal slots
        connection, due = await Connection.open(service.port), time.perf_counter()
        for body in stream:
            await connection.post(*body)
            slots += 1
            await asyncio.sleep((due := due + SLOT) - time.perf_counter())

    ingesting, times, counts = asyncio.create_task(ingest()), [], []
    async with httpx.AsyncClient(base_url=service.url, trust_env=False) as client:
        for number in np.random.default_rng(0).integers(1, tags + 1, 60):
            await asyncio.sleep(0.1)
            path, began = f"/v1/rooms/default/tags/tag-{number:0{len(str(tags))}}/track", time.perf_counter()
            response = await client.get(path, params={"from": START + slots * SLOT - 600})
            times.append(1000 * (time.perf_counter() - began))
            counts.append(len(response.json()["estimates"]))
    if ingesting.done():
        ingesting.result()
    ingesting.cancel()
    return [f"{np.median(counts):,.0f}", f"{np.median(times):.0f}", f"{max(times):.0f}"]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--readings", type=int, default=20_000_000)
    parser.add_argument("--tags", type=int, default=300, help="few enough for the short store to hold ten minutes")
    options, rows = parser.parse_args(), []
    with running(*OURS) as service:
        stream, stored = bodies(options.tags, options.tags), 0
        for size in (options.readings // 10, options.readings):
            # Twenty slots to a POST, which fills the store sooner and leaves it the same.
            posts = islice(joined(stream, 20), (size - stored) // options.tags // 20)
            uvloop.run(flood(service.port, [posts], np.inf))
            room = f"{service.url}/v1/rooms/default"
            stored = httpx.get(room, trust_env=False).json()["seq"]
            figures = uvloop.run(query_during_ingest(service, stream, stored // options.tags, options.tags))
            rows.append([f"{stored:,}", *figures, f"{service.bytes_on_disk() / stored:.1f}"])
    header = ["Readings stored", "Estimates returned", "Median (ms)", "Worst (ms)", "Bytes a reading"]
    print_table(f"One tag's last ten minutes, of {options.tags:,} tags", header, rows)


if __name__ == "__main__":
    main()
