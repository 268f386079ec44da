import socket
import time

import numpy as np
import pytest

from tests.support import eventually, free_port
from uwbtrack.formats.devices.ubisense import Counter, encode_packet
from uwbtrack.sources.sensor_clock import SensorClock

SLOTS = Counter(1, 0.027, 2**32)
NOW = 1.8e9


def times(ticks, arrivals):
    clock = SensorClock(SLOTS, ticks[0], arrivals[0])
    return np.array([clock.time_of(int(tick), arrival) for tick, arrival in zip(ticks, arrivals, strict=True)])


def arrivals(count, rate=1.0):
    return NOW + np.arange(count) * 0.108 * rate + np.random.default_rng(0).exponential(0.005, count)


def test_intervals_are_the_sensors_through_jitter_and_a_wrap():
    np.testing.assert_allclose(
        np.diff(times((2**32 - 200 + 4 * np.arange(100)) % 2**32, arrivals(100))), 0.108, atol=1e-6
    )


@pytest.mark.parametrize("rate", [1.0002, 0.9998])
def test_drift_is_followed_for_hours_without_showing_in_an_interval(rate):
    came = arrivals(100_000, rate)
    found = times(4 * np.arange(100_000), came)
    assert np.abs(found - came).max() < 0.2
    np.testing.assert_allclose(np.diff(found), 0.108, atol=1e-4)


@pytest.mark.parametrize("odd", [slice(50, None), slice(50, 51)], ids=["a reset", "one wrong value"])
@pytest.mark.parametrize("leap", [-(10**6), 10**6])
def test_time_goes_on_through_a_leap_of_the_counter(odd, leap):
    ticks = 2 * 10**6 + 4 * np.arange(100)
    ticks[odd] += leap
    np.testing.assert_allclose(np.diff(times(ticks, arrivals(100))), 0.108, atol=0.04)


def test_a_counter_that_stood_still_during_a_silence_catches_up():
    came = arrivals(100) + 600 * (np.arange(100) >= 50)
    assert np.abs(times(4 * np.arange(100), came) - came).max() < 0.1


def source(service, room="default"):
    return service.get(f"/v1/rooms/{room}")["sources"][0]


@pytest.mark.parametrize("older", [False, True])
def test_packets_become_tracks_and_junk_is_counted(start_service, older):
    port = free_port()
    service = start_service(ubisense_udp=[f"127.0.0.1:{port}/hall"], udp_allow=["127.0.0.1"])
    packets = [encode_packet(5, 1 + step / 10, 2, 50 + step * 0.108, older=older) for step in range(10)]
    with socket.socket(type=socket.SOCK_DGRAM) as sender, socket.socket(type=socket.SOCK_DGRAM) as stranger:
        stranger.bind(("127.0.0.2", 0))
        stranger.sendto(packets[0], ("127.0.0.1", port))
        for data in [b"", packets[0][:9], encode_packet(6, np.nan, 2, 50, older=older), *packets]:
            sender.sendto(data, ("127.0.0.1", port))
    eventually(lambda: source(service, "hall")["readings"] == 10)
    np.testing.assert_allclose(np.diff([estimate["t"] for estimate in service.export("hall")]), 0.108, atol=1e-4)
    reasons = "the sender is not allowed", "not a Ubisense packet", "cut short", "x is not a finite number"
    assert source(service, "hall")["dropped"] == dict.fromkeys(reasons, 1)


def test_a_change_of_cell_keeps_the_track(start_service):
    port = free_port()
    service = start_service(ubisense_udp=[f"127.0.0.1:{port}"])
    with socket.socket(type=socket.SOCK_DGRAM) as sender:
        for count, (cell, seconds) in enumerate([(1, 9000), (2, 3)], start=1):
            sender.sendto(encode_packet(5, 1, 2, seconds, older=True)[:-1] + bytes([cell]), ("127.0.0.1", port))
            eventually(lambda count=count: len(service.export()) == count)
    assert [estimate["status"] for estimate in service.export()] == ["start", "ok"]


def test_simulate_sends_packets(start_service, uwbtrack):
    address = f"127.0.0.1:{free_port()}"
    service = start_service(ubisense_udp=[address])
    assert uwbtrack("simulate", "--ubisense-udp", address, "--tags", 2, "--duration", 1).status == 0
    eventually(lambda: len(service.get("tags")["tags"]) == 2)


def test_packets_from_before_the_service_was_ready_do_not_set_the_clock(start_service, monkeypatch):
    address = "127.0.0.1", free_port()
    with socket.socket(type=socket.SOCK_DGRAM) as sender:

        def while_compiling():
            for second in range(60):
                sender.sendto(encode_packet(5, 1, 2, second), address)

        monkeypatch.setattr("uwbtrack.runtime.service.warm_api_kernels", while_compiling)
        service = start_service(ubisense_udp=["{}:{}".format(*address)])
        sender.sendto(encode_packet(5, 3, 2, 60), address)
    (estimate,) = eventually(service.export)
    assert estimate["raw_x"] == 3
    assert estimate["t"] <= time.time()
