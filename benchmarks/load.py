"""Services on loopback, and a client that is light enough to share two cores with them."""

import asyncio
import gc
import socket
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from itertools import count, islice
from pathlib import Path
from typing import Self

import httpx
import numpy as np

from uwbtrack.simulation.room import SLOT, SimulatedRoom
from uwbtrack.simulation.walks import Walkers

START = 1_766_200_000.0
OURS = ("-m", "uwbtrack", "serve", "--model", "ubisense-lab")
PLAIN, DECODE = (("-m", "benchmarks.peers", kind) for kind in ("plain", "decode"))
_CYCLE, _MOST_PREPARED = 200, 2_000_000
_ROOM = SimulatedRoom()


@dataclass(frozen=True)
class Running:
    port: int
    process: subprocess.Popen[bytes]
    folder: Path

    @property
    def url(self) -> str:
        return f"http://127.0.0.1:{self.port}"

    def stop(self) -> None:
        self.process.terminate()
        self.process.wait()

    def bytes_on_disk(self) -> int:
        return sum(file.stat().st_size for file in self.folder.glob("store.db*"))


def free_port() -> int:
    with socket.create_server(("127.0.0.1", 0)) as probe:
        return probe.getsockname()[1]


@contextmanager
def running(*command: str, db: str | None = None) -> Iterator[Running]:
    port = free_port()
    with tempfile.TemporaryDirectory() as folder, Path(folder, "log").open("w+") as log:
        arguments = [sys.executable, *command, "--port", str(port), "--db", db or f"sqlite:///{folder}/store.db"]
        service = Running(port, subprocess.Popen(arguments, stderr=log), Path(folder))
        try:
            while not _is_ready(service):
                if service.process.poll() is not None:
                    raise SystemExit(Path(folder, "log").read_text())
                time.sleep(0.1)
            # A full collection of the client's own objects would be counted as the service's latency.
            gc.collect()
            gc.freeze()
            yield service
        finally:
            service.stop()


def _is_ready(service: Running) -> bool:
    with suppress(httpx.TransportError):
        return httpx.get(f"{service.url}/readyz", trust_env=False).is_success
    return False


def bodies(
    tags: int, batch: int, prefix: str = "tag", seed: int = 0, room: SimulatedRoom = _ROOM
) -> Iterator[tuple[bytes, int]]:
    """Yield request bodies without end, each with its number of readings. Every tag reports in every slot.

    Tags walk to and fro along stretches that are written out beforehand, which keeps the client cheap.
    """
    rng = np.random.default_rng(seed)
    walkers, slots, cycle = Walkers(room, tags, rng, prefix), [], min(_CYCLE, _MOST_PREPARED // tags)
    for slot in range(cycle):
        t = np.full(tags, 5 - 3 * cycle / _CYCLE * np.cos(2 * np.pi * slot / cycle))
        seen = room.measure(walkers.positions(np.arange(tags), t), rng).tolist()
        items = [f'{{"tag":"{name}","t":T,"x":{x},"y":{y}}}' for name, (x, y) in zip(walkers.names, seen, strict=True)]
        parts = [items[first : first + batch] for first in range(0, tags, batch)]
        slots.append([((f"[{','.join(part)}]" if batch > 1 else part[0]).encode(), len(part)) for part in parts])
    return (
        (template.replace(b"T", b"%.3f" % (START + slot * SLOT)), size)
        for slot in count()
        for template, size in slots[slot % cycle]
    )


class Connection:
    def __init__(self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter, room: str, route: str) -> None:
        self._reader, self._writer = reader, writer
        self._head = f"POST /v1/rooms/{room}/{route} HTTP/1.1\r\nHost: 127.0.0.1\r\n".encode()

    @classmethod
    async def open(cls, port: int, room: str = "default", route: str = "readings") -> Self:
        return cls(*await asyncio.open_connection("127.0.0.1", port), room, route)

    async def post(self, body: bytes, size: int) -> None:
        self._writer.write(
            b"%sContent-Type: application/json\r\nContent-Length: %d\r\n\r\n%s" % (self._head, len(body), body)
        )
        head = await self._reader.readuntil(b"\r\n\r\n")
        answer = await self._reader.readexactly(int(head.partition(b"content-length: ")[2].partition(b"\r")[0]))
        if not answer.startswith((b'{"accepted":%d,' % size, b'{"accepted":%d}' % size)):
            raise RuntimeError(f"not acknowledged: {head!r} {answer!r}")

    def close(self) -> None:
        self._writer.close()


async def flood(
    port: int,
    streams: list[Iterator[tuple[bytes, int]]],
    seconds: float,
    route: str = "readings",
    room: str = "default",
) -> tuple[int, float]:
    """Post each stream on a connection of its own, as fast as it is acknowledged. Return readings and seconds."""
    began = time.perf_counter()

    async def post_all(stream: Iterator[tuple[bytes, int]]) -> int:
        connection, total = await Connection.open(port, room, route), 0
        while time.perf_counter() - began < seconds and (item := next(stream, None)):
            await connection.post(*item)
            total += item[1]
        connection.close()
        return total

    return sum(await asyncio.gather(*map(post_all, streams))), time.perf_counter() - began


def streams(connections: int, tags: int, batch: int, room: SimulatedRoom = _ROOM) -> list[Iterator[tuple[bytes, int]]]:
    return [bodies(tags // connections, batch, f"c{number}", number, room) for number in range(connections)]


def joined(stream: Iterator[tuple[bytes, int]], count: int) -> Iterator[tuple[bytes, int]]:
    """Make one body of every `count`."""
    while parts := list(islice(stream, count)):
        yield b"[%s]" % b",".join(body[1:-1] for body, _ in parts), sum(size for _, size in parts)
