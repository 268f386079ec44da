"""`uwbtrack calibrate`."""

import argparse
import os
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

from uwbtrack.cli import options as shared
from uwbtrack.cli.values import bounded
from uwbtrack.errors import InputError, UwbtrackError
from uwbtrack.estimation.names import DEFAULT_FILTER
from uwbtrack_calibration.commands.truth_options import add_truth_options, truth_source

if TYPE_CHECKING:
    from uwbtrack.tracking.evidence import Evidence
    from uwbtrack.tracking.model import RoomModel


def register(commands: shared.Commands) -> None:
    parser = shared.add_command(
        commands,
        "calibrate",
        run,
        "learn a room's errors from recordings, and write them as a model file",
        "Give tags at rest, runs with truth, or both. With --anchors, a walk with no truth is enough. "
        "The same input always gives the same model.",
        "uwbtrack calibrate --stationary stationary.csv --runs runs/*.csv --out hall.json --report hall.html",
    )
    parser.add_argument(
        "--stationary", nargs="+", action="extend", default=[], metavar="FILE", help="recordings of tags at rest"
    )
    parser.add_argument(
        "--runs", nargs="+", action="extend", default=[], metavar="FILE", help="recordings of tags that move"
    )
    parser.add_argument("--out", type=Path, required=True, metavar="MODEL.json", help="the model file to write")
    parser.add_argument("--report", type=Path, metavar="FILE.html", help="also write a report, as one page")
    parser.add_argument(
        "--method",
        choices=["tuned", "paper"],
        default="tuned",
        help="`tuned` (the default) learns the bias, delay and uncertainty too; `paper` learns only the noise",
    )
    shared.add_filter_option(parser, DEFAULT_FILTER, "the filter that the model is for")
    parser.add_argument(
        "--seed",
        type=bounded(int, 0, 2**31),
        default=0,
        metavar="N",
        help="the seed of the random start for fitting the noise (default: 0)",
    )
    truth = add_truth_options(parser)
    truth.add_argument(
        "--survey", metavar="FILE", help="name,x,y of the measured points where tags stood, or where one tag stopped"
    )
    truth.add_argument(
        "--trust-clock",
        action="store_true",
        help="one clock timed both the truth and the readings, so correct any lag as the kit's own delay",
    )
    shared.add_anchor_options(parser)
    installing = parser.add_argument_group("installing")
    shared.add_service_options(installing, "--install", "put the model in a running service, if it is any better")
    installing.add_argument("--force", action="store_true", help="install the model even if it was not shown to help")
    shared.add_file_options(parser)


class _Result(NamedTuple):
    model: "RoomModel"
    evidence: "Evidence"
    summary: str
    render_report: Callable[[], str]


def run(options: argparse.Namespace) -> None:
    from uwbtrack.cli.terminal import tell

    _check_outputs(options)
    model, evidence, summary, render_report = (_from_ranges if options.anchors else _from_positions)(options)
    _write_whole(options.out, evidence.added_to(model).to_json())
    print(summary, flush=True)
    tell(f"\nWrote {options.out}")
    report = render_report() if options.report or options.url else ""
    if options.report:
        _write_whole(options.report, report)
        tell(f"Wrote {options.report}")
    if options.url and not (evidence.accepted or options.force):
        raise InputError(
            f"the model is saved, but was not installed. {evidence.verdict} Pass --force to install it anyway."
        )
    if options.url:
        tell(f"Installed in the room {options.room!r} as version {_install(options, report)}")


def _from_positions(options: argparse.Namespace) -> _Result:
    from uwbtrack.cli.terminal import progress
    from uwbtrack.formats.large_logs import holds_ranges
    from uwbtrack_calibration.paper import calibrate_paper
    from uwbtrack_calibration.recordings.inputs import load_recordings
    from uwbtrack_calibration.report.summary import evidence_for, summarise
    from uwbtrack_calibration.tuned import calibrate_tuned, steps_of_work
    from uwbtrack_calibration.validation.advice import advise

    def render() -> str:
        from uwbtrack_calibration.report.page import render_report

        return render_report(options.out.stem, recordings, calibration, advice)

    truth, how = replace(truth_source(options), trust_clock=options.trust_clock), shared.read_options(options)
    for path in filter(os.path.isfile, options.runs[:1]):
        holds_ranges(path, how, None)  # If it does, this asks for the anchors.
    recordings = load_recordings(options.stationary, options.runs, how, truth, options.survey)
    if options.method == "paper":
        calibration = calibrate_paper(
            recordings, options.filter, options.seed, validate=bool(options.report or options.url)
        )
    else:
        with progress("Calibrating", steps_of_work(recordings), unit="step") as bar:
            calibration = calibrate_tuned(recordings, options.filter, options.seed, bar.update)
    advice, evidence = advise(recordings, calibration), evidence_for(recordings, calibration)
    return _Result(calibration.model, evidence, summarise(recordings, calibration, advice), render)


def _from_ranges(options: argparse.Namespace) -> _Result:
    from uwbtrack_calibration.from_ranges import calibrate_ranges
    from uwbtrack_calibration.recordings.range_runs import load_range_runs
    from uwbtrack_calibration.report.ranges import range_evidence, render_range_report, summarise_ranges

    if options.survey or options.method == "paper":
        flag = "--survey" if options.survey else "--method paper"
        raise InputError(f"{flag} is for logs of positions. For ranges, leave it out and give a walk with --runs.")
    if not (paths := [*options.runs, *options.stationary]):
        raise InputError("give the ranges of a walk around the room with --runs FILE.")
    anchors, notes = shared.given_anchors(options), list[str]()
    assert anchors is not None
    runs = load_range_runs(paths, anchors, shared.read_options(options), truth_source(options), notes)
    calibration = calibrate_ranges(runs, anchors, options.filter, options.trust_clock, notes)
    render = partial(render_range_report, options.out.stem, calibration, notes)
    return _Result(calibration.model, range_evidence(calibration), summarise_ranges(calibration, notes), render)


def _check_outputs(options: argparse.Namespace) -> None:
    """Find a mistake in the output paths before the work, not after it."""
    inputs = *options.stationary, *options.runs, *(options.truth or options.waypoints or ()), options.survey
    inputs += (options.anchors,)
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
    unfinished = path.with_name(f"{path.name}.partial")
    try:
        unfinished.write_text(text + "\n", encoding="utf-8")
        unfinished.replace(path)
    finally:
        unfinished.unlink(missing_ok=True)


def _install(options: argparse.Namespace, report: str) -> int:
    from uwbtrack.cli.client import RoomClient

    try:
        with RoomClient(options.url, options.room, options.token) as client:
            version = int(client.request("PUT", "/model", options.out.read_bytes())["model_version"])
            with suppress(UwbtrackError):  # An older service keeps no reports.
                client.request("PUT", f"/models/{version}/report", report.encode())
            return version
    except UwbtrackError as error:
        raise InputError(f"the model is saved, but was not installed: {error}") from None
