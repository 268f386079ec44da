"""Ubisense packets on loopback at a steady rate, beside a receiver that only counts them."""

import argparse
import socket
import time
from concurrent.futures import ProcessPoolExecutor

import httpx

from benchmarks.load import OURS, free_port, running
from benchmarks.tables import print_table
from uwbtrack.formats.devices.ubisense import encode_packet

TAGS, BURST = 2000, 100


def send(port: int, rate: int, seconds: float) -> tuple[int, float]:
    packets = [encode_packet(n % TAGS, n % 20, n % 7 / 100, 1 + n / rate) for n in range(int(rate * seconds))]
    with socket.socket(type=socket.SOCK_DGRAM) as sender:
        sender.connect(("127.0.0.1", port))
        began = time.perf_counter()
        for first in range(0, len(packets), BURST):
            time.sleep(max(0, began + first / rate - time.perf_counter()))
            for packet in packets[first : first + BURST]:
                sender.send(packet)
    return len(packets), len(packets) / (time.perf_counter() - began)


def count_only(rate: int, seconds: float) -> tuple[int, float, int]:
    with socket.socket(type=socket.SOCK_DGRAM) as receiver, ProcessPoolExecutor(1) as pool:
        receiver.bind(("127.0.0.1", 0))
        receiver.settimeout(1)
        sending, count = pool.submit(send, receiver.getsockname()[1], rate, seconds), 0
        while True:
            try:
                count += bool(receiver.recv(100))
            except TimeoutError:
                if sending.done():
                    return *sending.result(), count


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rate", type=int, default=20_000)
    parser.add_argument("--seconds", type=float, default=15)
    options, port = parser.parse_args(), free_port()
    with running(*OURS, "--ubisense-udp", f"127.0.0.1:{port}") as service:
        sent, rate = send(port, options.rate, options.seconds)
        time.sleep(2)
        room = httpx.get(f"{service.url}/v1/rooms/default", trust_env=False).json()
    results = {
        "uwbtrack, stored": (sent, rate, room["seq"]),
        "counting only": count_only(options.rate, options.seconds),
    }
    rows = [[name, f"{rate:,.0f}", f"{sent:,}", f"{sent - got:,}"] for name, (sent, rate, got) in results.items()]
    print_table("UDP on loopback", ["Receiver", "Packets/s", "Sent", "Lost"], rows)


if __name__ == "__main__":
    main()
