import json
import socket
import subprocess

import pytest

from tests.support import program
from tests.support.walks import walk
from uwbtrack.cli.main import build_parser

ROUTE = "/v1/rooms/default/readings"
H2C = "Connection: Upgrade, HTTP2-Settings\r\nUpgrade: h2c\r\nHTTP2-Settings: AAEAAEAAAAIAAAAB\r\n"


def test_curl_offering_http_2(service):
    command = [program("curl"), "-sS", "--noproxy", "*", "--http2", "--data-binary", "@-", service.url + ROUTE]
    answer = subprocess.check_output(command, input=json.dumps(walk(3000)).encode())
    assert json.loads(answer) == {"accepted": 3000, "rejected": []}


@pytest.mark.parametrize("pieces", [1, 7, 10_000])
@pytest.mark.parametrize("chunked", [False, True])
def test_requests_that_offer_an_upgrade_keep_their_bodies_however_they_are_cut(service, pieces, chunked):
    def request(step, more):
        body = json.dumps(walk([step]))
        framed = f"Transfer-Encoding: chunked\r\n\r\n{len(body):x}\r\n{body}\r\n0\r\n\r\n"
        rest = framed if chunked else f"Content-Length: {len(body)}\r\n\r\n{body}"
        return f"POST {ROUTE} HTTP/1.1\r\nHost: localhost\r\n{more}{rest}"

    data = (request(0, H2C) + request(1, H2C) + request(2, "Connection: close\r\n")).encode()
    with socket.create_connection(("127.0.0.1", service.settings["port"]), 30) as client:
        client.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        for at in range(0, len(data), size := -(-len(data) // pieces)):
            client.sendall(data[at : at + size])
        assert client.makefile("rb").read().count(b'{"accepted":1,') == 3


@pytest.mark.parametrize(
    ("method", "path", "body", "status", "words"),
    [
        ("GET", "/v1/nowhere", b"", 404, "/docs lists"),
        ("GET", "/static/missing.js", b"", 404, "nothing at"),
        ("GET", "/v1/rooms/default/live", b"", 404, "is a websocket"),
        ("GET", "/v2/zones", b"", 404, "nothing at"),
        ("GET", ROUTE, b"", 405, "does not take GET"),
        ("POST", "/static/main.js", b"", 405, "does not take POST"),
        ("PUT", "/v1/rooms/default/zones/z", 5 << 20, 413, "Send less"),
        ("POST", ROUTE, 17 << 20, 413, "MiB"),
        ("PUT", "/v1/rooms/default/zones/z", b"\xff", 400, "UTF-8"),
        ("GET", "/v1/rooms/default/export?start=2026-12-19", b"", 422, "Use `from`"),
        ("GET", "/v1/rooms/default/tags/a/track?end=5", b"", 422, "Use `to`"),
        ("GET", "/v1/rooms/default/summary?form=5", b"", 422, "Use `from`"),
        ("GET", "/v2/providers/locations?crs=EPSG:4326", b"", 400, "crs is not supported"),
    ],
)
def test_every_error_has_a_cause_and_a_remedy(service, method, path, body, status, words):
    content = b" " * body if isinstance(body, int) else body
    response = service.http.request(method, path, content=content, headers={"Content-Type": "application/json"})
    assert (response.status_code, words in response.json()["detail"]) == (status, True), response.text


def test_health_answers_head_and_a_caches_own_parameter_is_let_through(service):
    assert [service.http.head(path).status_code for path in ("/healthz", "/readyz")] == [200, 200]
    assert service.export(_="1767000000", utm_source="x") == []


def test_a_date_with_no_time_is_the_whole_day(service):
    times = ["18T23:59:59", "19T00:00:00", "19T12:00:00", "19T23:59:59.5", "20T00:00:00"]
    service.post([{"tag": "a", "t": f"2026-12-{t}Z", "x": 1, "y": 2} for t in times])
    assert [e["seq"] for e in service.export(**{"from": "2026-12-19", "to": "2026-12-19"})] == [2, 3, 4]


def test_a_nul_in_a_tag_filter_matches_nothing(start_service, postgres_url):
    service = start_service(db=postgres_url)
    service.post(walk(1))
    assert (service.get("tags", tags="a\0")["tags"], service.export(tag="\0")) == ([], [])
    service.stop()


def test_the_variables_that_kubernetes_sets_are_not_taken_for_settings(monkeypatch):
    monkeypatch.setenv("UWBTRACK_PORT", "tcp://uwbtrack:8000")
    assert build_parser().parse_args(["serve"]).port == 8000
