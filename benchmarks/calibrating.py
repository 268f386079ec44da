"""How long a POST of 1,000 tags waits while the service calibrates a room, beside the same load with no calibration."""

import argparse
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor

import httpx
import numpy as np

from benchmarks.load import OURS, Running, bodies, running
from benchmarks.marked_rooms import GRID, suggested_order, walk_marks
from benchmarks.tables import print_table
from uwbtrack.simulation.room import SLOT, SimulatedRoom

_LEG_SECONDS = 3.2


def record_walk(room: httpx.Client, minutes: float) -> None:
    order = suggested_order(GRID, round(60 * minutes / _LEG_SECONDS))
    walked = walk_marks(SimulatedRoom(width=12, depth=8), GRID, order, np.random.default_rng(0), period=SLOT)
    rows = zip(walked.t.tolist(), walked.measured.tolist(), strict=True)
    room.post("readings", json=[{"tag": "a", "t": t, "x": x, "y": y} for t, (x, y) in rows]).raise_for_status()
    arrivals = [{"mark": mark, "t": t} for mark, t in zip(order, walked.arrivals.tolist(), strict=True)]
    walk = {"tag": "a", "marks": [{"x": x, "y": y} for x, y in GRID], "arrivals": arrivals}
    room.put("calibration", json=walk).raise_for_status()


def waits_while(service: Running, load: Iterator[tuple[bytes, int]], busy: Callable[[], bool]) -> list[float]:
    """Post a batch in every slot. A wait counts from when its batch was due."""
    waits, due = [], time.perf_counter()
    with httpx.Client(base_url=service.url, trust_env=False) as client:
        while busy():
            body, due = next(load)[0], due + SLOT
            time.sleep(max(0, due - time.perf_counter()))
            client.post("/v1/rooms/default/readings", content=body).raise_for_status()
            waits.append(time.perf_counter() - due)
    return waits


def calibrate(room: httpx.Client, rounds: int) -> None:
    for _ in range(rounds):
        state = room.post("calibration/run").raise_for_status().json()
        while state["state"] == "running":
            time.sleep(1)
            state = room.get("calibration").json()
        if state["state"] != "done":
            raise SystemExit(state["problem"])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--minutes", type=float, default=10, help="the length of the walk")
    parser.add_argument("--rounds", type=int, default=5)
    options, load = parser.parse_args(), bodies(1000, 1000)
    with running(*OURS) as service, httpx.Client(base_url=f"{service.url}/v1/rooms/hall", trust_env=False) as room:
        room.put(f"{service.url}/v1/rooms/hall").raise_for_status()
        record_walk(room, options.minutes)
        with ThreadPoolExecutor(1) as pool:
            began, job = time.perf_counter(), pool.submit(calibrate, room, options.rounds)
            during = waits_while(service, load, lambda: not job.done())
            job.result()
        seconds = time.perf_counter() - began
        alone = waits_while(service, load, lambda: time.perf_counter() < began + 2 * seconds)
    rows = [
        [title, len(waits), *(f"{1000 * wait:.0f}" for wait in np.percentile(waits, [50, 99, 100]))]
        for title, waits in (("While calibrating", during), ("With no calibration", alone))
    ]
    title = f"A calibration takes {seconds / options.rounds:.0f} s"
    print_table(title, ["Case", "POSTs", "Median (ms)", "p99 (ms)", "Worst (ms)"], rows)


if __name__ == "__main__":
    main()
