import csv
import json
import subprocess

import numpy as np
import pytest

from tests.support import shared
from tests.support.services import COMMAND
from uwbtrack.estimation.names import FILTER_NAMES


@pytest.mark.parametrize("name", FILTER_NAMES)
def test_plain_matches_the_reference_output(uwbtrack, name):
    model, readings = shared("paper/ubisense-lab.json"), shared("paper/readings.csv")
    rows = uwbtrack("track", readings, "--model", model, "--filter", name, "--plain").rows
    expected = list(csv.DictReader(shared("paper/expected.csv").read_text().splitlines()))
    ours = [[float(row[column]) for column in "txy"] for row in rows]
    theirs = [[float(row[column]) for column in ("t", f"{name}.x", f"{name}.y")] for row in expected]
    np.testing.assert_allclose(ours, theirs, rtol=0, atol=1e-6)


def test_it_is_the_services_own_tracker(uwbtrack, service, site):
    run = site / "runs/run1.csv"
    assert uwbtrack("replay", run, "--url", service.url, "--speed", 0).status == 0
    served = csv.DictReader(service.http.get("/v1/rooms/default/export").text.splitlines())
    assert [row | {"model": "0"} for row in uwbtrack("track", run).rows] == list(served)


def test_truth_columns_are_never_read(uwbtrack, site, tmp_path):
    header, *lines = (site / "runs/run1.csv").read_text().splitlines()
    (tmp_path / "spoilt.csv").write_text("\n".join([header, *(line.rsplit(",", 2)[0] + ",?,?" for line in lines)]))
    assert uwbtrack("track", tmp_path / "spoilt.csv") == uwbtrack("track", site / "runs/run1.csv")


def test_it_says_when_it_is_uncalibrated(uwbtrack, site):
    assert "Uncalibrated" in uwbtrack("track", site / "runs/run1.csv").err


def test_it_reads_a_pipe_and_ends_quietly_when_the_reader_leaves(site):
    with (site / "stationary.csv").open() as log:
        pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
        with subprocess.Popen([*COMMAND, "track", "-", "--model", "generic"], stdin=log, **pipes) as process:
            assert process.stdout.readline().startswith(b"seq,tag,t,x,y")
            process.stdout.close()
            assert process.stderr.read() == b""


def test_evaluate_scores_the_raw_readings_and_every_filter(uwbtrack, site):
    run = site / "test-runs/run4.csv"
    scores = json.loads(uwbtrack("evaluate", run, "--json").out)
    truth = np.loadtxt(run, delimiter=",", skiprows=1, usecols=(2, 3, 4, 5))
    estimates = np.array([[float(row[name]) for name in ("x", "y", "r95")] for row in uwbtrack("track", run).rows])
    errors = np.hypot(*(estimates[:, :2] - truth[:, 2:]).T)
    assert list(scores) == ["raw", *FILTER_NAMES]
    assert scores["raw"]["cep"] == pytest.approx(np.median(np.hypot(*(truth[:, :2] - truth[:, 2:]).T)))
    assert scores["ammse-remove"]["rmse"] == pytest.approx(np.sqrt(np.mean(errors**2)))
    assert scores["ammse-remove"]["coverage"] == pytest.approx(np.mean(errors <= estimates[:, 2]))
