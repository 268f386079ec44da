"""`uwbtrack forward`."""

import argparse
import signal
import threading

from uwbtrack.cli import options as shared
from uwbtrack.cli.values import bounded, frame_rate
from uwbtrack.errors import InputError
from uwbtrack.formats.devices.kit_names import KITS

_BAUD, _NOOPLOOP_BAUD = 115_200, 921_600
_BURST = (
    "Lines are coming faster than a tag reports, so their times are wrong. If this is a saved capture, "
    "pass --rate with each tag's lines a second, such as --rate 10."
)


def register(commands: shared.Commands) -> None:
    parser = shared.add_command(
        commands,
        "forward",
        run,
        "forward a kit's serial output to a service",
        "It reads the positions or the ranges of a DWM1001, and the ranges of arduino-dw1000, Makerfabs, MaUWB, "
        "DWM3001CDK and Nooploop kits. If the service is unreachable, it holds them in memory and sends them later.",
        "uwbtrack forward /dev/ttyACM0 --start lec --url http://127.0.0.1:8000",
    )
    parser.add_argument("port", nargs="?", default="-", metavar="PORT", help="a serial port, or - for standard input")
    shared.add_service_options(parser, required=True)
    parser.add_argument("--format", choices=KITS, help="read only this kit's messages (default: recognise them)")
    parser.add_argument("--tag", help="the name for a tag whose lines give none (default: the kit's, such as dwm1001)")
    parser.add_argument(
        "--baud", type=bounded(int, 1), help=f"default: {_BAUD}, or {_NOOPLOOP_BAUD} with --format nooploop"
    )
    parser.add_argument(
        "--start", choices=["lec", "lep", "les"], help="switch this output of a DWM1001 on if the device is silent"
    )
    parser.add_argument(
        "--ranges",
        action="store_true",
        help="send a DWM1001 tag's ranges in place of its positions, and add its anchors to the room",
    )
    parser.add_argument(
        "--rate",
        type=frame_rate,
        metavar="HZ",
        help="each tag's lines a second, for a saved capture (default: a line gets the time when it is read)",
    )


def run(options: argparse.Namespace) -> None:
    from uwbtrack.cli.client import RoomClient
    from uwbtrack.cli.forwarder import Forwarder
    from uwbtrack.cli.terminal import tell
    from uwbtrack.sources.kit_stream import KitStream
    from uwbtrack.sources.line_clock import LineClock
    from uwbtrack.sources.serial_input import serial_port, standard_input

    if options.ranges and options.start == "lep":
        raise InputError("`lep` lines have no ranges. With --ranges, pass --start lec.")
    clock = LineClock(options.rate, lambda: tell(_BURST))
    kit = KitStream(
        options.format, options.tag, ranges=options.ranges, time_of=clock.time_of, counters=not options.rate
    )
    with RoomClient(options.url, options.room, options.token, patience=0) as client:
        forwarder = Forwarder(client, kit, options.format, "stdin" if options.port == "-" else options.port)
        baud = options.baud or (_NOOPLOOP_BAUD if options.format == "nooploop" else _BAUD)
        chunks = (
            standard_input()
            if options.port == "-"
            else serial_port(options.port, baud, options.start, lambda: kit.messages, forwarder.set_state)
        )
        for stop in (signal.SIGTERM, signal.SIGINT):
            signal.signal(stop, lambda *_: forwarder.ended.set())
        threading.Thread(target=forwarder.read, args=(chunks, bool(options.rate)), daemon=True).start()
        forwarder.send_until_ended()
