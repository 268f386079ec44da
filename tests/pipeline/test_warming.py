"""A service must not compile in its own process, because it would keep the compiler's memory."""

import importlib
import os
import sys

import pytest

from uwbtrack.estimation import compiling
from uwbtrack.pipeline import warming

MODULE = """
import os
from uwbtrack.estimation.compiling import compiled

@compiled
def double(x):
    return 2 * x

def step():
    assert os.environ.get("ONLY_IN", str(os.getpid())) == str(os.getpid())
    double(1)
"""


@pytest.fixture
def load(monkeypatch, tmp_path):
    """Return a function that imports a kernel anew, as a new process would."""
    (tmp_path / "doubling.py").write_text(MODULE)
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path / "cache"))
    monkeypatch.setattr(compiling, "_cache_folder", compiling._cache_folder.__wrapped__)

    def load():
        sys.modules.pop("doubling", None)
        return importlib.import_module("doubling")

    yield load
    sys.modules.pop("doubling", None)


def no_child(_):
    pytest.fail("a child process was started")


def test_a_child_compiles_at_the_first_start_and_none_is_needed_at_the_next(load, monkeypatch):
    warming.warm_up((first := load()).step)
    assert first.double.stats.cache_hits.total() == 1
    monkeypatch.setattr(warming, "_run_in_child", no_child)
    warming.warm_up((second := load()).step)
    assert second.double.stats.cache_hits.total() == 1


def test_the_service_compiles_for_itself_if_the_child_fails(load, monkeypatch):
    monkeypatch.setenv("ONLY_IN", str(os.getpid()))
    warming.warm_up((module := load()).step)
    assert (len(module.double.signatures), module.double.stats.cache_hits.total()) == (1, 0)


def test_no_child_is_started_where_nothing_can_be_cached(load, monkeypatch):
    monkeypatch.setattr(compiling, "_cache_folder", lambda _: "")
    monkeypatch.setattr(warming, "_run_in_child", no_child)
    warming.warm_up((module := load()).step)
    assert len(module.double.signatures) == 1
