"""`uwbtrack simulate`."""

import argparse
import math
import socket
import threading
import time
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING

from uwbtrack.cli import options as shared
from uwbtrack.cli.values import bounded
from uwbtrack.errors import ConflictError, InputError

if TYPE_CHECKING:
    from uwbtrack.cli.client import RoomClient
    from uwbtrack.ranging.records import Ranges
    from uwbtrack.simulation.room import SimulatedRoom
    from uwbtrack.simulation.walks import Recording, Walkers


def register(commands: shared.Commands) -> None:
    parser = shared.add_command(
        commands,
        "simulate",
        run,
        "write a simulated room's recordings, or stream its tags",
        "The room is 20 m by 12 m, and a seed is always the same room, so a model of the files suits the stream.",
        "uwbtrack simulate --out site",
    )
    parser.add_argument("--out", type=Path, metavar="FOLDER", help="write stationary.csv, runs/ and test-runs/ here")
    parser.add_argument(
        "--ranges", action="store_true", help="ranges to six anchors, of tags at a height of 1 m, in place of positions"
    )
    parser.add_argument(
        "--runs",
        type=bounded(int, 1, 1000),
        default=3,
        metavar="N",
        help="how many calibration runs to write (default: 3)",
    )
    shared.add_service_options(parser, help="stream live readings to this service")
    parser.add_argument("--tags", type=bounded(int, 1, 1e5), default=8, metavar="N", help="tags to stream (default: 8)")
    parser.add_argument("--ubisense-udp", metavar="HOST:PORT", help="stream Ubisense packets to this address")
    parser.add_argument("--older", action="store_true", help="send the packets of Ubisense systems before DIMENSION4")
    parser.add_argument(
        "--duration",
        type=bounded(float, 1, 1e6),
        metavar="SECONDS",
        help="the length of each run (default: 180), or of the stream (default: until Ctrl-C)",
    )
    parser.add_argument(
        "--seed",
        type=bounded(int, 0),
        default=0,
        metavar="N",
        help="each seed gives a room with different errors (default: 0)",
    )


def run(options: argparse.Namespace) -> None:
    import numpy as np

    from uwbtrack.cli.client import RoomClient
    from uwbtrack.cli.terminal import progress, tell
    from uwbtrack.simulation.files import write_ranging_site, write_site
    from uwbtrack.simulation.room import SimulatedRoom
    from uwbtrack.simulation.walks import Walkers

    room = SimulatedRoom(seed=options.seed)
    if sum(map(bool, (options.out, options.url, options.ubisense_udp))) != 1:
        raise InputError("pass one of --out FOLDER to write files, and --url or --ubisense-udp to stream.")
    if options.ranges and options.ubisense_udp:
        raise InputError("Ubisense packets hold positions. With --ranges, pass --out or --url.")
    if options.out:
        own = ["anchors.csv", "walk.csv"] if options.ranges else ["stationary.csv"]
        write = write_ranging_site if options.ranges else write_site
        if taken := [path for name in (*own, "runs", "test-runs") if (path := options.out / name).exists()]:
            raise ConflictError(f"{taken[0]} exists, and may be a real recording. Choose another --out.")
        tell(*(f"Wrote {path}" for path in write(options.out, room, options.runs, options.duration or 180)))
        return
    walkers = Walkers(room, options.tags, np.random.default_rng([options.seed, 3]))
    if options.ubisense_udp:
        _stream_packets(walkers, options)
        return
    with RoomClient(options.url, options.room, options.token) as client, progress("Streaming", None) as bar:
        measure = ranges_for(client, room) if options.ranges else lambda recording: recording.readings

        def send(recording: "Recording") -> None:
            if rejected := client.post(batch := measure(recording)):
                raise InputError(f"the service rejected a reading: {rejected[0]}.")
            bar.update(len(batch))

        stream(walkers, send, options.duration or math.inf, threading.Event())


def ranges_for(client: "RoomClient", room: "SimulatedRoom") -> "Callable[[Recording], Ranges]":
    """Give a service's room the simulated anchors, and return a way to measure ranges to them."""
    import numpy as np

    from uwbtrack.simulation.ranging import RangingRoom, wall_anchors

    ranging, rng = RangingRoom(wall_anchors(room), seed=room.seed), np.random.default_rng([room.seed, 4])
    present = client.anchors()
    if present.anchors and present.names != ranging.anchors.names:
        raise ConflictError("the room has other anchors, and may be a real one. Choose another --room.")
    client.add_anchors(ranging.anchors)
    return lambda recording: ranging.follow(recording, rng).ranges


def _stream_packets(walkers: "Walkers", options: argparse.Namespace) -> None:
    from uwbtrack.formats.devices.ubisense import encode_packet
    from uwbtrack.sources.udp import parse_address

    host, port, _ = parse_address(options.ubisense_udp)
    numbers, switched_on = {name: number for number, name in enumerate(walkers.names, start=1)}, time.time() - 1
    with socket.socket(socket.AF_INET6 if ":" in host else socket.AF_INET, socket.SOCK_DGRAM) as sender:

        def send(recording: "Recording") -> None:
            readings = recording.readings
            for tag, x, y, t in zip(readings.tag, readings.x, readings.y, readings.t - switched_on, strict=True):
                sender.sendto(encode_packet(numbers[tag], x, y, t, older=options.older), (host, port))

        stream(walkers, send, options.duration or math.inf, threading.Event())


def stream(walkers: "Walkers", send: Callable[["Recording"], object], seconds: float, stop: threading.Event) -> None:
    """Send each slot's readings as its time comes."""
    from uwbtrack.simulation.room import SLOT

    start, began, slot = round(time.time(), 3), time.monotonic(), 0
    while slot * SLOT < seconds and not stop.wait(began + slot * SLOT - time.monotonic()):
        if len((recording := walkers.record(slot, 1, start)).readings):
            send(recording)
        slot += 1
