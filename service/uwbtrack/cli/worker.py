"""`uwbtrack worker`."""

import argparse
import signal

from uwbtrack.cli.options import Commands, add_command
from uwbtrack.cli.settings import add_cluster_settings, add_setting, add_store_settings
from uwbtrack.cli.values import bounded
from uwbtrack.errors import InputError


def register(commands: Commands) -> None:
    parser = add_command(
        commands,
        "worker",
        run,
        "track a cluster's readings",
        "Workers share the log's partitions among themselves. Every option can also be set as UWBTRACK_<NAME>.",
        "uwbtrack worker --nats nats://127.0.0.1:4222 --db postgresql://uwbtrack@127.0.0.1/uwbtrack",
    )
    add_store_settings(parser)
    add_cluster_settings(parser)
    add_setting(
        parser,
        "--adopt-log",
        "on a restored database that replaces its original, take over the readings in the original's log",
        action="store_true",
    )
    add_setting(parser, "--metrics-port", "serve Prometheus metrics here", type=bounded(int, 1, 65535), metavar="PORT")
    add_setting(parser, "--metrics-host", "their address; they need no token", default="127.0.0.1", metavar="HOST")


def run(options: argparse.Namespace) -> None:
    import asyncio

    from prometheus_client import start_http_server

    from uwbtrack.cli.process import tune_interpreter
    from uwbtrack.cluster.options import LogOptions
    from uwbtrack.pipeline.policy import Policy
    from uwbtrack.storage.database import Database

    if not options.nats:
        raise InputError("a worker needs the log. Pass --nats URL.")
    log_options = LogOptions(options.nats, options.partitions, options.log_size, options.replicas)
    log_options.check(options.db)
    from uwbtrack.cluster.worker import Worker

    database = Database(options.db)
    database.open()
    worker = Worker(database, log_options, Policy.keeping(options.retention), options.adopt_log)
    if options.metrics_port:
        start_http_server(options.metrics_port, options.metrics_host, worker.metrics.registry)

    async def work() -> None:
        stop, loop = asyncio.Event(), asyncio.get_running_loop()
        # Not `add_signal_handler`, which no event loop on Windows has.
        for number in (signal.SIGTERM, signal.SIGINT):
            signal.signal(number, lambda *_: loop.call_soon_threadsafe(stop.set))
        await worker.run(stop)

    tune_interpreter()
    asyncio.run(work())
    database.close()
