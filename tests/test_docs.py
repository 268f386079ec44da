"""The docs' examples run, and their links and options exist."""

import csv
import json
import os
import re
import subprocess
import sys
from contextlib import closing
from itertools import islice
from pathlib import Path

import pytest
from websockets.exceptions import InvalidStatus

from tests.support import ROOT, eventually, program
from tests.support.site import in_time_order, name_tags, route
from tests.support.walks import walk
from uwbtrack.cli.main import build_parser
from uwbtrack.tracking.model import parse_model

PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
each_page = pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", (ROOT / page).read_text(), re.MULTILINE | re.DOTALL)


def run_commands(page, service, tmp_path, addresses=None):
    program("curl")
    script = "".join(blocks(page, "sh"))
    for written, real in {"http://127.0.0.1:8000": service.url, **(addresses or {})}.items():
        script = script.replace(written, real)
    env = os.environ | {"PATH": f"{Path(sys.executable).parent}:{os.environ['PATH']}", "no_proxy": "*"}
    done = subprocess.run(["sh", "-ec", script], cwd=tmp_path, env=env, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr


def test_starting_from_ranges(service, tmp_path):
    run_commands("docs/ranges.md", service, tmp_path)
    assert (tmp_path / "after.csv").read_text().count("\n") - 1 == len(service.export()) > 800
    assert [(round(each["x"], 1), round(each["y"], 1)) for each in service.export("lab")] == [(3, 4)]
    exec(*blocks("docs/ranges.md", "python"), {})


def test_the_calibration_walk_through(service, tmp_path):
    run_commands("docs/calibration.md", service, tmp_path)
    assert service.get("model") == json.loads((tmp_path / "hall.json").read_text())
    assert [model["version"] for model in service.get("models")["models"] if model["current"]] == [1]
    assert (tmp_path / "smoothed.csv").read_text().count("\n") > 400


def test_naming_reporting_and_erasing(service, tmp_path):
    for page in ("docs/map.md", "docs/tags.md"):
        run_commands(page, service, tmp_path)
    assert [tag["name"] for tag in service.get("tag-details")["tags"]] == ["Forklift 3", "Picker 1"]
    assert (tmp_path / "day.csv").read_text().endswith("dock (min),dock (visits)\n")


def test_a_rule_and_its_webhook(start_service, receiver, tmp_path):
    service, names = start_service(allow_webhook=["127.0.0.1"]), {}
    run_commands("docs/alerts.md", service, tmp_path, {"https://erp.example/uwb": f"http://{receiver.host}"})
    receiver.secret = json.loads((tmp_path / "webhook.json").read_text())["secret"]
    name_tags(service)
    service.post(in_time_order(route("truck", (0, 0), (5, 4)), route("aide", (0, 4.5), (5, 4.5))))
    exec(*blocks("docs/alerts.md", "python"), names)
    call = eventually(lambda: receiver.calls["/"])[0]
    kind, data = names["receive"](receiver.secret, call.content, call.headers)
    assert (kind, data["names"]) == ("alert.raised", ["Truck", "Aide"])


def test_making_a_room_and_loading_its_history(service, tmp_path, monkeypatch):
    monkeypatch.setenv("no_proxy", "*")
    run_commands("docs/clients.md", service, tmp_path)
    exec(blocks("docs/clients.md", "python")[1].replace("http://127.0.0.1:8000", service.url), names := {})
    assert (tmp_path / "day.csv").read_text().count("bed-7") == 2
    assert names["history"]["raw_x"].tolist() == [4.06, 4.11]
    assert [(tag, time.isoformat()) for tag, time in names["each_second"].index] == [
        ("bed-7", "2026-12-19T08:00:00+00:00")
    ]


def test_a_position_through_omlox(service, tmp_path):
    run_commands("docs/hardware.md", service, tmp_path)
    assert service.latest("cart")["raw_x"] == 4.06


def test_the_client_that_resumes_misses_and_repeats_nothing(start_process, monkeypatch):
    monkeypatch.setenv("no_proxy", "*")
    exec(blocks("docs/clients.md", "python")[0], names := {"__name__": "example"})
    service = start_process()
    service.post(walk(5))
    url = f"ws{service.url.removeprefix('http')}/v1/rooms/default/live"
    with closing(names["follow"](url, 2)) as stream:
        seen = list(islice(stream, 3))
        service.kill()
        service.start()
        service.post(walk(range(5, 9)))
        assert [*seen, *islice(stream, 4)] == service.export()[2:]
    with pytest.raises(InvalidStatus):
        next(names["follow"](url.replace("default", "nowhere")))


def test_reading_a_file_with_other_names_and_units(service, tmp_path):
    run_commands("docs/files.md", service, tmp_path)
    rows = csv.DictReader((tmp_path / "estimates.csv").read_text().splitlines())
    assert [(row["tag"], row["t"], row["raw_x"]) for row in rows] == [("0042", "0.0", "4.06"), ("0042", "0.1", "4.11")]


def test_the_python_and_model_examples():
    examples = blocks("docs/tracking.md", "python")
    assert len(examples) == 2
    for example in examples:
        exec(example, {})
    assert parse_model(blocks("docs/tracking.md", "json")[0].encode()).slot == 0.108


@each_page
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\((?!http)([^)#]+)#?([^)]*)\)", page.read_text()):
        assert (page.parent / target).exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", (page.parent / target).read_text(), re.MULTILINE)
            assert anchor in [heading.lower().replace(" ", "-") for heading in headings]


@each_page
def test_every_option_that_is_named_exists(page):
    (commands,) = build_parser()._subparsers._group_actions
    known = {flag for parser in commands.choices.values() for flag in parser._option_string_actions}
    assert set(re.findall(r"(?<![\w-])--[a-z][a-z-]+", page.read_text())) - known <= {
        "--profile",
        "--data-binary",
        "--upgrade",
        "--no-deps",
    }
