"""Calibrate each recorded site, and score its test runs beside simpler trackers."""

import argparse
import time
from pathlib import Path

import numpy as np
from scipy.optimize import minimize
from scipy.stats import gmean

from benchmarks.tables import print_table
from uwbtrack import Estimates, RoomModel, Tracker, load_model
from uwbtrack.arrays import Floats
from uwbtrack.tracking.model import AxisNoise, Guards, Noise
from uwbtrack_calibration.paper import calibrate_paper
from uwbtrack_calibration.recordings.inputs import load_recordings
from uwbtrack_calibration.recordings.series import Series
from uwbtrack_calibration.tuned import calibrate_tuned
from uwbtrack_calibration.validation.figures import accuracy, as_readings, positions

COLUMNS = "Uncalibrated", "Paper's fit", "Tuned Kalman", "Kalman + our map", "Ours", "Ours, smoothed"


def errors_of(estimates: Estimates, series: list[Series]) -> Floats:
    return np.hypot(*(positions(estimates) - np.concatenate([one.truth for one in series])).T)


def tuned_kalman(runs: list[Series], ours: RoomModel, with_map: bool) -> RoomModel:
    """The peer: a gated Kalman filter with a constant offset, its four variances and its gate tuned on the runs."""
    offset = np.median(np.concatenate([run.errors for run in runs]), axis=0)
    if with_map:
        offset = [np.dot(axis.measurement.weights, axis.measurement.means) for axis in (ours.x, ours.y)]
    readings = as_readings(runs)

    def model(logs: Floats) -> RoomModel:
        qx, qy, rx, ry, gate = np.exp(np.clip(logs, -14, 5))
        x, y = (
            AxisNoise(
                process=Noise(weights=[1], means=[0], variances=[q]),
                measurement=Noise(weights=[1], means=[mean], variances=[r]),
            )
            for q, r, mean in zip((qx, qy), (rx, ry), offset, strict=True)
        )
        places = ours.map if with_map else None
        return RoomModel(filter="kalman", slot=ours.slot, x=x, y=y, guards=Guards(gate=max(1, gate)), map=places)

    def cost(logs: Floats) -> float:
        return accuracy(errors_of(Tracker(model(logs)).track(readings), runs)).rmse

    start = min((np.array([q, q, r, r, 1.6]) for q in range(-8, 2, 2) for r in range(-7, 1, 2)), key=cost)
    simplex = start + np.vstack([np.zeros(5), np.diag([1, 1, 1, 1, 0.3])])
    return model(minimize(cost, start, method="Nelder-Mead", options={"initial_simplex": simplex, "maxfev": 300}).x)


def score_site(site: Path) -> tuple[float, list[float], list[str], list[str]]:
    recordings = load_recordings(list(site.glob("stationary.csv")), sorted(site.glob("runs/*.csv")))
    tests = load_recordings([], sorted(site.glob("test-runs/*.csv"))).runs
    began = time.perf_counter()
    ours = calibrate_tuned(recordings, "ammse-remove", 0).model
    seconds = time.perf_counter() - began
    paper = calibrate_paper(recordings, "ammse-remove", 0).model
    models = [load_model(), paper, *(tuned_kalman(recordings.runs, ours, with_map) for with_map in (False, True)), ours]
    tracks = [*(Tracker(model).track(as_readings(tests)) for model in models), Tracker(ours).smooth(as_readings(tests))]
    raw = accuracy(np.hypot(*np.concatenate([run.errors for run in tests]).T)).rmse
    scores = [accuracy(errors_of(track, tests), track.column("r95")) for track in tracks]
    radius = [f"{scores[column].coverage:.1%}" for column in (0, 1, 4, 5)]
    radius.append(f"{tracks[4].column('r95').mean() / scores[4].p95:.2f}")
    return raw, [score.rmse / raw for score in scores], radius, [f"{scores[4].rmse:.3f}", f"{seconds:.0f}"]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("recordings", type=Path, help="a folder of sites, each with runs/ and test-runs/")
    sites = sorted(runs.parent for runs in parser.parse_args().recordings.glob("*/test-runs"))
    results = {site.name: score_site(site) for site in sites}
    rows = [[name, f"{raw:.3f}", *(f"{r:.3f}" for r in ratios)] for name, (raw, ratios, _, _) in results.items()]
    means = gmean([ratios for _, ratios, _, _ in results.values()])
    rows.append(["geometric mean", "", *(f"{mean:.3f}" for mean in means)])
    print_table("RMSE on the test runs, over the raw readings'", ["Site", "Raw RMSE (m)", *COLUMNS], rows)
    header = ["Site", *(COLUMNS[column] for column in (0, 1, 4, 5)), "Our width", "Our RMSE (m)", "Calibration (s)"]
    print_table("Coverage of r95", header, [[name, *radius, *rest] for name, (_, _, radius, rest) in results.items()])


if __name__ == "__main__":
    main()
