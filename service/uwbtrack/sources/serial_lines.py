"""Lines from a serial port that may be unplugged, or from standard input."""

import os
import time
from collections.abc import Callable, Iterator

from uwbtrack.errors import InputError

_LONGEST_LINE = 4096


def split_lines(read: Callable[[], bytes]) -> Iterator[str]:
    rest = b""
    while chunk := read():
        *lines, rest = (rest[-_LONGEST_LINE:] + chunk).replace(b"\r", b"\n").split(b"\n")
        yield from (line.decode(errors="replace") for line in lines if line.strip())
    if rest.strip():
        yield rest.decode(errors="replace")


def standard_input() -> Iterator[str]:
    return split_lines(lambda: os.read(0, 65_536))


def serial_port(path: str, baud: int, command: str | None, on_state: Callable[[str | None], None]) -> Iterator[str]:
    """Open the port at once, so that a wrong path is an error. Later it is opened again for as long as it takes."""
    try:
        import serial
    except ImportError:
        raise InputError("a serial port needs pyserial. Install uwbtrack with its `serial` extra.") from None

    def connect() -> serial.Serial:
        port = serial.Serial(path, baud)
        # Two carriage returns within a second enter the shell.
        for keys, pause in (("\r", 0.1), ("\r", 1.0), (f"{command}\r", 0)) if command else ():
            port.write(keys.encode())
            time.sleep(pause)
        return port

    def lines(port: serial.Serial | None) -> Iterator[str]:
        while True:
            try:
                with port or connect() as opened:
                    on_state(None)
                    yield from split_lines(lambda: opened.read(max(1, opened.in_waiting)))
            except OSError:
                on_state(f"{path} is gone; trying to open it again")
            port = None
            time.sleep(1)

    try:
        return lines(connect())
    except (OSError, ValueError) as error:
        raise InputError(f"cannot open {path}: {error}. Check the path, and that you may use it.") from None
