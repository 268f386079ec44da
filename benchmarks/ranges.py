"""Ranges a second: through the tracker beside FilterPy, and into the service beside readings."""

import argparse
import time
from collections.abc import Iterator
from contextlib import ExitStack
from itertools import count, groupby
from operator import itemgetter

import httpx
import msgspec
import numpy as np
import uvloop

from benchmarks.load import OURS, START, flood, running, streams
from benchmarks.range_peers import extended_kalman
from benchmarks.tables import print_table
from uwbtrack import Anchors, Ranges, RangeTracker
from uwbtrack.simulation.ranging import RangingRoom, wall_anchors
from uwbtrack.simulation.room import SLOT, SimulatedRoom
from uwbtrack.simulation.walks import Walkers

FLOOR = SimulatedRoom()
ROOM = RangingRoom(wall_anchors(FLOOR))
_CONNECTIONS, _BATCH, _CYCLE = 4, 1000, 600


def slots_of(tags: int, slots: int, prefix: str = "tag") -> Iterator[Ranges]:
    """Yield each slot's ranges. Tags walk to and fro, so that the slots can be played again and again."""
    rng = np.random.default_rng(list(prefix.encode()))
    walkers = Walkers(FLOOR, tags, rng, prefix)
    for slot in range(slots):
        places = walkers.positions(np.arange(tags), np.full(tags, 12 - 10 * np.cos(2 * np.pi * slot / _CYCLE)))
        yield ROOM.measure(walkers.names, np.full(tags, slot * SLOT), places, rng).ranges


def with_unheard(total: int) -> Anchors:
    own = dict(zip(ROOM.anchors.names, ROOM.anchors.places.tolist(), strict=True))
    return Anchors.of(own | {f"far{n}": [40 + 10 * (n % 50), 10 * (n // 50), 3] for n in range(total - len(own))}, 1.0)


def compare_trackers(rounds: int) -> None:
    batches, alone = list(slots_of(1000, 50)), Ranges.join(list(slots_of(1, 600)))
    numbers = np.array([ROOM.anchors.names.index(name) for name in alone.anchor])

    def ours(anchors: int) -> float:
        (tracker := RangeTracker(with_unheard(anchors))).track(batches[0])
        began = time.perf_counter()
        for batch in batches[1:]:
            tracker.track(batch)
        return sum(map(len, batches[1:])) / (time.perf_counter() - began)

    def filterpy() -> float:
        began = time.perf_counter()
        extended_kalman(alone.t, numbers, alone.range, ROOM.anchors.places, ROOM.anchors.heights)
        return len(alone) / (time.perf_counter() - began)

    sizes = 6, 200, 4000
    rates = np.median([[*map(ours, sizes), filterpy()] for _ in range(rounds)], axis=0)
    names = [*(f"uwbtrack, in a room of {size:,} anchors" for size in sizes), "FilterPy's extended Kalman filter"]
    rows = [[name, f"{rate:,.0f}", f"{rate / rates[-1]:.0f}"] for name, rate in zip(names, rates, strict=True)]
    print_table("1,000 tags that each hear six anchors", ["Tracker", "Ranges/s", "Over FilterPy's"], rows)


def bodies(tags: int, prefix: str, form: str) -> Iterator[tuple[bytes, int]]:
    slots = []
    for slot, ranges in enumerate(slots_of(tags, _CYCLE, prefix)):
        if form == "in turn":
            ranges = ranges[ranges.anchor == ROOM.anchors.names[slot % 6]]
        rows = zip(ranges.tag.tolist(), ranges.anchor.tolist(), ranges.range.tolist(), strict=True)
        moments = [(tag, {anchor: size for _, anchor, size in own}) for tag, own in groupby(rows, itemgetter(0))]
        step = _BATCH // (1 if form == "in turn" else 6)
        slots.append([_template(moments[first : first + step], form) for first in range(0, len(moments), step)])
    return (
        (body.replace(b'"T"', b"%.3f" % (START + n * SLOT)), size) for n in count() for body, size in slots[n % _CYCLE]
    )


def _template(moments: list[tuple[str, dict[str, float]]], form: str) -> tuple[bytes, int]:
    single = [{"tag": tag, "t": "T", "anchor": name, "range": own[name]} for tag, own in moments for name in own]
    together = [{"tag": tag, "t": "T", "ranges": own} for tag, own in moments]
    return msgspec.json.encode(together if form == "together" else single), len(single)


def compare_ingest(tags: int, seconds: float, rounds: int) -> None:
    forms = {
        "Ranges, a record for each moment": "together",
        "Ranges, a record for each": "single",
        "Ranges, one at each time": "in turn",
    }
    loads = {"Readings": (streams(_CONNECTIONS, tags, _BATCH), "readings")}
    for name, form in forms.items():
        loads[name] = [bodies(tags // _CONNECTIONS, f"c{n}", form) for n in range(_CONNECTIONS)], "ranges"
    with ExitStack() as stack:
        services = [stack.enter_context(running(*OURS)) for _ in loads]
        for service in services:
            httpx.put(f"{service.url}/v1/rooms/default/anchors", json=ROOM.anchors.model_dump(), trust_env=False)
        turns = list(zip(services, loads.values(), strict=True))
        results = [[uvloop.run(flood(s.port, own, seconds, route)) for s, (own, route) in turns] for _ in range(rounds)]
        counts, elapsed = np.sum(results, axis=0).T
        rates, rows = counts / elapsed, []
        for name, service, stored, rate in zip(loads, services, counts, rates, strict=True):
            service.stop()
            rows.append([name, f"{rate:,.0f}", f"{rate / rates[0]:.2f}", f"{service.bytes_on_disk() / stored:.1f}"])
    print_table(f"{tags:,} tags, 4 connections", ["Load", "Stored/s", "Over readings'", "Bytes each on disk"], rows)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--tags", type=int, default=2000)
    parser.add_argument("--seconds", type=float, default=10, help="of each turn")
    parser.add_argument("--rounds", type=int, default=5)
    options = parser.parse_args()
    compare_trackers(options.rounds)
    compare_ingest(options.tags, options.seconds, options.rounds)


if __name__ == "__main__":
    main()
