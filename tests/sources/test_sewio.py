import json
import threading
from queue import SimpleQueue

import pytest
from websockets.sync.server import serve

from tests.support import eventually


def update(second, clr=" 0.21", streams=("posX", "posY", "clr")):
    values = {"posX": f" {second}.00", "posY": "-4.00", "clr": clr}
    found = [{"id": name, "current_value": values[name], "at": f"1970-01-01 00:00:{second:02}.250"} for name in streams]
    return json.dumps({"body": {"id": "31", "datastreams": found[::-1]}, "resource": "/feeds/31"})


@pytest.fixture
def studio():
    """Sends each list of messages that is put in its queue over one connection."""
    scripts = SimpleQueue()

    def talk(socket):
        request = json.loads(socket.recv())
        if request != {"headers": {"X-ApiKey": "right"}, "method": "subscribe", "resource": "/feeds/"}:
            socket.send('{"status": "401"}')
            return
        assert socket.request.path == "/ws?v=2"
        for message in scripts.get():
            socket.send(message)

    with serve(talk, "127.0.0.1", 0) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        yield f"ws://127.0.0.1:{server.socket.getsockname()[1]}/ws?v=2&room=hall", scripts
        for _ in range(5):
            scripts.put([])


def source(service):
    return service.get("/v1/rooms/hall")["sources"][0]


def test_updates_are_stored_across_a_lost_connection(studio, start_service):
    url, scripts = studio
    service = start_service(sewio=[url], sewio_key="right")
    scripts.put([update(1), update(2, clr="9999"), update(3, streams=["clr"]), "junk"])
    scripts.put([update(4, streams=["posX", "posY"])])
    eventually(lambda: len(service.export("hall")) == 2)
    assert [(e["tag"], e["t"], e["raw_x"], e["raw_y"]) for e in service.export("hall")] == [
        ("31", 1.25, 1, -4),
        ("31", 4.25, 4, -4),
    ]
    assert source(service)["dropped"] == {"no fix": 1, "not a position message": 1, "not valid JSON": 1}


def test_a_wrong_key_shows_in_the_rooms_state(studio, start_service):
    service = start_service(sewio=[studio[0]], sewio_key="wrong")
    eventually(lambda: source(service)["problem"] == "it answered 401; check --sewio-key")
    assert not source(service)["connected"]


@pytest.mark.parametrize(("options", "cause"), [([], "--sewio-key go together"), (["--sewio-key", "k"], "ws://HOST")])
def test_a_mistake_in_the_options_is_named(uwbtrack, sqlite_url, options, cause):
    assert cause in uwbtrack("serve", "--port", 0, "--db", sqlite_url, "--sewio", "http://127.0.0.1", *options).err
