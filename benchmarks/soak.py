"""Memory over a long run at 10,000 tags, beside a process that only decodes the same requests."""

import argparse
import asyncio
import time

import psutil
import uvloop

from benchmarks.load import DECODE, OURS, Connection, Running, bodies, running
from benchmarks.tables import print_table

TAGS, BATCH = 10_000, 1000


async def soak(services: list[Running], seconds: float, rate: float) -> list[list[str]]:
    connections = [await Connection.open(service.port) for service in services]
    processes = [psutil.Process(service.process.pid) for service in services]
    stream, began, sent, rows = bodies(TAGS, BATCH), time.perf_counter(), 0, []
    for tenth in range(1, 11):
        peaks = [0] * len(services)
        while time.perf_counter() - began < tenth * seconds / 10:
            body = next(stream)
            await asyncio.gather(*(connection.post(*body) for connection in connections))
            sent += BATCH
            if sent % TAGS == 0:
                peaks = [max(peak, process.memory_info().rss) for peak, process in zip(peaks, processes, strict=True)]
            await asyncio.sleep(began + sent / rate - time.perf_counter())
        rows.append([f"{tenth * seconds / 600:.1f}", f"{sent:,}", *(f"{peak / 1e6:.0f}" for peak in peaks)])
    return rows


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seconds", type=float, default=600)
    parser.add_argument("--rate", type=float, default=20_000, help="readings a second")
    options = parser.parse_args()
    with running(*OURS) as ours, running(*DECODE) as peer:
        rows = uvloop.run(soak([ours, peer], options.seconds, options.rate))
    print_table("Peak resident memory", ["Minute", "Readings", "uwbtrack (MB)", "Decoding only (MB)"], rows)


if __name__ == "__main__":
    main()
