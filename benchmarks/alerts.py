"""The ingest rate with 50 zones and one rule of each kind, beside the same service with neither."""

from contextlib import ExitStack

import httpx
import numpy as np
import uvloop

from benchmarks.load import OURS, flood, running, streams
from benchmarks.tables import print_table
from uwbtrack.simulation.room import SimulatedRoom

RULES = {
    "near": {"kind": "proximity", "distance": 2, "groups": ["trucks", "people"]},
    "fast": {"kind": "speed", "limit": 1.2, "group": "trucks"},
    "quiet": {"kind": "silence", "seconds": 120, "group": "people"},
    "full": {"kind": "occupancy", "zone": "4-2", "limit": 10, "group": "people"},
}
# Tags, and the hall's width in metres. The second has ten times the tags on ten times the floor.
SITES = (1000, 200), (10_000, 632), (1000, 20)


def set_up(url: str, tags: int, room: SimulatedRoom) -> None:
    turns = np.linspace(0, 2 * np.pi, 8, endpoint=False)
    octagon, cell = np.column_stack([np.cos(turns), np.sin(turns)]) / 2, room.size / [10, 5]
    names = [f"c{part}-{n + 1:0{len(str(tags // 4))}}" for part in range(4) for n in range(tags // 4)]
    listed = [{"tag": name, "group": "people" if at % 4 else "trucks"} for at, name in enumerate(names)]
    with httpx.Client(base_url=url, trust_env=False) as client:
        client.put("tag-details", json={"tags": listed}).raise_for_status()
        for column, row in np.ndindex(10, 5):
            polygon = ((octagon + [column + 0.5, row + 0.5]) * cell).tolist()  # noqa: RUF005
            client.put(f"zones/{column}-{row}", json={"polygon": polygon}).raise_for_status()
        for name, rule in RULES.items():
            client.put(f"rules/{name}", json=rule).raise_for_status()


def measure(tags: int, width: float) -> list[object]:
    room = SimulatedRoom(width, 0.6 * width)
    with ExitStack() as stack:
        services = [(stack.enter_context(running(*OURS)), streams(4, tags, 250, room)) for _ in range(2)]
        set_up(url := f"{services[1][0].url}/v1/rooms/default", tags, room)
        turns = np.array([[uvloop.run(flood(service.port, own, 3)) for service, own in services] for _ in range(6)])
        last = httpx.get(f"{url}/alerts?newest=true&limit=1", trust_env=False).json()["alerts"][0]
    readings, seconds = turns.sum(axis=0).T
    bare, ruled = readings / seconds
    floor, between = f"{np.prod(room.size) / tags:.3g} m²", f"{readings[1] / last['id']:,.0f}"
    return [f"{tags:,}", floor, between, f"{bare:,.0f}", f"{ruled:,.0f}", f"{ruled / bare:.0%}"]


def main() -> None:
    columns = ["Tags", "Floor for each", "Readings for each alert", "Bare, readings/s", "With rules", "Share"]
    print_table("A quarter of the tags are trucks, and the rest people", columns, [measure(*site) for site in SITES])


if __name__ == "__main__":
    main()
