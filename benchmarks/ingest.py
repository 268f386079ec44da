"""Acknowledged readings a second over HTTP, and what they take on disk, beside two peers."""

import argparse
from contextlib import ExitStack

import numpy as np
import uvloop

from benchmarks.load import DECODE, OURS, PLAIN, flood, running, streams
from benchmarks.tables import print_table

SERVICES = {"uwbtrack": OURS, "the plain stack": PLAIN, "decoding only": DECODE}


def compare(title: str, connections: int, tags: int, batch: int, seconds: float, rounds: int) -> None:
    with ExitStack() as stack:
        services = [(stack.enter_context(running(*c)), streams(connections, tags, batch)) for c in SERVICES.values()]
        # In turns, so that a busy moment on the machine falls on all of them.
        results = np.array([[uvloop.run(flood(s.port, own, seconds)) for s, own in services] for _ in range(rounds)])
        readings, elapsed = results.sum(axis=0).T
        rates, rows = readings / elapsed, []
        for name, (service, _), count, rate in zip(SERVICES, services, readings, rates, strict=True):
            service.stop()
            rows.append([name, f"{rate:,.0f}", f"{rates[0] / rate:.2f}", f"{service.bytes_on_disk() / count:.1f}"])
    print_table(title, ["Service", "Readings/s", "uwbtrack's rate over it", "Bytes a reading"], rows)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seconds", type=float, default=5, help="of each turn")
    parser.add_argument("--rounds", type=int, default=3)
    options = parser.parse_args()
    compare("4,000 tags, 4 connections, batches of 1,000", 4, 4000, 1000, options.seconds, options.rounds)
    compare("128 tags, 32 connections, one reading a POST", 32, 128, 1, options.seconds, options.rounds)


if __name__ == "__main__":
    main()
