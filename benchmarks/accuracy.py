"""Calibrate each recorded site, and score its test runs beside simpler trackers."""

import argparse
import time
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np
from scipy.stats import gmean

from benchmarks.kalman import tuned_kalman
from benchmarks.tables import print_table
from uwbtrack import Estimates, Readings, RoomModel, Tracker, load_model
from uwbtrack.arrays import Floats
from uwbtrack.tracking.places import look_up_all
from uwbtrack.tracking.rules import rules_for
from uwbtrack_calibration.paper import calibrate_paper
from uwbtrack_calibration.recordings.inputs import load_recordings
from uwbtrack_calibration.recordings.series import Series
from uwbtrack_calibration.tuned import calibrate_tuned
from uwbtrack_calibration.validation.figures import as_readings, positions

PACE = 3


class Site(NamedTuple):
    """Each table's cells for one site, by column."""

    errors: dict[str, float]
    errors_at_pace: dict[str, float]
    radius: dict[str, str]


def truth_of(series: list[Series]) -> Floats:
    return np.concatenate([one.truth for one in series])


def less(readings: Readings, bias: Floats) -> Readings:
    return replace(readings, x=readings.x - bias[..., 0], y=readings.y - bias[..., 1])


def corrected(readings: Readings, model: RoomModel) -> Readings:
    """Take the model's bias map and offset out of the readings."""
    rules = rules_for(model, model.filter)
    return less(readings, look_up_all(rules.places, np.column_stack([readings.x, readings.y]))[:, :2] + rules.offset)


def score_site(site: Path) -> Site:
    recordings = load_recordings(list(site.glob("stationary.csv")), sorted(site.glob("runs/*.csv")))
    began = time.perf_counter()
    ours = calibrate_tuned(recordings, "ammse-remove", 0).model
    seconds = time.perf_counter() - began
    paper = calibrate_paper(recordings, "ammse-remove", 0).model
    runs, runs_truth = as_readings(recordings.runs), truth_of(recordings.runs)
    offset = np.median(np.concatenate([run.errors for run in recordings.runs]), axis=0)
    kalman, behind_map = (tuned_kalman(own, runs_truth) for own in (less(runs, offset), corrected(runs, ours)))

    def score(tests: list[Series]) -> tuple[dict[str, float], dict[str, Estimates]]:
        readings, truth = as_readings(tests), truth_of(tests)
        mapped = corrected(readings, ours)
        tracks = {
            "Uncalibrated": Tracker(load_model()).track(readings),
            "Paper's fit": Tracker(paper).track(readings),
            "Calibrated": Tracker(ours).track(readings),
            "Smoothed": Tracker(ours).smooth(readings),
        }
        found = {
            "Tuned Kalman": kalman(less(readings, offset)),
            "Bias map alone": np.column_stack([mapped.x, mapped.y]),
            "Map and Kalman": behind_map(mapped),
        } | {name: positions(track) for name, track in tracks.items()}
        raw = np.linalg.norm(np.column_stack([readings.x, readings.y]) - truth)
        return {name: float(np.linalg.norm(own - truth) / raw) for name, own in found.items()}, tracks

    tests = load_recordings([], sorted(site.glob("test-runs/*.csv"))).runs
    errors, tracks = score(tests)
    distances = {name: np.hypot(*(positions(track) - truth_of(tests)).T) for name, track in tracks.items()}
    radius = {name: f"{np.mean(distances[name] <= track.column('r95')):.1%}" for name, track in tracks.items()}
    radius["Width"] = f"{tracks['Calibrated'].column('r95').mean() / np.percentile(distances['Calibrated'], 95):.2f}"
    radius["Raw RMSE (m)"] = f"{np.sqrt(np.mean(distances['Calibrated'] ** 2)) / errors['Calibrated']:.2f}"
    radius["Calibration (s)"] = f"{seconds:.0f}"
    return Site(errors, score([replace(one, t=one.t / PACE)[::PACE] for one in tests])[0], radius)


def print_errors(title: str, sites: dict[str, dict[str, float]]) -> None:
    columns = list(next(iter(sites.values())))
    rows = {f"`{name}`": list(errors.values()) for name, errors in sites.items()}
    rows["Geometric mean"] = gmean(list(rows.values())).tolist()
    print_table(title, ["Site", *columns], [[name, *(f"{r:.2f}" for r in ratios)] for name, ratios in rows.items()])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("recordings", type=Path, help="a folder of sites, each with runs/ and test-runs/")
    folders = sorted(runs.parent for runs in parser.parse_args().recordings.glob("*/test-runs"))
    sites = {folder.name: score_site(folder) for folder in folders}
    print_errors("RMSE on the test runs, over the raw readings'", {name: site.errors for name, site in sites.items()})
    print_errors(f"The same at {PACE} times the pace", {name: site.errors_at_pace for name, site in sites.items()})
    header = ["Site", *sites[folders[0].name].radius]
    print_table("Coverage of r95", header, [[f"`{name}`", *site.radius.values()] for name, site in sites.items()])


if __name__ == "__main__":
    main()
