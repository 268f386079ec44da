"""`uwbtrack evaluate`."""

import argparse
import json
from pathlib import Path

from uwbtrack.cli import options as shared
from uwbtrack.errors import InputError
from uwbtrack_calibration.commands.truth_options import add_truth_options, truth_source


def register(commands: shared.Commands) -> None:
    parser = shared.add_command(
        commands,
        "evaluate",
        run,
        "measure the error before and after tracking, on recordings whose true positions are known",
        "Prints RMSE, CEP (the median error), the 95th percentile, and how often r95 held the truth. "
        "Use recordings that the model was not fitted to.",
        "uwbtrack evaluate test-runs/*.csv --model hall.json",
    )
    parser.add_argument("files", nargs="+", metavar="FILE", help="logs with true_x and true_y")
    shared.add_model_option(parser)
    parser.add_argument(
        "--plain",
        action="store_true",
        help="run one filter with no motion modes or bias map, as the AMMSE paper does; it is for comparison",
    )
    parser.add_argument("--json", action="store_true", help="print the figures as JSON")
    add_truth_options(parser)
    shared.add_anchor_options(parser)
    shared.add_file_options(parser)


def run(options: argparse.Namespace) -> None:
    from uwbtrack.cli.terminal import tell
    from uwbtrack.formats.large_logs import holds_ranges
    from uwbtrack_calibration.recordings.range_runs import load_range_runs
    from uwbtrack_calibration.recordings.truth import load_runs
    from uwbtrack_calibration.validation.figures import TERMS, accuracy_table, compare_filters
    from uwbtrack_calibration.validation.range_figures import compare_range_filters, scored_rows

    notes: list[str] = []
    model, how, first = shared.chosen_model(options), shared.read_options(options), options.files[0]
    anchors = shared.anchors_for(options, model)
    if (options.anchors or (Path(first).is_file() and holds_ranges(first, how, anchors))) and anchors:
        if options.plain:
            raise InputError("--plain is the paper's filter for positions, and these logs hold ranges. Leave it out.")
        runs = load_range_runs(options.files, anchors, how, truth_source(options), notes)
        tell(*notes)
        if not (count := sum(len(scored_rows(run)) for run in runs)):
            raise InputError(
                f"{first}: it has no true_x and true_y. Pass --truth or --columns true_x=NAME,true_y=NAME."
            )
        heading = f"{count:,} moments with truth. `raw` is plain least squares on each anchor's latest range."
        scores = compare_range_filters(runs, model, anchors)
    else:
        series = load_runs(options.files, how, truth_source(options), notes)
        tell(*notes)
        heading = f"{sum(len(one.with_truth()) for one in series):,} readings with truth"
        scores = compare_filters(series, model, options.plain)
    if options.json:
        print(json.dumps({name: score._asdict() for name, score in scores.items()}, indent=2))
    else:
        print(heading, accuracy_table(scores, model.filter), sep="\n", flush=True)
        tell(TERMS)
