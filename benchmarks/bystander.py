"""What awkward batches cost beside as many live readings, and how long another room's POST waits meanwhile."""

import argparse
import json
import threading
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, nullcontext

import httpx
import numpy as np
import psutil

from benchmarks.load import OURS, START, Running, running
from benchmarks.tables import print_table

HEADER = ["Case", "CPU (s)", "Over live readings", "Slowest answer (s)", "Bystander's p99 (ms)", "Worst (ms)", "Failed"]
_BYSTANDER_PERIOD = 0.02


def body(tags: np.ndarray, t: np.ndarray, phase: np.ndarray) -> bytes:
    """Readings on a figure that covers the room of 20 by 12 m, at a walking pace in `phase`."""
    noise = np.random.default_rng(0).normal(0, 0.05, (2, len(t)))
    x, y = (noise + np.array([10 + 9 * np.sin(phase / 9), 6 + 5 * np.sin(phase / 7.3)])).round(3).tolist()
    rows = zip(tags.tolist(), (START + t).round(3).tolist(), x, y, strict=True)
    return json.dumps([{"tag": f"t{tag}", "t": t, "x": x, "y": y} for tag, t, x, y in rows]).encode()


def live(count: int, first: int = 1) -> list[bytes]:
    """1,000 tags that each report once in a batch."""
    tags = np.arange(1000)
    return [body(tags, np.full(1000, slot / 10), tags + slot / 10) for slot in range(first, first + count // 1000)]


def one_tag(count: int, step: float) -> list[bytes]:
    t = np.arange(count) * step
    return [body(np.zeros(count, int), t - t[-1] * (step > 1) - 1, t)]


def many_tags(rounds: int) -> list[bytes]:
    tags = np.arange(100_000)
    return [body(tags, np.full(len(tags), number), tags + number) for number in range(rounds)]


def add_zones(room: httpx.Client, timeout: float = 30) -> None:
    for column, row in np.ndindex(16, 8):
        polygon = (np.array([[0, 0], [1, 0], [1, 1], [0, 1]]) + np.array([column, row])) * [1.25, 1.5]
        room.put(f"zones/{column}-{row}", json={"polygon": polygon.tolist(), "timeout": timeout}).raise_for_status()


@contextmanager
def bystander(service: Running) -> Iterator[tuple[list[float], list[int]]]:
    """Post a reading to another room every 20 ms, whatever is still unanswered. A wait counts from when it was due."""
    waits, failures, stop = list[float](), list[int](), threading.Event()

    def post(client: httpx.Client, due: float) -> None:
        try:
            answer = client.post("/v1/rooms/default/readings", json={"tag": "b", "t": time.time(), "x": 1, "y": 2})
            failures.extend([answer.status_code] * answer.is_error)
        except httpx.TransportError:
            failures.append(0)
        waits.append(time.perf_counter() - due)

    def keep_posting() -> None:
        with httpx.Client(base_url=service.url, trust_env=False, timeout=60) as client, ThreadPoolExecutor(50) as pool:
            due = time.perf_counter()
            while not stop.wait((due := due + _BYSTANDER_PERIOD) - time.perf_counter()):
                pool.submit(post, client, due)

    (thread := threading.Thread(target=keep_posting)).start()
    try:
        yield waits, failures
    finally:
        stop.set()
        thread.join()


def measure(
    command: tuple[str, ...],
    bodies: list[bytes],
    prepare: Callable[[httpx.Client], object],
    settle: float,
    watched: bool,
) -> tuple[float, float, list[float], list[int]]:
    """Return the CPU seconds, the slowest answer, and the bystander's waits and failures.

    Checkpoints, packing and timeouts follow the answer, so the `settle` seconds after it count too.
    """
    with running(*command) as service, httpx.Client(base_url=f"{service.url}/v1/rooms/busy/", trust_env=False) as room:
        room.timeout, room.follow_redirects = httpx.Timeout(120), True
        room.put("").raise_for_status()
        prepare(room)
        process, answers = psutil.Process(service.process.pid), [0.0]
        with bystander(service) if watched else nullcontext(([], [])) as (waits, failures):
            before = sum(process.cpu_times()[:2])
            for content in bodies:
                began = time.perf_counter()
                room.post("readings", content=content)
                answers.append(time.perf_counter() - began)
            time.sleep(settle)
            return sum(process.cpu_times()[:2]) - before, max(answers), waits, failures


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", default="", help="the cases that have this in their title")
    only, rows = parser.parse_args().only, []

    def post(bodies: list[bytes]) -> Callable[[httpx.Client], object]:
        return lambda room: [room.post("readings", content=content) for content in bodies]

    def empty_rooms(room: httpx.Client) -> None:
        for number in range(997):
            room.put(str(room.base_url.join(f"../empty-{number}"))).raise_for_status()

    sparse, now = one_tag(15_000, 61), post(live(1000, first=0))
    cases: list[tuple[str, list[bytes], Callable[[httpx.Client], object], int]] = [
        ("One tag's backlog of 60,000, with 128 zones", one_tag(60_000, 0.1), add_zones, 60_000),
        ("15,000 old readings, 61 s apart", sparse, now, 15_000),
        ("The same again, as a retry", sparse, lambda room: (now(room), post(sparse)(room)), 15_000),
        ("100,000 old readings, 2 hours apart", one_tag(100_000, 7200), now, 100_000),
        ("100,000 new tags in one batch", many_tags(1), now, 100_000),
        ("100,000 tags five times, with their checkpoints", many_tags(6)[1:], post(many_tags(1)), 500_000),
        ("100,000 new tags enter zones and time out", many_tags(1), lambda room: add_zones(room, 3), 100_000),
        ("1,000 empty rooms under --retention", [], empty_rooms, 0),
    ]
    command, settle = (*OURS, "--retention", "1d"), 8
    for title, bodies, prepare, count in cases:
        if only in title:
            cpu = measure(command, bodies, prepare, settle, watched=False)[0]
            usual = measure(command, live(count), add_zones if "zones" in title else now, settle, watched=False)[0]
            _, slowest, waits, failures = measure(command, bodies, prepare, settle, watched=True)
            p99, worst = 1000 * np.percentile(waits, [99, 100])
            figures = f"{cpu:.2f}", f"{cpu / usual:.1f}", f"{slowest:.2f}", f"{p99:.0f}", f"{worst:.0f}", len(failures)
            rows.append([title, *figures])
            print(*rows[-1], sep=" | ", flush=True)
    print_table(f"Awkward batches, and the {settle} s after them", HEADER, rows)


if __name__ == "__main__":
    main()
