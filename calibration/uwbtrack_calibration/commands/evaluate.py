"""`uwbtrack evaluate`."""

import argparse
import json

from uwbtrack.cli import options as shared
from uwbtrack_calibration.commands.truth_options import add_truth_options, truth_source


def register(commands: shared.Commands) -> None:
    parser = shared.add_command(
        commands,
        "evaluate",
        run,
        "score the raw readings and each filter against truth",
        "Prints RMSE, CEP (the median error), the 95th percentile, and how often r95 held the truth. "
        "Use recordings that the model was not fitted to.",
        "uwbtrack evaluate test-runs/*.csv --model hall.json",
    )
    parser.add_argument("files", nargs="+", metavar="FILE", help="logs with true_x and true_y")
    shared.add_model_option(parser)
    parser.add_argument(
        "--plain", action="store_true", help="the paper's single filter, with no motion modes or bias map"
    )
    parser.add_argument("--json", action="store_true", help="print the figures as JSON")
    add_truth_options(parser)
    shared.add_file_options(parser)


def run(options: argparse.Namespace) -> None:
    from uwbtrack.cli.terminal import tell
    from uwbtrack_calibration.recordings.truth import load_runs
    from uwbtrack_calibration.validation.figures import accuracy_table, compare_filters

    notes: list[str] = []
    series = load_runs(options.files, shared.read_options(options), truth_source(options), notes)
    tell(*notes)
    model = shared.chosen_model(options)
    scores = compare_filters(series, model, options.plain)
    if options.json:
        print(json.dumps({name: score._asdict() for name, score in scores.items()}, indent=2))
    else:
        print(f"{sum(len(one.with_truth()) for one in series):,} readings with truth")
        print(accuracy_table(scores, model.filter))
