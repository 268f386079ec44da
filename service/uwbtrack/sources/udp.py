"""Ubisense packets over UDP."""

import asyncio
import socket
import struct
import sys
import time
from collections.abc import AsyncIterator, Iterator, Sequence
from contextlib import asynccontextmanager, suppress
from functools import lru_cache
from ipaddress import IPv4Network, IPv6Network, ip_address
from urllib.parse import unquote, urlsplit

from uwbtrack.errors import InputError
from uwbtrack.formats.devices.ubisense import Counter, decode_datagram
from uwbtrack.formats.items import Item, Reading
from uwbtrack.pipeline.intake import Intake
from uwbtrack.sources.pump import Pump
from uwbtrack.sources.sensor_clock import SensorClock
from uwbtrack.sources.status import Sources
from uwbtrack.storage.rooms import DEFAULT_ROOM

_BUFFER = 16 << 20
_LEAST_BUFFERED_BYTES = 64  # However short a packet is, it takes more of the buffer than this.
_MOST_CLOCKS = 1000
_AT_ONCE = 2000
_SO_RCVBUFFORCE, _SO_MEMINFO = 33, 55


def parse_address(text: str) -> tuple[str, int, str]:
    """Split HOST:PORT or HOST:PORT/ROOM."""
    with suppress(ValueError):
        if (parts := urlsplit(f"//{text}")).hostname and parts.port:
            return parts.hostname, parts.port, unquote(parts.path[1:]) or DEFAULT_ROOM
    raise InputError(f"{text!r} is not a UDP address. Write HOST:PORT, or HOST:PORT/ROOM.")


class UdpSource:
    """With no `allowed` networks, every sender is."""

    def __init__(
        self, address: str, allowed: Sequence[IPv4Network | IPv6Network], intake: Intake, sources: Sources
    ) -> None:
        host, port, room = parse_address(address)
        self.rooms = [room]
        self._pump = Pump(intake, room, sources.status(room, f"ubisense-udp {address.partition('/')[0]}"))
        self._socket = _bind(host, port)
        self._clocks: dict[tuple[str, Counter], SensorClock] = {}
        self._overflowed = 0

        @lru_cache(maxsize=1024)
        def is_allowed(sender: str) -> bool:
            found = ip_address(sender)
            return not allowed or any((getattr(found, "ipv4_mapped", None) or found) in net for net in allowed)

        self._is_allowed = is_allowed

    @asynccontextmanager
    async def running(self) -> AsyncIterator[None]:
        loop, pumping = asyncio.get_running_loop(), asyncio.create_task(self._pump.run())
        self._discard_waiting()
        loop.add_reader(self._socket, lambda: self._pump.offer(self._receive()))
        try:
            yield
        finally:
            loop.remove_reader(self._socket)
            self._socket.close()
            await self._pump.drain(1)
            pumping.cancel()

    def _discard_waiting(self) -> None:
        """Packets from before the service was ready may be a minute old, and would set the sensors' clocks wrong."""
        with suppress(OSError):
            for _ in range(_BUFFER // _LEAST_BUFFERED_BYTES):
                self._socket.recv(65_535)

    def _receive(self) -> Iterator[Item]:
        for _ in range(_AT_ONCE):
            try:
                data, (sender, *_) = self._socket.recvfrom(65_535)
            except OSError:
                break
            if not self._is_allowed(sender):
                yield "the sender is not allowed"
                continue
            for packet in decode_datagram(data):
                if isinstance(packet, str):
                    yield packet
                else:
                    yield Reading(
                        packet.tag, packet.x, packet.y, self._time_of(sender, packet.counter, packet.ticks), packet.z
                    )
        self._count_overflow()

    def _time_of(self, sender: str, counter: Counter, ticks: int) -> float:
        now = time.time()
        if not (clock := self._clocks.get((sender, counter))):
            if len(self._clocks) >= _MOST_CLOCKS:
                del self._clocks[next(iter(self._clocks))]
            clock = self._clocks[sender, counter] = SensorClock(counter, ticks, now)
        return clock.time_of(ticks, now)

    def _count_overflow(self) -> None:
        if sys.platform == "linux":
            with suppress(OSError, struct.error):
                (total,) = struct.unpack_from("I", self._socket.getsockopt(socket.SOL_SOCKET, _SO_MEMINFO, 36), 32)
                if total > self._overflowed:
                    self._pump.status.drop("the socket's buffer overflowed", total - self._overflowed)
                self._overflowed = total


def _bind(host: str, port: int) -> socket.socket:
    receiver = socket.socket(socket.AF_INET6 if ":" in host else socket.AF_INET, socket.SOCK_DGRAM)
    # Linux caps the first at net.core.rmem_max, and lets only a privileged process use the second.
    for option in (socket.SO_RCVBUF, _SO_RCVBUFFORCE)[: 1 + (sys.platform == "linux")]:
        with suppress(OSError):
            receiver.setsockopt(socket.SOL_SOCKET, option, _BUFFER)
    try:
        receiver.bind((host, port))
    except OSError as error:
        receiver.close()
        raise InputError(f"cannot listen for UDP on {host}:{port}: {error.strerror}. Change --ubisense-udp.") from None
    receiver.setblocking(False)
    return receiver
