"""Score recorded ranges with no calibration, from a walk and with truth, beside the two usual methods."""

import argparse
import csv
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

import numpy as np
from scipy.stats import gmean

from benchmarks.large_log import measure
from benchmarks.range_peers import extended_kalman, least_squares
from benchmarks.tables import print_table
from uwbtrack import Anchors, Estimates, Ranges, RangeTracker, load_model, read_anchors, read_ranges
from uwbtrack.arrays import Floats, Integers
from uwbtrack.cli.values import height
from uwbtrack.simulation.files import write_ranges
from uwbtrack.simulation.ranging import RangeRecording

_SETTLING_SECONDS = 3
PEERS = {"Least squares": least_squares, "Extended Kalman": extended_kalman}


class Site(NamedTuple):
    errors: dict[str, float]
    coverage: dict[str, float]
    cost: list[str]


def by_tag(paths: list[Path], anchors: Anchors) -> list[RangeRecording]:
    recordings = []
    for log in (read_ranges(path, anchors, truth=True) for path in paths):
        for tag in np.unique(log.ranges.tag):
            rows = np.flatnonzero(log.ranges.tag == tag)
            rows = rows[np.argsort(log.ranges.t_us[rows], kind="stable")]
            recordings.append(RangeRecording(log.ranges[rows], log.truth[rows]))
    return recordings


def scored(ranges: Ranges) -> Integers:
    """Return the last range of each moment, once every method has had time to start."""
    return np.flatnonzero((np.diff(ranges.t, append=np.inf) > 0) & (ranges.t >= ranges.t[0] + _SETTLING_SECONDS))


def standing(estimates: Estimates, ranges: Ranges) -> Floats:
    """Return x, y and r95 as they stood after each range."""
    rows = (np.searchsorted(estimates.records["t_us"], ranges.t_us, side="right") - 1).clip(0)
    return np.column_stack([estimates.column(name)[rows] for name in ("x", "y", "r95")])


def score_site(folder: Path, stated_height: str, scratch: Path) -> Site:
    anchors, runs = read_anchors(folder / "anchors.csv", height(stated_height)), sorted(folder.glob("runs/*.csv"))
    blind = [scratch / f"{folder.name}-{run.name}" for run in runs]
    for run, path in zip(runs, blind, strict=True):
        log = read_ranges(run, anchors)
        write_ranges(path, RangeRecording(log.ranges, log.truth), with_truth=False)
    models, cost = {"No calibration": load_model()}, list[str]()
    for name, files in ("From a walk", blind), ("With truth", runs):
        given = "--runs", *files, "--anchors", folder / "anchors.csv", f"--height={stated_height}"
        cost += measure("-m", "uwbtrack", "calibrate", *given, "--out", scratch / "model.json")
        models[name] = load_model(scratch / "model.json")
    tests, site = by_tag(sorted(folder.glob("test-runs/*.csv")), anchors), Site({}, {}, cost)
    truth = np.vstack([own[scored(ranges), :2] for ranges, own in tests])

    def score(name: str, method: Callable[[Ranges], Floats]) -> None:
        found = np.vstack([method(ranges)[scored(ranges)] for ranges, _ in tests])
        misses = np.hypot(*(found[:, :2] - truth).T)
        site.errors[name] = float(np.sqrt(np.mean(misses**2)))
        if found.shape[1] > 2:
            site.coverage[name] = float(np.mean(misses <= found[:, 2]))

    def numbers(ranges: Ranges) -> Integers:
        return np.array(list(map(anchors.names.index, ranges.anchor)))

    for name, peer in PEERS.items():
        score(name, lambda r, peer=peer: peer(r.t, numbers(r), r.range, anchors.places, anchors.heights))
    for name, model in models.items():
        score(name, lambda r, model=model: standing(RangeTracker(anchors, model).track(r), r))
    score("Smoothed", lambda r: standing(RangeTracker(anchors, models["With truth"]).smooth(r), r))
    return site


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("recordings", type=Path, help="sites.csv, and each site's anchors.csv, runs/ and test-runs/")
    folder = parser.parse_args().recordings
    with (folder / "sites.csv").open() as file, tempfile.TemporaryDirectory() as scratch:
        sites = {
            f"`{row['site']}`": score_site(folder / row["site"], row["height"], Path(scratch))
            for row in csv.DictReader(file)
        }
    first, errors = next(iter(sites.values())), np.array([list(site.errors.values()) for site in sites.values()])
    rows = [[name, *(f"{error:.3f}" for error in own)] for name, own in zip(sites, errors, strict=True)]
    ratios = gmean(errors / errors[:, : len(PEERS)].min(axis=1, keepdims=True))
    rows.append(["Over the better of the first two", *(f"{ratio:.2f}" for ratio in ratios)])
    print_table("RMSE on the test runs (m)", ["Site", *first.errors], rows)
    rows = [[name, *(f"{share:.0%}" for share in site.coverage.values())] for name, site in sites.items()]
    print_table("Coverage of r95", ["Site", *first.coverage], rows)
    header = ["Site", "A walk (s)", "Memory (MB)", "With truth (s)", "Memory (MB)"]
    print_table("Calibrating", header, [[name, *site.cost] for name, site in sites.items()])


if __name__ == "__main__":
    main()
