"""`uwbtrack calibrate`."""

import argparse
from pathlib import Path

from uwbtrack.cli import options as shared
from uwbtrack.errors import InputError
from uwbtrack.estimation.names import DEFAULT_FILTER


def register(commands: shared.Commands) -> None:
    parser = shared.add_command(
        commands,
        "calibrate",
        run,
        "fit a room's model",
        "Measurement noise comes from stationary tags, and process noise from runs with ground truth.",
        "uwbtrack calibrate --stationary stationary.csv --runs runs/*.csv --out hall.json",
    )
    parser.add_argument("--stationary", nargs="+", action="extend", default=[], metavar="FILE", help="tags at rest")
    parser.add_argument("--runs", nargs="+", action="extend", default=[], metavar="FILE", help="moving tags")
    parser.add_argument("--out", type=Path, required=True, metavar="MODEL.json", help="the model file to write")
    parser.add_argument("--method", choices=["paper"], default="paper")
    shared.add_filter_option(parser, DEFAULT_FILTER, "the filter that the model is for")
    parser.add_argument("--seed", type=shared.bounded(int, 0, 2**31), default=0, metavar="N", help="default: 0")
    shared.add_file_options(parser)


def run(options: argparse.Namespace) -> None:
    from uwbtrack.cli.terminal import tell
    from uwbtrack.estimation.mixtures import divergence_from_gaussian
    from uwbtrack.formats.logs import read_log
    from uwbtrack.tracking.model import RoomModel
    from uwbtrack_calibration.paper import fit_noise, noise_samples
    from uwbtrack_calibration.series import Series, split_by_tag, typical_interval

    def load(paths: list[str]) -> list[Series]:
        logs = [read_log(path, shared.read_options(options), truth=True) for path in paths]
        for log in logs:
            tell(*log.notes)
            if log.truth is None:
                raise InputError(f"{log.source}: there is no truth in it. Pass --columns true_x=NAME,true_y=NAME.")
        return [series for log in logs for series in split_by_tag(log)]

    if not options.stationary and not options.runs:
        raise InputError("there is nothing to calibrate from. Pass --stationary, --runs or both.")
    stationary, runs = load(options.stationary), load(options.runs)
    slot = typical_interval(runs or stationary)
    x, y = fit_noise(noise_samples(stationary, runs, slot), slot, options.seed)
    model = RoomModel(format=1, filter=options.filter, slot=slot, x=x, y=y)
    options.out.write_text(model.to_json())
    for axis, noises in ("x", x), ("y", y):
        for kind, noise in noises:
            print(f"{axis} {kind}: {len(noise.weights)} components, KL {divergence_from_gaussian(noise.mixture()):.3f}")
