import socket
import threading

import pytest
from websockets.exceptions import ConnectionClosed, InvalidStatus

from tests.support import eventually
from tests.support.services import collect, receive
from tests.support.walks import walk
from uwbtrack.api import sockets
from uwbtrack.outputs import hub
from uwbtrack.storage import windows


def flood(service, batches):
    for batch in range(batches):
        service.post([{"tag": f"t{i}", "t": batch / 10, "x": i, "y": 0} for i in range(2000)])


def slow_reader(service):
    raw = socket.socket()
    raw.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 4096)
    raw.connect(("127.0.0.1", service.settings["port"]))
    return service.live(sock=raw, max_queue=1, close_timeout=0.1)


def test_a_snapshot_comes_first_and_then_what_is_stored(service):
    service.post(walk(5) + walk(5, tag="b"))
    with service.live() as live:
        assert receive(live) == {"type": "snapshot", "seq": 10, "estimates": [service.latest(tag) for tag in "ab"]}
        service.post(walk(range(5, 8)))
        assert collect(live, 3) == service.export()[10:]


def test_the_tag_filter_holds_for_the_snapshot_the_past_and_the_present(service):
    service.post(walk(2) + walk(2, tag="b"))
    with service.live("tags=b,c") as live, service.live("tags=b,c&since=0") as past:
        assert [estimate["tag"] for estimate in receive(live)["estimates"]] == ["b"]
        service.post(walk([2]) + walk([2], tag="c"))
        assert [estimate["tag"] for estimate in collect(live, 1)] == ["c"]
        assert [estimate["tag"] for estimate in collect(past, 3)] == ["b", "b", "c"]


def test_since_has_no_gap_or_repeat_while_readings_keep_coming(service, monkeypatch):
    monkeypatch.setattr(windows, "LARGE_WINDOW", 700)
    service.post(walk(3000))
    service.restart()
    poster = threading.Thread(target=service.post_each, args=[walk(range(3000, 3200))])
    poster.start()
    with service.live("since=17") as live:
        estimates = collect(live, 3200 - 17)
    poster.join()
    assert estimates == service.export()[17:]


def test_a_client_that_falls_behind_is_told_what_it_missed(service, monkeypatch):
    monkeypatch.setattr(hub, "MAX_BACKLOG", 5000)
    with slow_reader(service) as live:
        flood(service, 30)
        seqs, gaps = [], 0
        while len(seqs) < 60_000:
            message = receive(live)
            if message["type"] == "gap":
                gaps += 1
                seqs += range(message["from_seq"], message["to_seq"] + 1)
            else:
                seqs += [estimate["seq"] for estimate in message["estimates"]]
    assert gaps
    assert seqs == list(range(1, 60_001))
    assert service.metric("uwbtrack_subscriber_dropped_estimates_total") > 0


def test_a_client_that_never_reads_is_let_go(service, monkeypatch):
    monkeypatch.setattr(sockets, "STALL_SECONDS", 0.5)
    with slow_reader(service):
        flood(service, 30)
        eventually(lambda: service.metric("uwbtrack_subscribers") == 0)


def test_estimates_whose_publication_was_lost_come_from_the_store(service, monkeypatch):
    with service.live("since=0") as live:
        with monkeypatch.context() as patch:
            patch.setattr(hub.Subscription, "offer", lambda *_: None)
            service.post(walk(3))
        assert collect(live, 3) == service.export()


@pytest.mark.parametrize(
    ("room", "query", "status"),
    [("nowhere", "", 404), ("default", "since=5", 409), ("default", "since=x", 422)],
)
def test_a_bad_subscription_is_refused_with_a_status_and_a_reason(service, room, query, status):
    with pytest.raises(InvalidStatus) as refusal:
        service.live(query, room).__enter__()
    assert refusal.value.response.status_code == status
    assert b"detail" in refusal.value.response.body


def test_deleting_a_room_closes_its_websockets(service):
    service.put("/v1/rooms/b")
    with service.live("since=0", "b") as live:
        service.http.delete("/v1/rooms/b")
        with pytest.raises(ConnectionClosed, match="4404"):
            receive(live)
