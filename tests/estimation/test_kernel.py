import errno
import math
import os
import subprocess
import sys

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.integrate import quad

from uwbtrack.estimation import compiling
from uwbtrack.estimation.axis import Axis, axis_filter, radius95
from uwbtrack.estimation.filters import FILTERS, axis_model
from uwbtrack.estimation.kernel import filter_axis
from uwbtrack.estimation.mixtures import Gaussian, scalar_mixture

seeds = st.integers(0, 2**32)
STEPS = 30
each_filter = pytest.mark.parametrize("name", FILTERS)


def scene(seed):
    rng = np.random.default_rng(seed)
    noises = [
        scalar_mixture(rng.uniform(0.05, 1, count), rng.normal(0, 0.1, count), 10 ** rng.uniform(-4, -1, count))
        for count in rng.integers(1, 5, 2)
    ]
    return noises, rng.normal(0, 0.2, STEPS).cumsum(), 0.108 * rng.integers(1, 6, STEPS)


def run_kernel(name, noises, readings, intervals, origin=0.0):
    return filter_axis(Axis(origin, 0.0, 0.01, 0.0, 1.0), readings, intervals, axis_filter(name, *noises))


def run_matrices(name, noises, readings, intervals, origin=0.0):
    belief, rows = Gaussian(np.array([origin, 0]), np.diag([0.01, 1.0])), []
    for z, interval in zip(readings, intervals, strict=True):
        belief = FILTERS[name](belief, np.array([z]), axis_model(interval, *noises))
        rows.append([*belief.mean, *belief.covariance[np.triu_indices(2)]])
    return np.array(rows)


def assert_valid(beliefs):
    assert np.isfinite(beliefs).all()
    assert (beliefs[:, 2] > 0).all()
    assert (beliefs[:, 2] * beliefs[:, 4] > beliefs[:, 3] ** 2).all()


@each_filter
@given(seeds)
def test_the_kernel_equals_the_matrix_form(name, seed):
    np.testing.assert_allclose(run_kernel(name, *scene(seed)), run_matrices(name, *scene(seed)), atol=1e-8)


@each_filter
@given(seeds, st.integers(0, STEPS - 1))
def test_a_reading_a_million_sigma_away_leaves_covariances_valid(name, seed, where):
    noises, readings, intervals = scene(seed)
    readings[where] += 1e6
    assert_valid(run_kernel(name, noises, readings, intervals))


@each_filter
@given(seeds)
def test_identical_readings_leave_covariances_valid(name, seed):
    assert_valid(run_kernel(name, scene(seed)[0], np.full(3000, 0.5), np.full(3000, 0.108)))


@each_filter
@pytest.mark.parametrize("run", [run_kernel, run_matrices])
@pytest.mark.parametrize("seed", range(8))
def test_coordinates_in_the_millions_change_nothing_but_the_origin(name, run, seed):
    noises, readings, intervals = scene(seed)
    far = run(name, noises, readings + 5e6, intervals, origin=5e6)
    assert_valid(far)
    np.testing.assert_allclose(far - [5e6, 0, 0, 0, 0], run(name, noises, readings, intervals), atol=1e-5)


@pytest.mark.parametrize("ratio", np.linspace(0, 1, 11))
def test_the_radius_holds_95_percent(ratio):
    radius = radius95(4.0, 4.0 * ratio**2)

    def inside(y):
        half_width = math.sqrt(max(0, radius**2 - (2 * ratio * y) ** 2))
        return math.exp(-y * y / 2) / math.sqrt(2 * math.pi) * math.erf(half_width / 2 / math.sqrt(2))

    assert quad(inside, -8, 8, limit=200)[0] == pytest.approx(0.95, abs=0.002)


def test_with_no_writable_folder_kernels_run_uncached(monkeypatch, tmp_path):
    (tmp_path / "file").touch()
    monkeypatch.setattr(compiling, "_PACKAGE", tmp_path / "file")
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path / "file"))
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "file"))
    monkeypatch.setattr(compiling, "_cache_folder", compiling._cache_folder.__wrapped__)
    assert compiling._cache_folder(()) == ""
    assert compiling.compiled(lambda x: x + 1)(1) == 2


@pytest.mark.parametrize("fault", ["empty files", "empty data", "full disk"])
def test_a_damaged_or_full_cache_costs_only_a_compilation(monkeypatch, tmp_path, caplog, fault):
    def double(x):
        return 2 * x

    def no_space(*_):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(compiling, "_cache_folder", lambda _: str(tmp_path))
    if fault == "full disk":
        monkeypatch.setattr("numba.core.caching.IndexDataCacheFile._open_for_write", no_space)
    assert compiling.compiled(double)(1) == 2
    for file in tmp_path.rglob("*.nbc" if fault == "empty data" else "*.nb?"):
        file.write_bytes(b"")
    assert compiling.compiled(double)(2) == 4
    assert ("cannot cache" if fault == "full disk" else "is damaged") in caplog.text
    (kernel := compiling.compiled(double))(3)
    assert bool(kernel.stats.cache_hits) == (fault != "full disk")


def test_the_log_says_once_that_a_kernel_is_being_compiled(monkeypatch, tmp_path, caplog):
    def double(x):
        return 2 * x

    double.__module__ = compiling.__name__
    caplog.set_level("INFO", "uwbtrack")
    monkeypatch.setattr(compiling, "_cache_folder", lambda _: str(tmp_path))
    for number, notices in (1, 1), (1, 0), (1.5, 1):
        caplog.clear()
        monkeypatch.setattr(compiling._notice, "is_given", False)
        compiling.compiled(double)(number)
        assert caplog.text.count("can take a minute") == notices
    compiling.compiled(double)(1j)
    assert caplog.text.count("can take a minute") == 1


def test_the_commands_help_imports_nothing_heavy():
    code = "import sys, uwbtrack.cli.main as m; m.build_parser(); print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", code], env=os.environ, text=True).split()
    assert not {"numpy", "numba", "fastapi", "sklearn", "sqlalchemy"} & set(loaded)
