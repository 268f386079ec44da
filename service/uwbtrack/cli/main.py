"""Finds the commands, runs one, and turns a user's mistake into a message."""

import argparse
import io
import logging
import os
import sys
from collections.abc import Sequence
from importlib.metadata import entry_points, version

from uwbtrack.cli import backup, demo, forward, replay, serve, simulate, track, worker
from uwbtrack.errors import UwbtrackError


def build_parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="uwbtrack",
        description="Turns the noisy positions or ranges of a UWB kit into accurate tracks, streams them, and stores "
        "them. Units are metres and seconds.",
        epilog="To see it work: uwbtrack demo. For a command's options: uwbtrack COMMAND --help.",
    )
    parser.add_argument("--version", action="version", version=f"uwbtrack {version('uwbtrack')}")
    commands = parser.add_subparsers(title="commands", metavar="COMMAND")
    for module in (serve, demo, track, replay, simulate, forward, worker, backup):
        module.register(commands)
    for plugin in entry_points(group="uwbtrack.commands"):
        plugin.load()(commands)
    parser.set_defaults(run=lambda _: parser.exit(2, parser.format_help()), parser=parser)
    return parser


def main(arguments: Sequence[str] | None = None) -> int:
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="replace")  # A summary has signs such as ², which an ASCII terminal lacks.
    options = build_parser().parse_args(arguments)
    logging.basicConfig(format="%(asctime)s %(levelname)s %(message)s")
    logging.getLogger("uwbtrack").setLevel(logging.INFO)
    try:
        options.run(options)
        sys.stdout.flush()
    except BrokenPipeError:
        # The reader has left, as `head` does. Python would complain again when it flushes at exit.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 141
    except UwbtrackError as error:
        print(f"uwbtrack: {error}", file=sys.stderr)
        return 1
    except OSError as error:
        print(f"uwbtrack: {error.filename or 'error'}: {error.strerror or error}.", file=sys.stderr)
        return 1
    except MemoryError:
        print("uwbtrack: there is not enough memory for this. Split the input into smaller files.", file=sys.stderr)
        return 1
    except KeyboardInterrupt:
        return 130
    return 0
