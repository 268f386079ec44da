"""Summaries, reports, exports and `since`, beside the rate at which the readings were stored, and beside two peers."""

import argparse
import http.client
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from itertools import islice
from pathlib import Path

import duckdb
import httpx
import numpy as np
import psutil
import uvloop
from pyarrow import MockOutputStream
from pyarrow.csv import write_csv
from pyarrow.parquet import ParquetFile
from websockets.sync.client import connect

from benchmarks.bystander import bystander
from benchmarks.load import OURS, Running, flood, joined, running, streams
from benchmarks.tables import print_table

CASES = "200:6", "4000:6", "100:27", "1000:4", "100000:4"
HEADER = ["Query", "Seconds", "Readings/s", "Over storing", "Peak MB", "Bystander's p99 (ms)", "Failed"]
_BATCH, _ARROW_ROWS = 1000, 65_536
# What an analyst would write: the length of each tag's raw path, and the readings in each cell.
_PEER_QUERIES = (
    "SELECT tag, sum(sqrt(dx * dx + dy * dy)) FROM (SELECT tag, x - lag(x) OVER w AS dx, y - lag(y) OVER w AS dy "
    "FROM read_parquet($file) WINDOW w AS (PARTITION BY tag ORDER BY t)) GROUP BY tag",
    "SELECT floor(x / 0.25), floor(y / 0.25), count(*) FROM read_parquet($file) GROUP BY ALL",
)


def fill(service: Running, tags: int, readings: int) -> tuple[int, float]:
    """Post batches of 1,000 on four connections, as the `ingest` benchmark does. Return readings and seconds."""
    slots = max(1, 4 * _BATCH // tags)
    sources = [joined(own, slots) if slots > 1 else own for own in streams(4, tags, min(_BATCH, tags // 4))]
    posts = [islice(source, readings // 4 // _BATCH) for source in sources]
    return uvloop.run(flood(service.port, posts, np.inf, room="hall"))


def download(service: Running, path: str, file: Path | None = None) -> None:
    connection, buffer = http.client.HTTPConnection("127.0.0.1", service.port), memoryview(bytearray(1 << 20))
    connection.request("GET", f"/v1/rooms/hall/{path}")
    if (answer := connection.getresponse()).status != 200:
        raise RuntimeError(answer.read())
    with (file or Path("/dev/null")).open("wb") as out:
        while size := answer.readinto(buffer):
            out.write(buffer[:size])
    connection.close()


def catch_up(service: Running, last_seq: int) -> None:
    with connect(f"ws://127.0.0.1:{service.port}/v1/rooms/hall/live?since=0", proxy=None) as subscriber:
        while b'"seq":%d,' % last_seq not in subscriber.recv(decode=False)[-400:]:
            pass


def ask_peer(file: Path) -> None:
    for query in _PEER_QUERIES:
        duckdb.execute(query, {"file": str(file)}).fetchall()


def arrow_csv_seconds(file: Path) -> float:
    """Time only the writing of batches that are already in memory. The export also reads the store, and sends."""
    batches = ParquetFile(file).iter_batches(_ARROW_ROWS)
    return sum(seconds_of(partial(write_csv, batch, MockOutputStream())) for batch in batches)


@contextmanager
def resident_sizes(pid: int) -> Iterator[list[int]]:
    process, sizes, stop = psutil.Process(pid), list[int](), threading.Event()

    def sample() -> None:
        while not stop.wait(0.02):
            sizes.append(process.memory_info().rss)

    (thread := threading.Thread(target=sample)).start()
    yield sizes
    stop.set()
    thread.join()


def seconds_of(work: Callable[[], None]) -> float:
    began = time.perf_counter()
    work()
    return time.perf_counter() - began


def measure(tags: int, readings: int, rounds: int) -> None:
    with running(*OURS) as service, httpx.Client(base_url=f"{service.url}/v1/rooms/", trust_env=False) as api:
        api.put("hall").raise_for_status()
        stored, storing_seconds = fill(service, tags, readings)
        for column, row in np.ndindex(5, 2):
            polygon = (np.array([[0, 0], [1, 0], [1, 1], [0, 1]]) * 0.8 + [column, row]) * [2.4, 4]
            api.put(f"hall/zones/{column}-{row}", json={"polygon": polygon.tolist()}).raise_for_status()
        time.sleep(25)  # The last readings are packed meanwhile.
        file, rows = service.folder / "export.parquet", []
        queries = {
            "Summary, 10 zones": partial(download, service, "summary"),
            "Report, 10 zones": partial(download, service, "report"),
            "Parquet": partial(download, service, "export?format=parquet"),
            "CSV": partial(download, service, "export"),
            "`since`": partial(catch_up, service, stored),
        }

        def figures(timed: Callable[[], float]) -> list[str]:
            seconds = np.median([timed() for _ in range(rounds)])
            return [f"{seconds:.2f}", f"{stored / seconds:,.0f}", f"{storing_seconds / seconds:.1f}"]

        for name, query in queries.items():
            rows.append([name, *figures(partial(seconds_of, query))])
            with resident_sizes(service.process.pid) as sizes, bystander(service) as (waits, failures):
                while len(waits) < 150:
                    query()
            rows[-1] += [f"{max(sizes) / 1e6:.0f}", f"{1000 * np.percentile(waits, 99):.0f}", len(failures)]
        download(service, "export?format=parquet", file)
        peers = {
            "DuckDB: distances and a heatmap": partial(seconds_of, partial(ask_peer, file)),
            "Arrow's CSV writer alone": partial(arrow_csv_seconds, file),
        }
        rows += [[name, *figures(timed), "", "", ""] for name, timed in peers.items()]
    print_table(f"{stored:,} readings of {tags:,} tags, stored at {stored / storing_seconds:,.0f}/s", HEADER, rows)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", default=CASES, metavar="TAGS:MILLIONS")
    parser.add_argument("--rounds", type=int, default=3)
    options = parser.parse_args()
    for tags, millions in (case.split(":") for case in options.cases):
        measure(int(tags), round(float(millions) * 1e6), options.rounds)


if __name__ == "__main__":
    main()
