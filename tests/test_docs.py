"""The docs' examples run, and their links and options exist."""

import json
import os
import re
import subprocess
import sys
from pathlib import Path

import pytest

from tests.support import ROOT, program
from uwbtrack.cli.main import build_parser
from uwbtrack.tracking.model import parse_model

PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
each_page = pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", (ROOT / page).read_text(), re.MULTILINE | re.DOTALL)


def run_commands(page, service, tmp_path):
    program("curl")
    script = "".join(blocks(page, "sh")).replace("http://127.0.0.1:8000", service.url)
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
    assert (tmp_path / "smoothed.csv").read_text().count("\n") > 400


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
    assert set(re.findall(r"(?<![\w-])--[a-z][a-z-]+", page.read_text())) - known <= {"--profile", "--data-binary"}
