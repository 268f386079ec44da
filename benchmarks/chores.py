"""How long a site's chores take, and how long another room's POST waits meanwhile, beside its wait with no chore."""

import sys
import time
from collections.abc import Awaitable, Callable

import httpx
import numpy as np
import uvloop

from benchmarks.alerts import RULES, set_up
from benchmarks.bystander import bystander, many_tags
from benchmarks.cluster import background
from benchmarks.load import OURS, flood, free_port, running, streams
from benchmarks.tables import print_table
from uwbtrack.simulation.room import SimulatedRoom

RECEIVER = "-m", "uvicorn", "benchmarks.chores:accept", "--log-level", "error", "--lifespan", "off", "--port"


async def accept(_: object, __: object, send: Callable[[object], Awaitable[None]]) -> None:
    await send({"type": "http.response.start", "status": 204})
    await send({"type": "http.response.body"})


def wait_until(check: Callable[[], object]) -> None:
    while not check():
        time.sleep(0.25)


def main() -> None:
    hall, port, rows = SimulatedRoom(200, 120), free_port(), []
    with (
        running(*OURS, "--allow-webhook", "127.0.0.1") as service,
        httpx.Client(base_url=f"{service.url}/v1/", trust_env=False, timeout=300) as api,
    ):

        def ask(method: str, path: str, **options: object) -> dict:
            answer = api.request(method, path, **options).raise_for_status()
            return answer.json() if answer.content else {}

        def timed(title: str, chore: Callable[[], object]) -> None:
            with bystander(service) as (waits, failures):
                began = time.perf_counter()
                chore()
                seconds = time.perf_counter() - began
            p99, worst = 1000 * np.percentile(waits, [99, 100])
            rows.append([title, f"{seconds:.1f}", f"{p99:.0f}", f"{worst:.0f}", len(failures)])

        def erase() -> None:
            ask("DELETE", "rooms/hall/tags/c0-001")
            wait_until(lambda: not ask("GET", "rooms/hall")["erasing"])

        def deliver() -> None:
            with background(sys.executable, *RECEIVER, str(port)):
                wait_until(lambda: ask("POST", "webhooks/erp/test")["delivered"])
                ask("PUT", "webhooks/erp", json=hook)
                wait_until(lambda: ask("GET", "webhooks")["webhooks"][0]["delivered"] >= 10_000)
            ask("DELETE", "webhooks/erp")

        def fall_silent() -> None:
            ask("PUT", "rooms/crowd/rules/quiet", json=RULES["quiet"] | {"seconds": 1})
            wait_until(lambda: len(ask("GET", "rooms/crowd/alerts?cursor=99999")["alerts"]))

        for room in ("hall", "crowd"):
            ask("PUT", f"rooms/{room}")
        ask("PUT", "webhooks/erp", json=(hook := {"url": f"http://127.0.0.1:{port}/", "rooms": ["hall"]}))
        set_up(f"{service.url}/v1/rooms/hall", 1000, hall)
        count, _ = uvloop.run(flood(service.port, streams(4, 1000, 250, hall), 40, room="hall"))
        time.sleep(25)
        timed("None", lambda: time.sleep(10))
        timed(
            f"The report of {count / 1e6:.1f} million readings, with 50 zones", lambda: ask("GET", "rooms/hall/report")
        )
        timed(f"Erasing a tag from them, in a file of {service.bytes_on_disk() / 1e6:.0f} MB", erase)
        timed("Delivering a webhook's backlog of 10,000", deliver)
        ask("POST", "rooms/crowd/readings", content=many_tags(1)[0])
        time.sleep(25)
        sheet = "tag,name,group\n" + "".join(f"t{number},Badge {number},people\n" for number in range(100_000))
        timed("Naming 100,000 tags from a sheet", lambda: ask("PUT", "rooms/crowd/tag-details", content=sheet))
        timed("A silence alert for each of them", fall_silent)
    print_table("A site's chores", ["Chore", "Seconds", "Bystander's p99 (ms)", "Worst (ms)", "Failed"], rows)


if __name__ == "__main__":
    main()
