"""Bytes from a serial port that may be unplugged, or from standard input."""

import math
import os
import time
from collections.abc import Callable, Iterator
from typing import TYPE_CHECKING

from uwbtrack.errors import InputError
from uwbtrack.wording import missing_extra

if TYPE_CHECKING:
    from serial import Serial

_POLL_SECONDS = 0.2
_FIRST_LISTEN_SECONDS, _LISTEN_SECONDS, _IN_TRANSIT_SECONDS = 2, 12, 0.5


def standard_input() -> Iterator[bytes]:
    return iter(lambda: os.read(0, 65_536), b"")


def serial_port(
    path: str, baud: int, command: str | None, messages: Callable[[], int], on_state: Callable[[str | None], None]
) -> Iterator[bytes]:
    """Open the port at once, so that a wrong path is an error. Later it is opened again for as long as it takes.

    `command` is the shell's command for the output, which is sent only while the count of `messages` stands still.
    """
    try:
        import serial
    except ImportError:
        raise InputError(missing_extra("a serial port", "pyserial", "serial")) from None

    def connect() -> serial.Serial:
        return serial.Serial(path, baud, timeout=_POLL_SECONDS)

    def chunks(port: serial.Serial | None) -> Iterator[bytes]:
        while True:
            try:
                with port or connect() as opened:
                    on_state(None)
                    yield from _read(opened, _OutputSwitch(command, opened.write), messages)
            except OSError:
                on_state(f"{path} is gone; trying to open it again")
            port = None
            time.sleep(1)

    try:
        return chunks(connect())
    except (OSError, ValueError) as error:
        raise InputError(f"cannot open {path}: {error}. Check the path, and that you may use it.") from None


class _OutputSwitch:
    """The shell's commands toggle the output, and its state cannot be asked for. So it is inferred by listening."""

    def __init__(self, command: str | None, write: Callable[[bytes], object]) -> None:
        self._command, self._write = command, write
        self._toggled_at, self._due = -math.inf, time.monotonic() + _FIRST_LISTEN_SECONDS

    def heard(self) -> None:
        # A line that comes just after a toggle may have been printed before it.
        if time.monotonic() - self._toggled_at > _IN_TRANSIT_SECONDS:
            self._command = None

    def toggle_if_silent(self) -> None:
        if self._command and time.monotonic() >= self._due:
            # Two carriage returns within a second enter the shell.
            for keys, pause in ("\r", 0.1), ("\r", 1.0), (f"{self._command}\r", 0):
                self._write(keys.encode())
                time.sleep(pause)
            self._toggled_at, self._due = time.monotonic(), time.monotonic() + _LISTEN_SECONDS


def _read(port: "Serial", switch: _OutputSwitch, messages: Callable[[], int]) -> Iterator[bytes]:
    while True:
        switch.toggle_if_silent()
        if chunk := port.read(max(1, port.in_waiting)):
            before = messages()
            yield chunk
            if messages() > before:
                switch.heard()
