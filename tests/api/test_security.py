import json
import socket

import pytest
from websockets.exceptions import ConnectionClosed, InvalidStatus

from tests.support.services import Client, receive
from tests.support.walks import walk
from uwbtrack import InputError
from uwbtrack.api import bodies
from uwbtrack.runtime.service import Service
from uwbtrack.runtime.settings import Settings

READINGS = "/v1/rooms/default/readings"


def handshake_status(client, **options):
    try:
        with client.live(**options):
            return 101
    except InvalidStatus as refusal:
        return refusal.response.status_code


def may(client):
    """Return the statuses for ingest, reading, the websocket and administration."""
    http = client.http
    return (
        client.send(walk(1)).status_code,
        http.get("/v1/rooms").status_code,
        handshake_status(client),
        http.put("/v1/rooms/default").status_code,
    )


@pytest.fixture
def closed(start_service):
    return start_service(token=["root"], ingest_token=["in"], read_token=["out"])


def test_each_token_may_do_its_own_part_only(closed):
    assert {token: may(Client(closed.url, token)) for token in (None, "roo", "root", "in", "out")} == {
        None: (401, 401, 401, 401),
        "roo": (401, 401, 401, 401),
        "root": (200, 200, 101, 200),
        "in": (200, 403, 403, 403),
        "out": (403, 200, 101, 403),
    }


def test_every_route_but_the_probes_and_the_description_needs_a_token(closed):
    stranger, paths = Client(closed.url).http, closed.get("/openapi.json")["paths"]
    routes = [(method, path) for path, operations in paths.items() for method in operations]
    open_routes = {path for method, path in routes if stranger.request(method, path).status_code != 401}
    assert open_routes == {"/healthz", "/readyz", "/v1/access"}


def test_a_stored_token_works_until_it_is_revoked_and_its_secret_is_not_kept(closed, tmp_path):
    secret = closed.put("/v1/tokens/wall", {"scopes": ["read"]})["token"]
    closed.restart()
    assert not any(secret.encode() in file.read_bytes() for file in tmp_path.iterdir())
    wall = Client(closed.url, secret)
    assert may(wall) == (403, 200, 101, 403)
    assert wall.http.get("/v1/tokens").status_code == 403
    with wall.live("since=0") as live:
        closed.http.delete("/v1/tokens/wall")
        with pytest.raises(ConnectionClosed, match="4401"):
            receive(live)
    assert may(wall)[1] == 401


def test_a_browser_can_offer_its_token_as_a_subprotocol(closed):
    assert handshake_status(Client(closed.url), subprotocols=["uwbtrack", f"bearer.{b'out'.hex()}"]) == 101


def test_tokens_and_forged_lines_never_reach_the_log(start_process, sqlite_url):
    service = start_process("--db", sqlite_url, "--token", "s3cret", token="s3cret")
    may(service), may(Client(service.url, "wr0ng")), service.http.put("/v1/rooms/a%0AERROR forged")
    service.stop()
    log = service.log.read_text()
    assert "a token is needed" in log
    assert not any(text in log for text in ("s3cret", "wr0ng", "ERROR"))


def test_listening_beyond_loopback_needs_a_token_or_consent(sqlite_url):
    with pytest.raises(InputError, match="--no-auth"):
        Service(Settings(host="0.0.0.0", db=sqlite_url))
    Service(Settings(host="0.0.0.0", db=sqlite_url, no_auth=True)).close()
    Service(Settings(host="0.0.0.0", db=sqlite_url, token=["t"])).close()


def test_only_the_own_and_the_allowed_origins_may_post_or_listen(start_service):
    service = start_service(allow_origin=["https://wall.example/"])
    for origin, allowed in {
        service.url: True,
        "https://wall.example": True,
        "https://other.example": False,
        "null": False,
    }.items():
        response = service.http.post(READINGS, json=walk(1), headers={"Origin": origin})
        assert (response.status_code, handshake_status(service, origin=origin)) == (
            (200, 101) if allowed else (403, 403)
        )
    preflight = {"Origin": "https://wall.example", "Access-Control-Request-Method": "POST"}
    assert (
        service.http.options(READINGS, headers=preflight).headers["Access-Control-Allow-Origin"] == preflight["Origin"]
    )


def test_with_no_token_a_foreign_host_name_is_refused(start_service):
    service = start_service(allow_host=["rtls.example"])
    hosts = {
        "localhost:80": 200,
        "[::1]:80": 200,
        "RTLS.example": 200,
        "other.example": 403,
        "127.0.0.1.other.example": 403,
    }
    assert {host: service.http.get("/v1/rooms", headers={"Host": host}).status_code for host in hosts} == hosts


def test_a_body_that_says_it_is_too_large_is_refused_before_it_is_sent(service):
    with socket.create_connection(("127.0.0.1", service.settings["port"]), timeout=10) as raw:
        raw.sendall(f"POST {READINGS} HTTP/1.1\r\nHost: localhost\r\nContent-Length: {10**10}\r\n\r\n".encode())
        assert raw.recv(100).startswith(b"HTTP/1.1 413")


def test_each_limit_has_a_clear_refusal(start_service, monkeypatch):
    service = start_service(max_tags=2, max_subscribers=1)

    def refusal(content, path=READINGS):
        response = service.http.request("POST" if path == READINGS else "PUT", path, content=content)
        return response.status_code, response.text

    for (status, text), (expected, cause) in (
        (refusal(iter([b" " * 2**20] * 17)), (413, "16 MiB")),
        (refusal(json.dumps([{"tag": "a", "x": 1, "y": 1}] * 100_001)), (413, "100,000 readings")),
        (refusal("[" + "[]," * 3_000_000 + "0]"), (413, "JSON values")),
        (refusal("tag,x,y\n" + "a,1,1\n" * 100_001), (413, "100,000 readings")),
        (refusal("[" * 33 + "]" * 33), (400, "nested more than 32")),
        (refusal(json.dumps(walk(1, tag="a" * 129))), (422, "128 characters")),
        (refusal(b" " * (5 << 20), "/v1/rooms/default/model"), (413, "")),
        (refusal(b"", "/v1/rooms/" + "r" * 65), (422, "64 characters")),
    ):
        assert (status, cause in text) == (expected, True), text
    receipt = service.send([{}, *(walk(1, tag)[0] for tag in "abca")]).json()
    assert (receipt["accepted"], receipt["rejected"][1]["index"]) == (3, 3)
    assert "--max-tags" in receipt["rejected"][1]["reason"]
    with service.live():
        assert handshake_status(service) == 429
    monkeypatch.setattr(bodies, "_ALL_BODIES", 5000)
    assert (service.send(walk(100)).status_code, service.send(walk(1)).status_code) == (429, 200)
