"""The service behind a real nginx, with the configuration from the docs."""

import re

import pytest
from playwright.sync_api import expect

from tests.support import ROOT
from tests.support.servers import Nginx
from tests.support.services import Client
from tests.support.walks import walk

pytestmark = pytest.mark.xdist_group("browser")

DOCUMENTED = re.findall(r"```nginx\n(.*?)```", (ROOT / "docs/operations.md").read_text(), re.DOTALL)[0]


@pytest.fixture
def behind_nginx(service, tmp_path, processes):
    def start(server=DOCUMENTED):
        server = re.sub(r"listen .*;", "listen PORT;", re.sub(r"ssl_cert.*", "", server))
        processes.append(nginx := Nginx(tmp_path, server.replace("http://127.0.0.1:8000", service.url)).start())
        return Client(f"http://127.0.0.1:{nginx.port}/uwb")

    return start


def test_the_map_and_the_api_page_work_under_a_prefix_on_another_port(behind_nginx, visit):
    page = visit(outside := behind_nginx())
    expect(page.locator("#connection")).to_have_text("Live")
    outside.post([reading for tag in "ab" for reading in walk(10_000, tag)])
    expect(page.locator("#tags tr")).to_have_count(2 + page.locator("#tags thead tr").count())
    assert page.evaluate("fetch('v1/rooms/hall', {method: 'PUT'}).then((response) => response.ok)")
    expect(visit(outside, "/docs").locator("body")).to_contain_text("/v1/rooms/{room}/readings")


@pytest.mark.parametrize("headers", ["", "proxy_set_header Host $host;"])
def test_redirects_the_description_and_the_pages_files_need_no_special_headers(behind_nginx, headers):
    outside = behind_nginx(
        f"server {{ listen 80;\n location /uwb/ {{ proxy_pass http://127.0.0.1:8000/; {headers} }} }}"
    )
    assert outside.http.get("/v1/rooms/default/tags/?tags=a", follow_redirects=True).url == (
        f"{outside.url}/v1/rooms/default/tags?tags=a"
    )
    description = outside.http.get("/openapi.json")
    assert description.url.join(description.json()["servers"][0]["url"]) == f"{outside.url}/"
    assert outside.http.get("/static/main.js", headers={"Origin": outside.url.removesuffix("/uwb")}).is_success


def test_another_origin_is_still_refused(behind_nginx):
    assert behind_nginx().http.put("/v1/rooms/hall", headers={"Origin": "http://127.0.0.1:1"}).status_code == 403
