"""`uwbtrack calibrate`."""

import argparse
import os
from pathlib import Path

from uwbtrack.cli import options as shared
from uwbtrack.errors import InputError, UwbtrackError
from uwbtrack.estimation.names import DEFAULT_FILTER
from uwbtrack_calibration.commands.truth_options import add_truth_options, truth_source


def register(commands: shared.Commands) -> None:
    parser = shared.add_command(
        commands,
        "calibrate",
        run,
        "fit a room's model",
        "Give tags at rest, runs with truth, or both. The same input always gives the same model.",
        "uwbtrack calibrate --stationary stationary.csv --runs runs/*.csv --out hall.json --report hall.html",
    )
    parser.add_argument("--stationary", nargs="+", action="extend", default=[], metavar="FILE", help="tags at rest")
    parser.add_argument("--runs", nargs="+", action="extend", default=[], metavar="FILE", help="tags that move")
    parser.add_argument("--out", type=Path, required=True, metavar="MODEL.json", help="the model file to write")
    parser.add_argument("--report", type=Path, metavar="FILE.html", help="also write a report, as one page")
    parser.add_argument(
        "--method",
        choices=["tuned", "paper"],
        default="tuned",
        help="`tuned` (the default) learns bias, delay and r95; `paper` only fits the mixtures",
    )
    shared.add_filter_option(parser, DEFAULT_FILTER, "the filter that the model is for")
    parser.add_argument(
        "--seed", type=shared.bounded(int, 0, 2**31), default=0, metavar="N", help="for EM (default: 0)"
    )
    add_truth_options(parser).add_argument("--survey", metavar="FILE", help="tag,x,y: where each stationary tag stood")
    shared.add_service_options(
        parser.add_argument_group("installing"), "--install", "put the model in a running service"
    )
    shared.add_file_options(parser)


def run(options: argparse.Namespace) -> None:
    from uwbtrack.cli.terminal import progress, tell
    from uwbtrack_calibration.paper import calibrate_paper
    from uwbtrack_calibration.recordings.inputs import load_recordings
    from uwbtrack_calibration.report.summary import summarise
    from uwbtrack_calibration.tuned import calibrate_tuned, steps_of_work
    from uwbtrack_calibration.validation.advice import advise

    _check_outputs(options)
    recordings = load_recordings(
        options.stationary, options.runs, shared.read_options(options), truth_source(options), options.survey
    )
    print(*recordings.notes, sep="\n", end="\n\n" if recordings.notes else "", flush=True)
    if options.method == "paper":
        calibration = calibrate_paper(recordings, options.filter, options.seed, validate=bool(options.report))
    else:
        with progress("Calibrating", steps_of_work(recordings), unit="step") as bar:
            calibration = calibrate_tuned(recordings, options.filter, options.seed, bar.update)
    advice = advise(recordings, calibration)
    _write_whole(options.out, calibration.model.to_json())
    print(summarise(recordings, calibration, advice), flush=True)
    tell(f"\nWrote {options.out}")
    if options.report:
        from uwbtrack_calibration.report.page import render_report

        _write_whole(options.report, render_report(options.out.stem, recordings, calibration, advice))
        tell(f"Wrote {options.report}")
    if options.url:
        tell(f"Installed in the room {options.room!r} as version {_install(options)}")


def _check_outputs(options: argparse.Namespace) -> None:
    """Find a mistake in the output paths before the work, not after it."""
    inputs = *options.stationary, *options.runs, *(options.truth or options.waypoints or ()), options.survey
    taken = {Path(path).resolve() for path in inputs if path}
    for path in filter(None, (options.out, options.report)):
        if path.resolve() in taken:
            raise InputError(f"{path} would be overwritten, and it is needed. Choose another name for the output.")
        if path.is_dir() or not os.access(path.resolve().parent, os.W_OK):
            raise InputError(f"cannot write {path}. Give a file's name, in a folder that exists.")
        taken.add(path.resolve())


def _write_whole(path: Path, text: str) -> None:
    """Replace a file in one step, so that a full disk leaves the old model as it was."""
    if path.exists() and not path.is_file():
        path.write_text(text + "\n", encoding="utf-8")
        return
    partial = path.with_name(f"{path.name}.partial")
    try:
        partial.write_text(text + "\n", encoding="utf-8")
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)


def _install(options: argparse.Namespace) -> int:
    from uwbtrack.cli.client import RoomClient

    try:
        with RoomClient(options.url, options.room, options.token) as client:
            return int(client.request("PUT", "/model", options.out.read_bytes())["model_version"])
    except UwbtrackError as error:
        raise InputError(f"the model is saved, but was not installed: {error}") from None
