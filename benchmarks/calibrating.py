"""How long a POST of 1,000 tags waits while the service calibrates a room, beside the same load with no calibration."""

import argparse
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor

import httpx
import numpy as np

from benchmarks.load import OURS, START, Running, bodies, running
from benchmarks.tables import print_table
from uwbtrack.simulation.room import SLOT, SimulatedRoom
from uwbtrack.spatial.guided_walk import Arrival, GuidedWalk, Mark

_LEG_SECONDS = 3.2


def record_walk(room: httpx.Client, minutes: float) -> None:
    walk = GuidedWalk(tag="a", marks=[Mark(x=x, y=y) for x in (1, 4.5, 8, 11.5) for y in (1, 4, 7)])
    for t in np.arange(0, 60 * minutes, _LEG_SECONDS):
        walk.arrivals.append(Arrival(mark=walk.next_mark(), t=START + t))
    times, places = zip(
        *((one.t, (walk.marks[one.mark].x, walk.marks[one.mark].y)) for one in walk.arrivals), strict=True
    )
    t = np.arange(times[0], times[-1], SLOT)
    truth = np.column_stack([np.interp(t, times, axis) for axis in np.transpose(places)])
    seen = SimulatedRoom(width=12, depth=8).measure(truth, np.random.default_rng(0)).tolist()
    readings = [{"tag": "a", "t": t, "x": x, "y": y} for t, (x, y) in zip(t.tolist(), seen, strict=True)]
    room.post("readings", json=readings).raise_for_status()
    room.put("calibration", json=walk.model_dump()).raise_for_status()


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
