"""`uwbtrack backup`."""

import argparse
from pathlib import Path

from uwbtrack.cli import options as shared
from uwbtrack.cli.settings import add_setting


def register(commands: shared.Commands) -> None:
    parser = shared.add_command(
        commands,
        "backup",
        run,
        "copy a SQLite store, safely while the service runs",
        "The copy holds everything that was acknowledged when it began. To restore, serve the copy.",
        "uwbtrack backup monday.db",
    )
    parser.add_argument("file", type=Path, metavar="FILE", help="the copy, which must not exist yet")
    add_setting(parser, "--db", "the store", default="sqlite:///uwbtrack.db", metavar="URL")


def run(options: argparse.Namespace) -> None:
    from uwbtrack.cli.terminal import tell
    from uwbtrack.storage.backup import back_up

    back_up(options.db, options.file)
    tell(f"Wrote {options.file}, {options.file.stat().st_size / 1e6:,.1f} MB.")
