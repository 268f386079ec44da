"""The time and the peak memory of `track` and `replay` on a large CSV log, beside a reader that holds it whole."""

import argparse
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

from benchmarks.load import OURS, START, running
from benchmarks.tables import print_table

_TAGS, _ROWS_AT_ONCE = 200, 100_000


def write_log(path: Path, size: int) -> int:
    rng, count = np.random.default_rng(0), 0
    with path.open("w") as file:
        file.write("tag,t,x,y\n")
        while file.tell() < size:
            slot, tag = np.divmod(np.arange(count, count + _ROWS_AT_ONCE), _TAGS)
            t, (dx, dy) = slot * 0.108, rng.normal(0, 0.05, (2, _ROWS_AT_ONCE))
            columns = tag, START + t, 10 + 8 * np.sin(t / 9 + tag) + dx, 6 + 5 * np.sin(t / 7 + tag) + dy
            rows = zip(*(column.tolist() for column in columns), strict=True)
            file.writelines(f"t{tag},{t:.3f},{x:.3f},{y:.3f}\n" for tag, t, x, y in rows)
            count += _ROWS_AT_ONCE
    return count


def measure(*arguments: object) -> tuple[str, str]:
    """Run Python, and return its seconds and its peak memory in MB."""
    began = time.perf_counter()
    process = subprocess.Popen([sys.executable, *map(str, arguments)], stdout=subprocess.DEVNULL)
    _, status, usage = os.wait4(process.pid, 0)
    if status:
        raise SystemExit(f"{arguments} failed.")
    return f"{time.perf_counter() - began:.0f}", f"{usage.ru_maxrss * 1024 / 1e6:,.0f}"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--megabytes", type=int, default=1000)
    megabytes = parser.parse_args().megabytes
    with tempfile.TemporaryDirectory() as folder, running(*OURS) as service:
        count = write_log(log := Path(folder, "log.csv"), megabytes * 10**6)
        whole = "import sys, pyarrow.csv; pyarrow.csv.read_csv(sys.argv[1])"
        rows = [
            ["`track`", *measure("-m", "uwbtrack", "track", log)],
            ["`replay --speed 0`", *measure("-m", "uwbtrack", "replay", log, "--speed", 0, "--url", service.url)],
            ["PyArrow, only reading it", *measure("-c", whole, log)],
        ]
    print_table(f"{megabytes:,} MB, with {count:,} readings", ["Command", "Seconds", "Peak memory (MB)"], rows)


if __name__ == "__main__":
    main()
