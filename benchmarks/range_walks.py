"""What a walk of two minutes gains in random simulated rooms, and whether a misplaced anchor is named."""

import argparse
import io
import tempfile
from concurrent.futures import ProcessPoolExecutor
from contextlib import redirect_stderr, redirect_stdout
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np
from scipy.stats import gmean

from benchmarks.range_accuracy import by_tag, scored, standing
from benchmarks.tables import print_table
from uwbtrack import Anchors, RangeTracker, RoomModel, load_model
from uwbtrack.cli.main import main as uwbtrack
from uwbtrack.simulation.files import write_anchors, write_ranges
from uwbtrack.simulation.ranging import RangingRoom, wall_anchors
from uwbtrack.simulation.room import SLOT, SimulatedRoom
from uwbtrack.simulation.walks import Walkers
from uwbtrack.tracking.evidence import Evidence

_SLOTS = round(120 / SLOT)


class Outcome(NamedTuple):
    """`named` is None if no anchor was, and otherwise whether it was the right one."""

    accepted: bool
    named: bool | None
    over_uncalibrated: float


def try_room(count: int, mistake: float, seed: int) -> Outcome:
    rng = np.random.default_rng([count, seed])
    floor = SimulatedRoom(width=rng.uniform(8, 25), depth=rng.uniform(6, 15))
    walls = wall_anchors(floor)
    places = {name: at for name, at in zip(walls.names, walls.places, strict=True) if count == 6 or name not in "A2 A5"}
    offset, scale, spread = rng.uniform([-0.2, 0, 0], [0.6, 0.01, 0.15])
    room = RangingRoom(Anchors.of(places, 1.0), offset, scale, spread, seed=seed)
    wrong, angle = list(places)[seed % count], rng.uniform(0, 2 * np.pi)
    entered = Anchors.of(places | {wrong: places[wrong] + mistake * np.array([np.cos(angle), np.sin(angle), 0])}, 1.0)
    with tempfile.TemporaryDirectory() as scratch, redirect_stdout(io.StringIO()), redirect_stderr(io.StringIO()):
        anchors, walk, others, out = (Path(scratch, name) for name in ("a.csv", "walk.csv", "others.csv", "model.json"))
        write_anchors(anchors, entered)
        write_ranges(walk, room.follow(Walkers(floor, 1, rng).record(0, _SLOTS), rng), with_truth=False)
        write_ranges(others, room.follow(Walkers(floor, 3, rng).record(0, _SLOTS), rng))
        uwbtrack(["calibrate", "--runs", str(walk), "--anchors", str(anchors), "--height", "1", "--out", str(out)])
        model, tests = load_model(out), by_tag([others], entered)

    def error(own: RoomModel) -> float:
        misses = ((standing(RangeTracker(entered, own).track(r), r) - truth)[scored(r), :2] for r, truth in tests)
        return float(np.linalg.norm(np.vstack(list(misses))))

    evidence = Evidence.of(model)
    named = evidence.misplaced and evidence.misplaced.anchor == wrong
    return Outcome(evidence.accepted, named, error(model) / error(load_model()))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rooms", type=int, default=50)
    seeds, rows = range(parser.parse_args().rooms), []
    with ProcessPoolExecutor() as pool:
        for count, mistake in (6, 0), (4, 0), (6, 1), (4, 1):
            outcomes = list(pool.map(partial(try_room, count, mistake), seeds))
            named = [sum(each.named is answer for each in outcomes) for answer in (True, False)]
            ratios = np.array([each.over_uncalibrated for each in outcomes if each.accepted])
            errors = f"{gmean(ratios):.2f} (worst {ratios.max():.2f})" if len(ratios) else ""
            case = f"{count}, " + ("one entered 1 m off" if mistake else "all right")
            rows.append([case, *named, len(ratios), errors, np.count_nonzero(ratios > 1.05)])
    header = ["Anchors", "It is named", "Another is named", "Accepted", "Their error over none", "Over 5% worse"]
    print_table(f"{len(seeds)} rooms of each kind", header, rows)


if __name__ == "__main__":
    main()
