"""The ingest rate with 50 zones, beside the same service with none."""

from contextlib import ExitStack

import httpx
import numpy as np
import uvloop

from benchmarks.load import OURS, flood, running, streams
from benchmarks.tables import print_table


def main() -> None:
    turns = np.linspace(0, 2 * np.pi, 8, endpoint=False)
    octagon = np.column_stack([np.cos(turns), 1.2 * np.sin(turns)])
    with ExitStack() as stack:
        services = [(stack.enter_context(running(*OURS)), streams(4, 4000, 1000)) for _ in range(2)]
        zoned = f"{services[1][0].url}/v1/rooms/default"
        # They tile the simulated room, and cover 70% of it.
        for column, row in np.ndindex(10, 5):
            polygon = (octagon + np.array([2 * column + 1, 2.4 * row + 1.2])).tolist()
            httpx.put(f"{zoned}/zones/{column}-{row}", json={"polygon": polygon}, trust_env=False).raise_for_status()
        turns_taken = np.array([[uvloop.run(flood(s.port, own, 3)) for s, own in services] for _ in range(5)])
        events = httpx.get(f"{zoned}/events", params={"limit": 100_000}, trust_env=False).json()["events"]
    readings, seconds = turns_taken.sum(axis=0).T
    rates = readings / seconds
    rows = [[zones, f"{rate:,.0f}", f"{rate / rates[0]:.0%}"] for zones, rate in zip((0, 50), rates, strict=True)]
    print_table(
        f"4,000 tags, and an event for every {events[-1]['seq'] / len(events):.0f} readings",
        ["Zones", "Readings/s", "Share"],
        rows,
    )


if __name__ == "__main__":
    main()
